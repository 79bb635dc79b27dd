"""Forecasting a series with a reservoir of volatile cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from protocols.computing.mackey_glass import mackey_glass
from protocols.computing.readout import Ridge
from protocols.computing.weights import conductances
from protocols.core import (
    COMPUTING,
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
    Listing,
    Notes,
    Outcome,
    Panel,
    Profile,
    Readings,
    Row,
    Series,
    Task,
    Volts,
    Width,
    median_text,
    param,
)
from protocols.inputs.table import read_table

_WASHOUT = 100  # steps in which the cells forget their rest
_LEAD_IN = 100  # steps of the series that are drawn before the free run
_GREY = 6  # the colour of the series

_Respond = Callable[[float], Floats]  # feeds one value, and gives what the read-out sees of it


@dataclass(frozen=True)
class _Given(Notes):
    series: Floats  # the values to learn from, and then those to predict


@dataclass(frozen=True)
class _FreeRuns(Notes):
    """Each prediction decided the next pulse, so it is kept, and not made again."""

    predicted: Floats
    control: Floats


class Forecast(Guarded):
    """Predict a series in closed loop, with volatile cells as the reservoir.

    Each value is a pulse to every cell, each with an offset of its own, and a read. A linear
    read-out of the latest readings learns the next value, and is then fed its own output. The
    control is the same read-out on the series itself. After Ma (2018), section 4.4.
    """

    name = "forecast"
    listing = Listing(
        "Forecast a series with a reservoir",
        COMPUTING,
        main=("series", "training", "horizon"),
        example="wox",
    )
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

    @cached_property
    def _values(self) -> Floats:
        if not self.series:
            return mackey_glass(self.training + self.horizon)
        table = read_table(self.series)
        return table.numbers(table.width - 1)

    @property
    def _taught(self) -> Floats:
        """All that the read-out ever sees of the series."""
        return self._values[: self.training]

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        if self.v_span + self.v_offsets > abs(self.v_max):
            raise InputError("v_span and v_offsets together are more than v_max")
        too_short = len(self._values) < self.training + self.horizon
        if too_short or np.ptp(self._taught) == 0:
            raise InputError(
                f"{self.series} has {len(self._values)} values; "
                "training and horizon need more, that vary"
            )

    def divide(self, cells: Sequence[Cell]) -> list[Task]:
        return [Task(0, tuple(cells))]

    def measure_task(self, board: Board, task: Task) -> None:
        offsets = np.linspace(self.v_offsets, 0, len(task.cells))
        least = self._taught.min()
        span = np.ptp(self._taught)

        def respond(value: float) -> Floats:
            """Pulse every cell, the harder for a greater value. Returns their conductances."""
            share = np.clip((value - least) / span, 0, 1)
            magnitudes = abs(self.v_max) - offsets - self.v_span * (1 - share)
            amplitudes = np.sign(self.v_max) * magnitudes
            ohms = []
            for cell, volts in zip(task.cells, amplitudes.tolist(), strict=True):
                ohms.append(board.pulse(cell, volts, self.width))
            return conductances(ohms)

        _Given(series=self._values[: self.training + self.horizon]).keep(board)
        with board.reading_at(self.v_read):
            predicted = self._free_run(respond, self._train(respond))
        control = self._free_run(_without_devices, self._train(_without_devices))
        _FreeRuns(predicted, control).keep(board)

    def _train(self, respond: _Respond) -> Ridge:
        """Teach a read-out each value from the `history` responses before it."""
        states = np.array([respond(value) for value in self._taught[:-1].tolist()])
        windows = sliding_window_view(states, self.history, axis=0)  # steps × cells × history
        after_washout = windows[_WASHOUT - self.history :]
        features = after_washout.reshape(len(after_washout), -1)
        return Ridge.fit(features, self._taught[_WASHOUT:])

    def _free_run(self, respond: _Respond, read_out: Ridge) -> Floats:
        """Feed the read-out its own predictions, held within the range that it was taught."""
        least = self._taught.min()
        greatest = self._taught.max()
        # Training took the host a while, in which the cells relaxed: play the last stretch again.
        last_stretch = self._taught[-(_WASHOUT + self.history) :]
        states = [respond(value) for value in last_stretch.tolist()]
        predicted = []
        for _ in range(self.horizon):
            window = np.array(states[-self.history :]).T  # cells × history
            value = read_out.predict(window.ravel())
            value = min(max(value, least), greatest)
            predicted.append(value)
            states.append(respond(value))
        return np.array(predicted)

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        series = _Given.of(readings).series
        runs = _FreeRuns.of(readings)
        row = {
            "error": self._error(runs.predicted, series),
            "control_error": self._error(runs.control, series),
            "features": len(task.cells) * self.history,
        }
        return [row]

    def _error(self, predicted: Floats, series: Floats) -> float:
        misses = predicted - series[self.training :]
        return float(np.sqrt(np.mean(misses**2)) / series.std())

    def figure(self, outcome: Outcome) -> Figure:
        runs = None
        if outcome.parts:
            runs = _FreeRuns.if_kept(outcome.parts[-1])
        if runs is None:  # until there is a forecast, show the first cell's readings
            first_cell = [part.of(part.cells[0]) for part in outcome.parts]
            return super().figure(Outcome([], first_cell))

        series = _Given.of(outcome.parts[-1]).series[self.training - _LEAD_IN :]
        steps = np.arange(-_LEAD_IN, self.horizon) + 1
        free_steps = steps[_LEAD_IN:]
        curves = [
            Series(steps, series, "the series", colour=_GREY),
            Series(free_steps, runs.predicted, "with devices", colour=0),
            Series(free_steps, runs.control, "without", colour=1),
        ]
        return [Panel(Axis("Step of the free run"), Axis("Value"), curves)]

    def summarise(self, rows: Sequence[Row]) -> str:
        return median_text(rows, {"error": "", "control_error": ""})

    def task_cost(self, profile: Profile, task: Task) -> Cost:
        steps = self.training + _WASHOUT + self.history + self.horizon
        pulses = steps * len(task.cells)
        return Cost.of(profile, pulses, readings=pulses, other_seconds=pulses * self.width)


def _without_devices(value: float) -> Floats:
    """The control's response: the value itself."""
    return np.array([value])
