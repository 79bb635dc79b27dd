"""What the two models of WOx cells share, after W. Ma's thesis (Michigan, 2018).

A state w, from 0 to 1, divides the cell between a Schottky current and a tunnelling one:

    I = (1 − w) · α · (1 − exp(−βV)) + w · γ · sinh(κV)
"""

import math
from random import Random

from pydantic import Field

from sim_board.devices.base import (
    HIGHEST_VOLTAGE,
    USUAL_READ_VOLTAGE,
    Device,
    Model,
    Spread,
    clip,
)

STEEPEST = 50  # per volt; the exponential of this times 12 V is still within a float
_NEARLY_ZERO = 1e-9  # V; stands in for 0, where V / I is 0 / 0
_BISECTIONS = 20  # find the voltage on a cell to a millionth of the source's


class WoxModel(Model):
    """The keys of [device] that both WOx models have."""

    alpha: float = Field(gt=0)  # A
    beta: float = Field(gt=0, le=STEEPEST)  # per volt
    gamma: float = Field(gt=0)  # A
    kappa: float = Field(gt=0, le=STEEPEST)  # per volt
    start: Spread  # of w
    cycle_sigma: float = Field(ge=0)  # of the logarithm of w's rate, from pulse to pulse


class Wox(Device):
    """A subclass says how w moves."""

    def __init__(self, model: WoxModel, kind: str, random: Random) -> None:
        self._wox = model
        self._random = random
        self.w = min(model.start.draw(random), 1.0)
        super().__init__(kind, self._ohms_at(USUAL_READ_VOLTAGE))

    def _ohms_at(self, volts: float) -> float:
        model = self._wox
        volts = clip(volts, -HIGHEST_VOLTAGE, HIGHEST_VOLTAGE)
        if volts == 0:
            volts = _NEARLY_ZERO
        schottky = (1 - self.w) * (-model.alpha * math.expm1(-model.beta * volts))
        tunnelling = self.w * model.gamma * math.sinh(model.kappa * volts)
        return volts / (schottky + tunnelling)

    def _across(self, volts: float, series: float) -> float:
        """The voltage on the cell. Its current is far from linear, so this takes a bisection."""
        if not series:
            return volts
        too_weak = 0.0
        enough = volts
        for _ in range(_BISECTIONS):
            middle = (too_weak + enough) / 2
            source_needed = middle * (1 + series / self._ohms_at(middle))
            if abs(source_needed) < abs(volts):
                too_weak = middle
            else:
                enough = middle
        return enough

    def _scatter(self) -> float:
        """The factor on the rate of one pulse."""
        return math.exp(self._random.gauss(0, self._wox.cycle_sigma))
