"""A non-volatile TiOx cell: positive pulses lower its resistance and negative ones raise it.

Past a threshold, x = ln R moves toward a bound that depends on the overdrive u = |V| − threshold:

    dx/dt = rate · u^exponent · (bound(u) − x)
    bound(u) = ln r_high − shortfall · exp(−u / reach), or ln r_low + the same, for positive pulses

At a constant voltage that is one exponential, so a pulse is integrated in closed form.
"""

import math
from random import Random
from typing import Annotated, Literal

from pydantic import Field

from sim_board.devices.base import OPEN, Device, Model, Spread, Table


class Forming(Table):
    pristine_resistance: Spread
    voltage: Spread
    short_chance: float = Field(ge=0, le=1)  # with no series resistor
    protection: float = Field(gt=0)  # the series resistance that halves that chance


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


class BipolarModel(Model):
    model: Literal["bipolar"]
    r_low: Spread
    r_high: Spread
    set_threshold: Spread
    reset_threshold: Spread
    rate: Spread
    exponent: float = Field(gt=0)
    shortfall: float = Field(ge=0)
    reach: float = Field(gt=0)
    polarity: Literal[1, -1] = 1  # of the pulses that lower the resistance
    cycle_sigma: float = Field(ge=0)
    weak_ratio: Spread
    failure_voltage: Spread
    failure_dose: float = Field(gt=0)  # V·s beyond the failure voltage that destroy a cell
    rated_voltage: float = Field(gt=0)  # a cell that fails below it is of the kind "fragile"
    endurance: Spread  # full cycles until the window has closed
    forming: Forming | None = None
    resistance: Spread | None = None  # at the start; by default anywhere in the window
    cells: dict[Annotated[str, Field(pattern=r"^w\d+b\d+$")], OwnValues] = Field(default_factory=dict)

    def make(self, word: int, bit: int, random: Random, defect_factor: float) -> Device:
        if own := self.cells.get(f"w{word}b{bit}"):
            return Bipolar(self.model_copy(update={k: v for k, v in own if v is not None}), "switching", random)
        return super().make(word, bit, random, defect_factor)

    def device(self, kind: str, word: int, bit: int, random: Random) -> Device:
        return Bipolar(self, kind, random)


class Bipolar(Device):
    def __init__(self, model: BipolarModel, kind: str, random: Random) -> None:
        self._model, self._random = model, random
        self._low, self._high = sorted(math.log(r.draw(random)) for r in (model.r_low, model.r_high))
        self._x = random.uniform(self._low, self._high)
        if model.resistance:
            self._x = math.log(model.resistance.draw(random))
        if kind == "weak":
            half = abs(math.log(model.weak_ratio.draw(random))) / 2
            self._low, self._high = self._x - half, self._x + half
        self.set_threshold = model.set_threshold.draw(random)
        self.reset_threshold = model.reset_threshold.draw(random)
        self._rate = 0.0 if kind == "stuck" else model.rate.draw(random)
        self._failure = model.failure_voltage.draw(random)
        self._life = 2 * (self._high - self._low) * model.endurance.draw(random) + 1e-9  # in travel of x
        self._wear = self._dose = 0.0
        fragile = kind == "switching" and self._failure < model.rated_voltage
        super().__init__("fragile" if fragile else kind, math.exp(self._x))
        self._forming = model.forming
        self.onset = min(self.set_threshold, self.reset_threshold, self._failure)
        if model.forming:
            self.ohms = model.forming.pristine_resistance.draw(random)
            self.onset = model.forming.voltage.draw(random)

    def drive(self, volts: float, width: float, time: float, series: float = 0.0) -> None:
        across = abs(volts) * self.ohms / (self.ohms + series)
        if across <= self.onset:
            return
        if self._forming:
            self._form(self._forming, series)
            return
        model = self._model
        self._dose += max(across - self._failure, 0.0) * width
        if self._dose > model.failure_dose:
            self._destroy(short=self._random.random() < 0.5)
            return
        volts *= model.polarity
        threshold = self.set_threshold if volts > 0 else self.reset_threshold
        over = across - threshold
        if over <= 0:
            return
        # Wear closes the window from above, late in life and then quickly.
        span = (self._high - self._low) * max(1 - self._wear**4, 0.0)
        short_of = min(model.shortfall, span / 2) * math.exp(-over / model.reach)
        if volts > 0:
            bound = self._low + short_of
            if series:  # the falling resistance takes the cell's own voltage back to its threshold
                bound = max(bound, math.log(series * threshold / (volts - threshold)))
        else:
            bound = self._low + span - short_of
        if (bound - self._x) * volts < 0:
            rate = self._rate * over**model.exponent * math.exp(self._random.gauss(0, model.cycle_sigma))
            change = (self._x - bound) * math.expm1(-rate * width)
            self._x += change
            self._wear += abs(change) / self._life
            self.ohms = math.exp(self._x)

    def _form(self, forming: Forming, series: float) -> None:
        self._forming = None
        if self._random.random() < forming.short_chance / (1 + (series / forming.protection) ** 2):
            self._destroy(short=True)
        else:
            self.ohms = math.exp(self._x)
            self.onset = min(self.set_threshold, self.reset_threshold, self._failure)

    def _destroy(self, short: bool) -> None:
        self.kind = "shorted" if short else "open"
        self.ohms = self._model.defects.short_resistance.draw(self._random) if short else OPEN
        self.onset = math.inf
