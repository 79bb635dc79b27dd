from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from protocols.core import (
    EARLIER,
    FIT,
    RESISTANCE,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Fit,
    Floats,
    Outcome,
    Panel,
    Profile,
    Protocol,
    Readings,
    Row,
    Seconds,
    Series,
    Task,
    change,
    fit,
    fitted,
    logarithm,
    median,
    param,
    slope_interval,
)


class Retention(Protocol):
    """Read the cells in turn, again and again, and fit their drift as R = R₀ · (t / 1 s)^exponent.

    Time counts from the first round. A round that takes longer than its interval is followed at once by the next.
    """

    name = "retention"
    pulses = False
    takes_imports = True
    accumulates = True
    duration: Seconds = param(60.0, "From the first round to the last.", gt=0)
    rounds: int = param(61, "Readings of each cell.", ge=3, le=1_000_000)
    spacing: Literal["linear", "log"] = param(
        "linear", "log puts the second round at a thousandth of the duration."
    )
    columns: ClassVar = {
        "change": Column("ΔR/R from the first reading to the last.", "%"),
        "r_initial": Column("The first reading.", "Ω"),
        "resistance": Column("The last reading.", "Ω"),
        **fitted("exponent", "Of the drift; the interval allows for noise that wanders."),
        "drift": Column("The same as ΔR/R for each tenfold time.", "%"),
        "fit": FIT,
        "elapsed": Column(
            "From the first reading to the last; more than the duration if a resume came late.", "s"
        ),
    }

    def divide(self, cells: Sequence[Cell]) -> list[Task]:
        return [Task(0, tuple(cells))]

    def measure_task(self, board: Board, task: Task) -> None:
        self._read_rounds(board, task, board.now(), range(self.rounds))

    def carry_on(self, board: Board, task: Task, earlier: Readings) -> None:
        """Along the same time axis. Of the rounds that fell due meanwhile, only the last is made up for."""
        start = earlier.time[0] - board.profile.read_time
        overdue = int(np.searchsorted(self._times, board.now() - start, "right")) - 1
        unfinished = len(earlier.where(index=earlier.index[-1]).certain()) < len(task.cells)
        following = int(earlier.index[-1]) + (0 if unfinished else 1)
        self._read_rounds(board, task, start, range(max(overdue, following), self.rounds))

    def _read_rounds(self, board: Board, task: Task, start: float, numbers: range) -> None:
        for number in numbers:
            board.wait(start + self._times[number] - board.now())
            board.mark(0, number)
            board.read_many(task.cells)

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        return [cell._asdict() | self._of_one(readings.of(cell)) for cell in task.cells]

    def _of_one(self, readings: Readings) -> Row:
        if not len(readings):
            return {}
        first, last = readings.resistance[[0, -1]]
        drift = _drift(readings)
        row = {
            "r_initial": first,
            "resistance": last,
            "elapsed": readings.time[-1] - readings.time[0],
        }
        if readings.index[0] and EARLIER in readings.notes:
            return row | {
                "r_initial": None,
                "fit": "failed: the first round was cut short before this cell",
            }
        row["change"] = float(change(first, last))
        return (
            row
            | drift.row("exponent")
            | {"drift": np.power(10, drift.values.get("exponent", np.nan)) - 1}
        )

    def figure(self, outcome: Outcome) -> Figure:
        series = []
        for n, own in enumerate(
            [part.of(cell) for part in outcome.parts for cell in part.cells[:6]][-6:]
        ):
            seconds = own.time - own.time[0]
            series.append(Series(seconds, own.resistance, own.label, "points", n))
            if values := _drift(own).values:
                series.append(
                    Series(
                        seconds[1:],
                        np.exp(values["scale"]) * seconds[1:] ** values["exponent"],
                        "",
                        "line",
                        6,
                    )
                )
        return [Panel(Axis("Time", "s", log=self.spacing == "log"), RESISTANCE, series)]

    def task_cost(self, profile: Profile, task: Task) -> Cost:
        reading = Cost.of(profile, 0, self.rounds * len(task.cells))
        return reading._replace(seconds=max(reading.seconds, self.duration))

    @cached_property
    def _times(self) -> Floats:
        if self.spacing == "linear":
            return np.linspace(0, self.duration, self.rounds)
        return np.append(0.0, np.geomspace(self.duration / 1000, self.duration, self.rounds - 1))


def _drift(readings: Readings) -> Fit:
    times, logs = logarithm(readings.time - readings.time[0]), logarithm(readings.resistance)
    guesses = {"scale": (median(logs), -np.inf, np.inf), "exponent": (0.0, -np.inf, np.inf)}
    line = fit(
        lambda scale, exponent: scale + exponent * times,
        np.where(np.isnan(times), np.nan, logs),
        guesses,
    )
    if line.problem:
        return line
    good = np.isfinite(times + logs)
    return replace(
        line, errors={"exponent": slope_interval(readings.time[good], times[good], logs[good])}
    )
