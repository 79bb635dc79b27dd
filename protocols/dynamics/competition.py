from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from protocols.core import (
    FIT,
    Amplitude,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Guarded,
    InputError,
    Limits,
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
    """Set one of a group of junctions, and see whether the others fall, as they do if they share their silver.

    Before each round all are reset, and then set in turn. A round with no pulse shows what decay alone
    does, and is taken off. After Ma (2018), section 6.2.
    """

    name = "competition"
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
        return [
            Task(n, tuple(cells[n * self.group : (n + 1) * self.group]))
            for n in range(len(cells) // self.group)
        ]

    def measure_task(self, board: Board, task: Task) -> None:
        with board.reading_at(self.v_read):
            for number, winner in enumerate([*task.cells, None] * self.rounds):
                board.mark(PREPARE, number)
                for volts in self.v_reset, self.amplitude:
                    for cell in task.cells:
                        board.pulse(cell, volts, self.width)
                board.wait(self.rest)
                board.mark(BEFORE, number)
                board.read_many(task.cells)
                board.mark(STIMULUS, number)
                board.pulse(winner, self.amplitude, self.width) if winner else board.read(
                    task.cells[0]
                )
                board.mark(AFTER, number)
                board.read_many(task.cells)

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        before, after = (
            logarithm(readings.where(stage=stage).resistance) for stage in (BEFORE, AFTER)
        )
        gains = (before - after).reshape(self.rounds, self.group + 1, self.group)
        changes = np.expm1(gains[:, :-1] - gains[:, -1:])
        return [
            {**cell._asdict(), "role": "set" if cell == winner else "other", "winner": str(winner)}
            | fit(
                lambda change: np.full(self.rounds, change),
                changes[:, w, c],
                {"change": (0, -1, np.inf)},
            ).row("change")
            for w, winner in enumerate(task.cells)
            for c, cell in enumerate(task.cells)
        ]

    def figure(self, outcome: Outcome) -> Figure:
        rows = Outcome(outcome.rows[-(self.group**2) :], [])
        turn, place = np.divmod(np.arange(len(rows.rows)), self.group)
        x, changes = (
            turn + 1 + (place - (self.group - 1) / 2) / (self.group + 1),
            100 * rows.column("change"),
        )
        cells = [Cell(row["word"], row["bit"]) for row in rows.rows[: self.group]]
        series = [
            Series(x[place == n], changes[place == n], str(cell), "points")
            for n, cell in enumerate(cells)
        ]
        return [Panel(Axis("Junction that was set"), GAIN, series)]

    def summarise(self, rows: Sequence[Row]) -> str:
        said = (
            (role, median_text([r for r in rows if r.get("role") == role], {"change": "%"}))
            for role in ("set", "other")
        )
        return "; ".join(f"{role}: {text}" for role, text in said if text)

    def cost(self, profile: Profile) -> Cost:
        rounds = self.rounds * (self.group + 1)
        return Cost.of(
            profile,
            rounds * (2 * self.group + 1),
            rounds * (4 * self.group + 1),
            rounds * self.rest,
        )
