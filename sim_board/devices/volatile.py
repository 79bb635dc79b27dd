"""A volatile oxide cell: a pulse of one polarity past its threshold lowers its resistance, which then relaxes.

    ln R = ln baseline − fast − slow + drift

Past the threshold, each part fills toward its depth at rate · overdrive^exponent. If the cell is reversible, the
other polarity empties it likewise. A part decays as exp(−(t / decay_time)^stretch), and the drift is a bounded
random walk. A stretched part is a few plain exponentials, so all of it has a closed form, and a cell is brought up
to date only when it is touched.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from random import Random
from typing import Literal

import numpy as np
from pydantic import Field

from sim_board.devices.base import Device, Spread, Table
from sim_board.devices.oxide import Oxide, OxideModel, Polarity

_STRENGTHS = {"stuck": 0.0, "weak": 0.03}  # shares of the depth
_EXPONENTIALS = 5  # that stand for a stretched one, to within 3% of its size


@lru_cache
def _time_factors(stretch: float) -> list[float]:
    """The time constants of equal exponentials whose sum is exp(−t^stretch).

    Their rates follow a one-sided stable distribution, which Kanter's formula gives from two even variables.
    """
    if stretch == 1:
        return [1.0]
    even = (np.arange(100) + 0.5) / 100
    angle = np.pi * even
    power = (1 - stretch) / stretch
    shape = (
        np.sin(stretch * angle)
        * np.sin((1 - stretch) * angle) ** power
        / np.sin(angle) ** (1 / stretch)
    )
    rates = np.sort(np.outer(shape, (-np.log(even)) ** -power), axis=None)
    return [1 / float(np.median(group)) for group in np.split(rates, _EXPONENTIALS)]


class Part(Table):
    depth: float = Field(ge=0)
    rate: Spread
    decay_time: Spread
    stretch: float = Field(default=1.0, ge=0.3, le=1)


class VolatileModel(OxideModel):
    model: Literal["volatile"]
    baseline: Spread
    threshold: Spread
    exponent: float = Field(gt=0)
    polarity: Polarity = -1
    reversible: bool = True
    fast: Part
    slow: Part
    cycle_sigma: float = Field(ge=0)
    drift_sigma: float = Field(default=0.0, ge=0)
    drift_time: float = Field(default=30.0, gt=0)
    jump_voltage: float = Field(
        default=1e3, gt=0
    )  # each pulse beyond it moves the baseline for good
    jump_sigma: float = Field(default=0.0, ge=0)

    def device(self, kind: str, word: int, bit: int, random: Random) -> Device:
        return Volatile(self, kind, random)


@dataclass(slots=True)
class _Exponential:
    depth: float
    rate: float
    decay_time: float
    filled: float = 0.0


class Volatile(Oxide):
    def __init__(self, model: VolatileModel, kind: str, random: Random) -> None:
        self._model = model
        baseline = model.baseline.draw(random)
        self.threshold = model.threshold.draw(random)
        parts = model.fast, model.slow
        rates = [part.rate.draw(random) for part in parts]
        decay_times = [part.decay_time.draw(random) for part in parts]
        self._exponentials: list[_Exponential] = []
        for part, rate, decay_time in zip(parts, rates, decay_times, strict=True):
            factors = _time_factors(part.stretch)
            depth = part.depth * _STRENGTHS.get(kind, 1.0) / len(factors)
            self._exponentials += [
                _Exponential(depth, rate, decay_time * factor) for factor in factors
            ]
        self._drift = 0.0
        self._time = 0.0
        super().__init__(model, kind, baseline, random)
        self._fabricate()

    def _weakest(self) -> float:
        return min(self.threshold, self._model.jump_voltage)

    def _state(self, time: float) -> float:
        elapsed = max(time - self._time, 0.0)
        self._time += elapsed
        lowered = 0.0
        for exponential in self._exponentials:
            exponential.filled *= math.exp(-elapsed / exponential.decay_time)
            lowered += exponential.filled
        if elapsed and self._model.drift_sigma:
            kept = math.exp(-elapsed / self._model.drift_time)
            self._drift = self._random.gauss(
                self._drift * kept, self._model.drift_sigma * math.sqrt(1 - kept**2)
            )
        return self.ohms * math.exp(self._drift - lowered)

    def _switch(
        self, volts: float, across: float, width: float, time: float, series: float
    ) -> None:
        model = self._model
        if across > model.jump_voltage + 1e-6:
            self.ohms *= self._random.lognormvariate(0, model.jump_sigma)
        fills = volts * model.polarity > 0
        if across <= self.threshold or not (fills or model.reversible):
            return
        push = (across - self.threshold) ** model.exponent * self._random.lognormvariate(
            0, model.cycle_sigma
        )
        for exponential in self._exponentials:
            rate = exponential.rate * push
            total = rate + 1 / exponential.decay_time
            goal = exponential.depth * rate / total if fills else 0.0
            exponential.filled = goal + (exponential.filled - goal) * math.exp(-total * width)
        self._time = time + width
