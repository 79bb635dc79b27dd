from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np

from protocols.computing.readout import ridge
from protocols.core import (
    Amplitude,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Floats,
    Guarded,
    InputError,
    Limits,
    Outcome,
    Panel,
    Profile,
    Readings,
    Row,
    Series,
    Task,
    Volts,
    Width,
    logarithm,
    median_text,
    param,
)
from protocols.inputs.table import read_table

_WASHOUT = 100  # steps in which the cells forget their rest


class Forecast(Guarded):
    """Predict a series in closed loop, with volatile cells as the reservoir.

    Each value is a pulse to every cell, each with an offset of its own, and a read. A linear read-out of the
    latest readings learns the next value, and is then fed its own output. The control is the same read-out
    on the series itself. After Ma (2018), section 4.4.
    """

    name = "forecast"
    series: Path | None = param(
        None, "A table whose last column is the series; by default Mackey-Glass."
    )
    training: int = param(2000, "Steps to learn from.", ge=200, le=10_000)
    horizon: int = param(300, "Steps of the free run, which follow them.", ge=1)
    history: int = param(
        50, "Latest readings of each cell that the read-out sees.", ge=1, le=_WASHOUT
    )
    v_max: Amplitude = param(1.35, "The pulse for the greatest value, on the last cell.")
    v_span: Volts = param(0.15, "From the least value to the greatest.", gt=0)
    v_offsets: Volts = param(
        0.25, "From the first cell to the last. Those that saturate give the non-linearity.", ge=0
    )
    width: Width = param(1e-3, "Length of each pulse.")
    v_read: Volts = param(0.4, "Read voltage.")
    columns: ClassVar = {
        "error": Column(
            "Root mean square over the free run, in standard deviations of the series."
        ),
        "control_error": Column("The same with no devices."),
        "features": Column("Cells × history."),
    }

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        if self.v_span + self.v_offsets > abs(self.v_max):
            raise InputError("v_span and v_offsets together are more than v_max")
        if len(self._values) < self.training + self.horizon or not np.ptp(
            self._values[: self.training]
        ):
            raise InputError(
                f"{self.series} has {len(self._values)} values; training and horizon need more, that vary"
            )

    def divide(self, cells: Sequence[Cell]) -> list[Task]:
        return [Task(0, tuple(cells))]

    def measure_task(self, board: Board, task: Task) -> None:
        offsets = np.linspace(self.v_offsets, 0, len(task.cells))
        low, span = self._values[: self.training].min(), np.ptp(self._values[: self.training])

        def respond(value: float) -> Floats:
            volts = np.sign(self.v_max) * (
                abs(self.v_max) - offsets - self.v_span * (1 - np.clip((value - low) / span, 0, 1))
            )
            ohms = [
                board.pulse(cell, v, self.width)
                for cell, v in zip(task.cells, volts.tolist(), strict=True)
            ]
            return np.nan_to_num(np.exp(-logarithm(ohms)))

        board.keep(series=self._values[: self.training + self.horizon])
        with board.reading_at(self.v_read):
            predicted = self._free_run(respond)
        board.keep(predicted=predicted, control=self._free_run(lambda value: np.array([value])))

    def _free_run(self, respond: Callable[[float], Floats]) -> Floats:
        """The read-out sees the first `training` values only."""
        taught = self._values[: self.training]
        states = [respond(value) for value in taught[:-1].tolist()]
        windows = np.lib.stride_tricks.sliding_window_view(np.array(states), self.history, 0)[
            _WASHOUT - self.history :
        ]
        predict = ridge(windows.reshape(len(windows), -1), taught[_WASHOUT:])
        # Training takes the host a while, in which the cells relax; the last stretch is played again.
        states = [respond(value) for value in taught[-_WASHOUT - self.history :].tolist()]
        predicted = []
        for _ in range(self.horizon):
            value = predict(np.array(states[-self.history :]).T.ravel())
            predicted.append(min(max(value, taught.min()), taught.max()))
            states.append(respond(predicted[-1]))
        return np.array(predicted)

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        """Each prediction decided the next pulse, so they are kept as notes."""
        series = readings.notes["series"]

        def error(predicted: Floats) -> float:
            return float(
                np.sqrt(np.mean((predicted - series[self.training :]) ** 2)) / series.std()
            )

        errors = {
            "error": error(readings.notes["predicted"]),
            "control_error": error(readings.notes["control"]),
        }
        return [errors | {"features": len(task.cells) * self.history}]

    def figure(self, outcome: Outcome) -> Figure:
        if not outcome.parts or "predicted" not in (notes := outcome.parts[-1].notes):
            return super().figure(Outcome([], [part.of(part.cells[0]) for part in outcome.parts]))
        steps = np.arange(-100, self.horizon) + 1
        curves = [Series(steps, notes["series"][self.training - 100 :], "the series", "line", 6)]
        curves += [
            Series(steps[100:], notes["predicted"], "with devices", "line", 0),
            Series(steps[100:], notes["control"], "without", "line", 1),
        ]
        return [Panel(Axis("Step of the free run"), Axis("Value"), curves)]

    def summarise(self, rows: Sequence[Row]) -> str:
        return median_text(rows, {"error": "", "control_error": ""})

    def task_cost(self, profile: Profile, task: Task) -> Cost:
        pulses = (self.training + self.horizon + _WASHOUT + self.history) * len(task.cells)
        return Cost.of(profile, pulses, pulses, pulses * self.width)

    @cached_property
    def _values(self) -> Floats:
        if not self.series:
            return mackey_glass(self.training + self.horizon)
        table = read_table(self.series)
        return table.numbers(table.width - 1)


def mackey_glass(count: int) -> Floats:
    """dx/dt = 0.2·x(t − 18) / (1 + x(t − 18)^10) − 0.1·x, sampled once a time unit, after its transient."""
    values = [1.2] * 181
    for _ in range(10 * (count + 500)):
        delayed = (values[-181] + values[-180]) / 2
        values.append((values[-1] * 0.995 + 0.02 * delayed / (1 + delayed**10)) / 1.005)
    return np.array(values[-10 * count :: 10])
