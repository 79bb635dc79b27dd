"""A stochastic, volatile Ag2S switch, after W. Ma's thesis (Michigan, 2018), eq. 5.1 to 5.5.

Each positive pulse switches the cell with a chance P, which decays in the gap dt before it and then grows:

    P ← P · exp(−(dt / τ)^r) + α · sinh(β·V) · width · (1 − P),   τ = τ0 + λ1 · (exp(λ2·P) − 1)

A filament then conducts, and fades as exp(−(t / lifetime)^r). A negative pulse clears both it and P.
"""

import math
from collections.abc import Mapping
from random import Random
from typing import Literal

from pydantic import Field

from sim_board.devices.base import Device, Model, Spread


class SilverModel(Model):
    model: Literal["silver"]
    r_off: Spread
    r_on: Spread
    onset: float = Field(gt=0)
    alpha: Spread
    beta: float = Field(gt=0, le=55)
    tau0: float = Field(gt=0)
    lambda1: float = Field(ge=0)
    lambda2: float = Field(ge=0)
    r: float = Field(gt=0, le=1)
    lifetime: Spread  # after a pulse of `lifetime_voltage` or less
    lifetime_voltage: float
    lifetime_slope: float = Field(gt=0)  # V for each e-fold of the lifetime
    shared: int = Field(
        default=1, ge=1, le=32
    )  # neighbours along a word line that draw on one store of silver
    take: float = Field(default=0.5, gt=0, le=1)  # of the others' silver, by each switching

    def device(self, kind: str, word: int, bit: int, random: Random) -> Device:
        return Silver(self, kind, random)

    def join(self, cells: Mapping[tuple[int, int], Device]) -> None:
        groups: dict[tuple[int, int], list[Silver]] = {}
        for (word, bit), cell in cells.items():
            if isinstance(cell, Silver):
                cell.group = groups.setdefault((word, (bit - 1) // self.shared), [])
                cell.group.append(cell)


class Silver(Device):
    def __init__(self, model: SilverModel, kind: str, random: Random) -> None:
        super().__init__(kind, model.r_off.draw(random))
        self._model, self._random = model, random
        self.onset = model.onset if kind == "switching" else math.inf
        self.group = [self]
        self._r_on, self._alpha = model.r_on.draw(random), model.alpha.draw(random)
        self._shortest_life = self._life = model.lifetime.draw(random)
        self._chance = self._silver = 0.0
        self._pulsed = self._switched = 0.0  # when each last happened

    def resistance(self, time: float, volts: float = 0.5) -> float:
        return 1 / (1 / self.ohms + self._filament(time) / self._r_on)

    def drive(self, volts: float, width: float, time: float, series: float = 0.0) -> None:
        model, ohms = self._model, self.resistance(time)
        volts *= ohms / (ohms + series)
        if volts < 0:
            self._chance = self._silver = 0.0
            return
        tau = model.tau0 + model.lambda1 * math.expm1(min(model.lambda2 * self._chance, 50))
        boost = min(self._alpha * math.sinh(model.beta * volts) * width, 1.0) * (1 - self._chance)
        self._chance = (
            self._chance * math.exp(-((max(time - self._pulsed, 0) / tau) ** model.r)) + boost
        )
        self._pulsed = time + width
        if self._random.random() < self._chance:
            others = [cell for cell in self.group if cell is not self]
            for cell in others:
                cell._silver *= 1 - model.take
            self._silver, self._switched = (
                max(1 - sum(cell._filament(time) for cell in others), 0.0),
                time + width,
            )
            self._life = self._shortest_life * math.exp(
                min(max(volts - model.lifetime_voltage, 0) / model.lifetime_slope, 10)
            )

    def _filament(self, time: float) -> float:
        return self._silver * math.exp(
            -((max(time - self._switched, 0) / self._life) ** self._model.r)
        )
