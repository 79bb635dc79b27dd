import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from protocols.core import (
    RESISTANCE,
    Amplitude,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Floats,
    Number,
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
    check_rises,
    finite,
    median_text,
    param,
    steps,
)
from protocols.probing.neighbours import Neighbours
from protocols.probing.onsets import MOST_OVERDRIVE
from protocols.probing.piloted import Piloted
from protocols.probing.probe import Trains
from protocols.probing.search import Finding

ERASE, PULSE, ASSESS, HOLD = range(4)
_MOST_STATES = 512
_ERASING_PULSES = 10
_HIGHEST = 2.6  # V, with no v_max
_OVERDRIVE = 0.3  # of the voltage that was seen to switch the cell, with no v_max


class Band(NamedTuple):
    low: float
    high: float

    def clears(self, other: "Band", rising: bool) -> bool:
        return self.low > other.high if rising else self.high < other.low


class Multistate(Piloted):
    """Count the states of each cell that last, and that its noise lets one tell apart.

    A cell that has shown that it switches and stays is taken to one end, and then nudged across its window: the
    amplitude rises whenever `count` pulses bring no new state. A state is new when its band of readings clears
    that of the last one, and still does with the readings of the `hold` time added.
    """

    name = "multistate"
    v_max: Amplitude | None = param(
        None,
        "Last amplitude, whose sign crosses the window; by default the cell's own reset, up to 2.6 V.",
    )
    v_start: Volts = param(
        0.6, "Magnitude of the first pulse. With no v_max, it gives way to a lower threshold.", gt=0
    )
    v_step: Volts = param(0.03, "Rise of the amplitude.", ge=0.001)
    v_reset: Amplitude | None = param(
        None, "Ten pulses that take it to its end first; by default −v_max."
    )
    width: Width = param(100e-6, "Length of each pulse.")
    count: int = param(4, "Pulses with no new state before the amplitude rises.", ge=1)
    reads: int = param(10, "Readings of each state.", ge=3)
    rest: Seconds = param(0.0, "Time over which those readings are spread.", ge=0)
    hold: Seconds = param(
        0.5, "Time for which a new state must last, over which it is read as often again.", ge=0
    )
    sigmas: Number = param(
        2.0, "Half-width of a state's band, in standard deviations of its readings.", gt=0
    )
    analysis_only = ("sigmas",)
    columns: ClassVar = {
        "states": Column(
            "Separable states that last; 1 for a cell that is volatile or does not switch."
        ),
        "bits": Column("Their binary logarithm."),
        "r_initial": Column("The first state.", "Ω"),
        "resistance": Column("The last.", "Ω"),
        "behaviour": Column("What the search before the nudging found."),
    }

    @model_validator(mode="after")
    def _rises(self) -> Self:
        check_rises(self.v_start, _HIGHEST if self.v_max is None else self.v_max)
        return self

    def trains(self) -> Trains:
        return Trains(self.width)

    def measure_among(self, board: Board, task: Task, neighbours: Neighbours) -> None:
        cell = task.cells[0]
        finding = self.find(board, cell, neighbours)
        board.keep(behaviour=finding.behaviour)
        if finding.behaviour != "non-volatile":
            self._hold(board, cell, 0, self._assess(board, cell, 0))
            return
        erase, ramp = self._voltages(
            finding, min(self.top(board), max(neighbours.ceiling, *finding.volts.values()))
        )
        board.mark(ERASE)
        for _ in range(_ERASING_PULSES):
            board.pulse(cell, erase, self.width)
        self._nudge(board, cell, ramp, rising=finding.directions[1 if ramp[0] > 0 else -1] > 0)

    def _voltages(self, finding: Finding, top: float) -> tuple[float, list[float]]:
        """That of the erasing pulses, and those of the nudges."""
        if self.v_max is not None:
            erase = -self.v_max if self.v_reset is None else self.v_reset
            return erase, steps(self.v_start, self.v_step, self.v_max)

        def safe(sign: int) -> float:
            volts = finding.onsets[sign]
            return sign * min(volts + min(_OVERDRIVE * volts, MOST_OVERDRIVE), top)

        raising = max(
            finding.directions, key=lambda sign: finding.directions[sign]
        )  # a reset is the more gradual
        if self.v_reset:
            raising = -1 if self.v_reset > 0 else 1
        first = min(self.v_start, abs(safe(raising)) / 2)
        return self.v_reset or safe(-raising), steps(first, self.v_step, safe(raising))

    def _nudge(self, board: Board, cell: Cell, ramp: Sequence[float], rising: bool) -> None:
        last = self._hold(board, cell, 0, self._assess(board, cell, 0))
        number = 0
        states = 1
        for volts in ramp:
            idle = 0
            while idle < self.count and states < _MOST_STATES:
                number += 1
                idle += 1
                board.mark(PULSE, number)
                board.pulse(cell, volts, self.width)
                ohms = self._assess(board, cell, number)
                if not self._band(ohms).clears(last, rising):
                    continue
                held = self._hold(board, cell, number, ohms)
                if held.clears(last, rising):
                    last = held
                    idle = 0
                    states += 1

    def _assess(self, board: Board, cell: Cell, number: int) -> Floats:
        board.mark(ASSESS, number)
        return self._read_over(board, cell, self.rest)

    def _hold(self, board: Board, cell: Cell, number: int, assessed: Floats) -> Band:
        board.mark(HOLD, number)
        return self._band(np.append(assessed, self._read_over(board, cell, self.hold)))

    def _read_over(self, board: Board, cell: Cell, seconds: float) -> Floats:
        ohms = np.empty(self.reads)
        for n in range(self.reads):
            board.wait(seconds / self.reads)
            ohms[n] = board.read(cell)
        return ohms

    def _band(self, ohms: Floats) -> Band:
        ohms = finite(ohms)
        if len(ohms) < 3:
            return Band(math.nan, math.nan)
        half = self.sigmas * ohms.std(ddof=1)
        return Band(ohms.mean() - half, ohms.mean() + half)

    def analyse(self, readings: Readings) -> Row:
        states = self._states(readings)
        row: Row = {"states": len(states), "behaviour": readings.notes.get("behaviour")}
        if len(states):
            row |= {
                "bits": math.log2(len(states)),
                "r_initial": states[0],
                "resistance": states[-1],
            }
        return row

    def _states(self, readings: Readings) -> list[float]:
        """Only steps in the cell's overall direction count, so that noise and drift add none."""
        assessed = Readings(readings.records[np.isin(readings.records["stage"], (ASSESS, HOLD))])
        numbers = (
            assessed.where(stage=HOLD).index if "behaviour" in readings.notes else assessed.index
        )
        bands = [
            self._band(assessed.where(index=number).resistance)
            for number in np.unique(numbers).tolist()
        ]
        bands = [band for band in bands if not math.isnan(band.low)]
        kept = bands[:1]
        for band in bands:
            if band.clears(kept[-1], rising=bands[-1].low > bands[0].low):
                kept.append(band)
        return [(band.low + band.high) / 2 for band in kept]

    def figure(self, outcome: Outcome) -> Figure:
        states = [(part.label, self._states(part)) for part in outcome.parts]
        series = [
            Series(np.arange(1, len(ohms) + 1), ohms, label, "points") for label, ohms in states
        ]
        return [*super().figure(outcome), Panel(Axis("State"), RESISTANCE, series)]

    def summarise(self, rows: Sequence[Row]) -> str:
        volatile = sum(row.get("behaviour") == "volatile" for row in rows)
        said = median_text(rows, {"states": "", "bits": ""})
        return f"{said}; {volatile} are volatile, so no state of theirs lasts" if volatile else said

    def top(self, board: Board) -> float:
        return min(abs(self.v_max or _HIGHEST), board.limits.voltage)

    def peak_voltage(self) -> float:
        return max(abs(self.v_max or _HIGHEST), abs(self.v_reset or 0))

    def cost(self, profile: Profile) -> Cost:
        amplitudes = len(steps(0.0, self.v_step, abs(self.v_max or _HIGHEST)))
        pulses = self.count * (amplitudes + _MOST_STATES) + _ERASING_PULSES
        own = Cost.of(
            profile,
            pulses,
            pulses * (2 * self.reads + 1),
            pulses * (self.width + self.rest + self.hold),
        )
        return own.plus(self.finding_cost(profile))
