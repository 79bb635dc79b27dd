"""Synaptic competition between junctions that share their silver."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from protocols.core import (
    DYNAMICS,
    FIT,
    Amplitude,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Fit,
    Floats,
    Guarded,
    InputError,
    Limits,
    Listing,
    Outcome,
    Panel,
    Profile,
    Readings,
    Row,
    Seconds,
    Series,
    Task,
    Volts,
    Width,
    fit,
    fitted,
    logarithm,
    median_text,
    param,
)
from protocols.dynamics.conditions import GAIN

PREPARE, BEFORE, STIMULUS, AFTER = range(4)


class Competition(Guarded):
    """Set one of a group of junctions, and see whether the others fall, as with shared silver.

    Before each round all are reset, and then set in turn. A round with no pulse shows what decay
    alone does, and is taken off. After Ma (2018), section 6.2.
    """

    name = "competition"
    listing = Listing(
        "Competition between junctions",
        DYNAMICS,
        main=("group", "amplitude", "rounds"),
        example="ag2s",
    )
    group: int = param(3, "The cells are taken this many at a time, in their order.", ge=2, le=32)
    amplitude: Amplitude = param(0.9, "The pulse that sets a junction.")
    v_reset: Amplitude = param(-0.3, "The pulse that clears one.")
    width: Width = param(100e-6, "Length of each pulse.")
    rounds: int = param(5, "Times that each junction is the one that is set.", ge=2)
    rest: Seconds = param(0.1, "Wait between setting them all and the round.", ge=0)
    v_read: Volts = param(0.03, "Read voltage.")
    columns: ClassVar = {
        "role": Column("Whether this junction was the one that was set.", choices=("set", "other")),
        "winner": Column("The one that was."),
        **fitted(
            "change", "Mean ΔG/G of this junction, beyond that of the round with no pulse.", "%"
        ),
        "fit": FIT,
    }

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        if len(cells) % self.group:
            raise InputError(f"{len(cells)} cells do not make whole groups of {self.group}")

    def divide(self, cells: Sequence[Cell]) -> list[Task]:
        tasks = []
        for number in range(len(cells) // self.group):
            first = number * self.group
            tasks.append(Task(number, tuple(cells[first : first + self.group])))
        return tasks

    def measure_task(self, board: Board, task: Task) -> None:
        winners = [*task.cells, None]  # None: the round with no pulse
        with board.reading_at(self.v_read):
            for number, winner in enumerate(winners * self.rounds):
                self._round(board, task.cells, winner, number)

    def _round(self, board: Board, cells: Sequence[Cell], winner: Cell | None, number: int) -> None:
        board.mark(PREPARE, number)
        for cell in cells:
            board.pulse(cell, self.v_reset, self.width)
        for cell in cells:
            board.pulse(cell, self.amplitude, self.width)
        board.wait(self.rest)

        board.mark(BEFORE, number)
        board.read_many(cells)

        board.mark(STIMULUS, number)
        if winner is None:
            board.read(cells[0])  # takes about as long as a pulse and its read
        else:
            board.pulse(winner, self.amplitude, self.width)

        board.mark(AFTER, number)
        board.read_many(cells)

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        changes = self._changes(readings)
        rows = []
        for turn, winner in enumerate(task.cells):
            for place, cell in enumerate(task.cells):
                role = "set" if cell == winner else "other"
                row = {**cell._asdict(), "role": role, "winner": str(winner)}
                rows.append(row | _fit_mean(changes[:, turn, place]).row("change"))
        return rows

    def _changes(self, readings: Readings) -> Floats:
        """ΔG/G beyond that of the round with no pulse: rounds × winners × junctions."""
        log_r_before = logarithm(readings.where(stage=BEFORE).resistance)
        log_r_after = logarithm(readings.where(stage=AFTER).resistance)
        log_gains = (log_r_before - log_r_after).reshape(self.rounds, self.group + 1, self.group)
        with_pulse = log_gains[:, :-1]
        without_pulse = log_gains[:, -1:]
        return np.asarray(np.expm1(with_pulse - without_pulse))

    def figure(self, outcome: Outcome) -> Figure:
        last_group = outcome.rows[-(self.group**2) :]
        percent = 100 * Outcome(last_group, []).column("change")
        turns, places = np.divmod(np.arange(len(last_group)), self.group)
        # The junctions stand side by side, around the number of the one that was set.
        sideways = (places - (self.group - 1) / 2) / (self.group + 1)
        x = turns + 1 + sideways

        series = []
        for place, row in enumerate(last_group[: self.group]):
            own = places == place
            cell = Cell(row["word"], row["bit"])
            series.append(Series(x[own], percent[own], str(cell), "points"))
        return [Panel(Axis("Junction that was set"), GAIN, series)]

    def summarise(self, rows: Sequence[Row]) -> str:
        said = []
        for role in "set", "other":
            own = [row for row in rows if row.get("role") == role]
            text = median_text(own, {"change": "%"})
            if text:
                said.append(f"{role}: {text}")
        return "; ".join(said)

    def cost(self, profile: Profile) -> Cost:
        rounds = self.rounds * (self.group + 1)
        pulses = 2 * self.group + 1  # in a round: all are reset, all are set, and then one
        readings = pulses + 2 * self.group  # all are also read before and after that one
        return Cost.of(profile, rounds * pulses, rounds * readings, rounds * self.rest)


def _fit_mean(changes: Floats) -> Fit:
    """The mean as the fit of a constant, which gives its interval."""

    def model(change: float) -> Floats:
        return np.full(len(changes), change)

    return fit(model, changes, {"change": (0, -1, np.inf)})  # G cannot fall by more than all of it
