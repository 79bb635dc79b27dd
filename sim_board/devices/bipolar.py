"""A gradual, non-volatile cell: one polarity lowers its resistance, and the other raises it.

Past a threshold, x = ln R moves toward a bound that depends on the overdrive u = |V| − threshold:

    dx/dt = rate · u^exponent · (bound(u) − x)
    bound(u) = ln r_high − shortfall · exp(−u / reach), or ln r_low + the same, for a set

At a constant voltage that is one exponential, so a pulse is integrated in closed form.
"""

import math
from random import Random
from typing import Annotated, Literal

from pydantic import Field

from sim_board.devices.base import Device, Spread, Table
from sim_board.devices.nonvolatile import NonVolatile, NonVolatileModel, held_by_resistor


class OwnValues(Table):
    """Those of one cell, as [device.cells.w3b7], in place of the spreads."""

    resistance: Spread | None = None
    r_low: Spread | None = None
    r_high: Spread | None = None
    set_threshold: Spread | None = None
    reset_threshold: Spread | None = None
    rate: Spread | None = None
    shortfall: float | None = Field(default=None, ge=0)
    reach: float | None = Field(default=None, gt=0)


class BipolarModel(NonVolatileModel):
    model: Literal["bipolar"]
    exponent: float = Field(gt=0)
    shortfall: float = Field(ge=0)
    reach: float = Field(gt=0)
    cycle_sigma: float = Field(ge=0)
    endurance: Spread  # full cycles until the window has closed
    cells: dict[Annotated[str, Field(pattern=r"^w\d+b\d+$")], OwnValues] = Field(
        default_factory=dict
    )

    def make(self, word: int, bit: int, random: Random, defect_factor: float) -> Device:
        if own := self.cells.get(f"w{word}b{bit}"):
            return Bipolar(
                self.model_copy(update={k: v for k, v in own if v is not None}), "switching", random
            )
        return super().make(word, bit, random, defect_factor)

    def device(self, kind: str, word: int, bit: int, random: Random) -> Device:
        return Bipolar(self, kind, random)


class Bipolar(NonVolatile):
    def __init__(self, model: BipolarModel, kind: str, random: Random) -> None:
        super().__init__(model, kind, random)
        self._model = model
        self._life = (
            2 * (self._high - self._low) * model.endurance.draw(random) + 1e-9
        )  # in travel of x
        self._wear = 0.0
        self._fabricate()

    def _weakest(self) -> float:
        return min(self.set_threshold, self.reset_threshold)

    def _switch(
        self, volts: float, across: float, width: float, time: float, series: float
    ) -> None:
        model = self._model
        sets = volts * model.polarity > 0
        threshold = self.set_threshold if sets else self.reset_threshold
        over = across - threshold
        if over <= 0:
            return
        # Wear closes the window from above, late in life and then quickly.
        span = (self._high - self._low) * max(1 - self._wear**4, 0.0)
        short_of = min(model.shortfall, span / 2) * math.exp(-over / model.reach)
        if sets:
            bound = max(self._low + short_of, held_by_resistor(series, threshold, volts))
            has_room = bound < self._x
        else:
            bound = self._low + span - short_of
            has_room = bound > self._x
        if has_room:
            rate = (
                self._rate
                * over**model.exponent
                * math.exp(self._random.gauss(0, model.cycle_sigma))
            )
            change = (self._x - bound) * math.expm1(-rate * width)
            self._move(change, time + width)
            self._wear += abs(change) / self._life
