import math
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from drivers.board import Board, Cell, Floats
from drivers.profile import Profile
from drivers.requests import steps
from drivers.settings import param
from drivers.units import Amplitude, Number, Seconds, Volts, Width
from protocols.core.figure import RESISTANCE, Axis, Figure, Panel, Series
from protocols.core.protocol import Column, Cost, Outcome, Protocol, Row, check_rises, median_text
from protocols.core.readings import Readings
from protocols.core.statistics import finite

ERASE, PULSE, ASSESS = range(3)
_MOST_STATES = 512


class Multistate(Protocol):
    """Count the states of each cell that its read noise lets one tell apart.

    The cell is taken to one end, and then nudged across its window: the amplitude rises whenever `count`
    pulses bring no new state. A state is new when its band of readings clears that of the last one.
    """

    name = "multistate"
    v_max: Amplitude = param(-2.6, "Last amplitude. Its sign is the polarity that crosses the window.")
    v_start: Volts = param(0.6, "Magnitude of the first pulse.", gt=0)
    v_step: Volts = param(0.03, "Rise of the amplitude.", ge=0.001)
    v_reset: Amplitude | None = param(None, "Ten pulses that take it to its end first; by default −v_max.")
    width: Width = param(100e-6, "Length of each pulse.")
    count: int = param(4, "Pulses with no new state before the amplitude rises.", ge=1)
    reads: int = param(10, "Readings of each state.", ge=3)
    rest: Seconds = param(0.0, "Time over which those readings are spread.", ge=0)
    sigmas: Number = param(2.0, "Half-width of a state's band, in standard deviations of its readings.", gt=0)
    analysis_only = ("sigmas",)
    columns: ClassVar = {
        "states": Column("Separable states."),
        "bits": Column("Their binary logarithm."),
        "r_initial": Column("The first state.", "Ω"),
        "resistance": Column("The last.", "Ω"),
    }

    @model_validator(mode="after")
    def _rises(self) -> Self:
        check_rises(self.v_start, self.v_max)
        return self

    def measure(self, board: Board, cell: Cell) -> None:
        def assess(number: int) -> tuple[float, float]:
            board.mark(ASSESS, number)
            ohms = np.empty(self.reads)
            for n in range(self.reads):
                board.wait(self.rest / self.reads)
                ohms[n] = board.read(cell)
            return self._band(ohms)

        board.mark(ERASE)
        for _ in range(10):
            board.pulse(cell, -self.v_max if self.v_reset is None else self.v_reset, self.width)
        last, number, states = assess(0), 0, 1
        for volts in steps(self.v_start, self.v_step, self.v_max):
            idle = 0
            while idle < self.count and states < _MOST_STATES:
                board.mark(PULSE, number := number + 1)
                board.pulse(cell, volts, self.width)
                low, high = band = assess(number)
                last, idle, states = (
                    (band, 0, states + 1) if low > last[1] or high < last[0] else (last, idle + 1, states)
                )

    def analyse(self, readings: Readings) -> Row:
        states = self._states(readings)
        if not len(states):
            return {"states": 0}
        return {"states": len(states), "bits": math.log2(len(states)), "r_initial": states[0], "resistance": states[-1]}

    def _band(self, ohms: Floats) -> tuple[float, float]:
        ohms = finite(ohms)
        middle, half = (ohms.mean(), self.sigmas * ohms.std(ddof=1)) if len(ohms) > 2 else (math.nan, 0)
        return middle - half, middle + half

    def _states(self, readings: Readings) -> Floats:
        """Only steps in the cell's overall direction count, so that noise and drift add none."""
        ohms = readings.where(stage=ASSESS).resistance
        bands = np.reshape(
            [self._band(group) for group in ohms[: len(ohms) // self.reads * self.reads].reshape(-1, self.reads)],
            (-1, 2),
        )
        bands = bands[np.isfinite(bands).all(1)]
        rising, kept = len(bands) and bands[-1, 0] > bands[0, 0], list(bands[:1])
        for band in bands:
            if band[0] > kept[-1][1] if rising else band[1] < kept[-1][0]:
                kept.append(band)
        return np.asarray(np.reshape(kept, (-1, 2)).mean(1))

    def figure(self, outcome: Outcome) -> Figure:
        states = [(part.label, self._states(part)) for part in outcome.parts]
        series = [Series(np.arange(1, len(ohms) + 1), ohms, label, "points") for label, ohms in states]
        return [*super().figure(outcome), Panel(Axis("State"), RESISTANCE, series)]

    def summarise(self, rows: Sequence[Row]) -> str:
        return median_text(rows, {"states": "", "bits": ""})

    def cost(self, profile: Profile) -> Cost:
        pulses = self.count * (len(steps(self.v_start, self.v_step, self.v_max)) + _MOST_STATES) + 10
        return Cost.of(profile, pulses, pulses * (self.reads + 1), pulses * (self.width + self.rest))
