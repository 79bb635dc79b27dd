"""A volatile TiOx cell: a negative pulse past its threshold lowers its resistance, which then relaxes.

    ln R = ln baseline − fast − slow + drift

Past the threshold, each part fills toward its depth at rate · overdrive^exponent; a positive pulse
empties it likewise. Each decays with its own time constant, and the drift is a bounded random walk.
All of it has a closed form, so a cell is brought up to date only when it is touched.
"""

import math
from random import Random
from typing import Literal

from pydantic import Field

from sim_board.devices.base import Device, Model, Spread, Table


class Part(Table):
    depth: float = Field(ge=0)
    rate: Spread
    decay_time: Spread


class VolatileModel(Model):
    model: Literal["volatile"]
    baseline: Spread
    threshold: Spread
    exponent: float = Field(gt=0)
    fast: Part
    slow: Part
    cycle_sigma: float = Field(ge=0)
    drift_sigma: float = Field(ge=0)
    drift_time: float = Field(gt=0)
    jump_voltage: float = Field(gt=0)
    jump_sigma: float = Field(ge=0)

    def device(self, kind: str, word: int, bit: int, random: Random) -> Device:
        return Volatile(self, kind, random)


class Volatile(Device):
    def __init__(self, model: VolatileModel, kind: str, random: Random) -> None:
        super().__init__(kind, model.baseline.draw(random))
        self._model, self._random = model, random
        self.threshold = model.threshold.draw(random)
        self.onset = min(self.threshold, model.jump_voltage)
        strength = {"stuck": 0.0, "weak": 0.03}.get(kind, 1.0)
        parts = model.fast, model.slow
        self._depths = [part.depth * strength for part in parts]
        self._rates = [part.rate.draw(random) for part in parts]
        self._decays = [part.decay_time.draw(random) for part in parts]
        self._filled = [0.0, 0.0]
        self._drift = self._time = 0.0

    def resistance(self, time: float, volts: float = 0.5) -> float:
        elapsed, filled, model = time - self._time, self._filled, self._model
        if elapsed > 0:
            self._time = time
            filled[0] *= math.exp(-elapsed / self._decays[0])
            filled[1] *= math.exp(-elapsed / self._decays[1])
            kept = math.exp(-elapsed / model.drift_time)
            self._drift = self._drift * kept + self._random.gauss(0, model.drift_sigma * math.sqrt(1 - kept**2))
        return self.ohms * math.exp(self._drift - filled[0] - filled[1])

    def drive(self, volts: float, width: float, time: float, series: float = 0.0) -> None:
        ohms, model = self.resistance(time), self._model
        across = abs(volts) * ohms / (ohms + series)
        if across > model.jump_voltage + 1e-6:
            self.ohms *= math.exp(self._random.gauss(0, model.jump_sigma))
        if across <= self.threshold:
            return
        push = (across - self.threshold) ** model.exponent * math.exp(self._random.gauss(0, model.cycle_sigma))
        for n in 0, 1:
            rate = self._rates[n] * push
            total = rate + 1 / self._decays[n]
            goal = self._depths[n] * rate / total if volts < 0 else 0.0
            self._filled[n] = goal + (self._filled[n] - goal) * math.exp(-total * width)
        self._time = time + width
