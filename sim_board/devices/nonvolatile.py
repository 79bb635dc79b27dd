"""What the cells that keep their state share: a window, two thresholds, and relaxation after programming."""

import math
from random import Random

from sim_board.devices.base import Spread
from sim_board.devices.oxide import Oxide, OxideModel, Polarity
from sim_board.devices.settling import Settling, SettlingTable


class NonVolatileModel(OxideModel):
    r_low: Spread
    r_high: Spread
    set_threshold: Spread
    reset_threshold: Spread
    rate: Spread
    polarity: Polarity = 1
    weak_ratio: Spread
    resistance: Spread | None = None  # at the start; by default anywhere in the window
    settling: SettlingTable | None = None


class NonVolatile(Oxide):
    """Its state is x = ln R, between a low and a high end."""

    def __init__(self, model: NonVolatileModel, kind: str, random: Random) -> None:
        self._low, self._high = sorted(
            math.log(r.draw(random)) for r in (model.r_low, model.r_high)
        )
        self._x = random.uniform(self._low, self._high)
        if model.resistance:
            self._x = math.log(model.resistance.draw(random))
        if kind == "weak":
            half = abs(math.log(model.weak_ratio.draw(random))) / 2
            self._low = self._x - half
            self._high = self._x + half
        self.set_threshold = model.set_threshold.draw(random)
        self.reset_threshold = model.reset_threshold.draw(random)
        self._rate = 0.0 if kind == "stuck" else model.rate.draw(random)
        self._settling = Settling(model.settling, random) if model.settling else None
        super().__init__(model, kind, math.exp(self._x), random)

    def _state(self, time: float) -> float:
        if self._settling:
            self._x += self._settling.change_until(time)
            self.ohms = math.exp(self._x)
        return self.ohms

    def _position(self) -> float:
        return (self._x - self._low) / max(self._high - self._low, 1e-9)

    def _move(self, change: float, time: float) -> None:
        self._x += change
        self.ohms = math.exp(self._x)
        if self._settling and change:
            self._settling.restart(change, self.ohms, time)


def held_by_resistor(series: float, threshold: float, volts: float) -> float:
    """The ln R at which a series resistor takes the cell's own voltage back to its threshold."""
    if not series:
        return -math.inf
    if abs(volts) <= threshold:
        return math.inf
    return math.log(series * threshold / (abs(volts) - threshold))
