"""What the oxide cells share, however they switch: forming, breakdown and a non-linear current."""

import math
from abc import abstractmethod
from random import Random
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from sim_board.devices.base import OPEN, Device, Model, Spread, Table

_QUOTED_AT = 0.2  # V; the resistances of a non-linear cell are those at this voltage

# The sign of the pulses that lower the resistance. A port's options come as text.
Polarity = Annotated[
    Literal[1, -1], BeforeValidator(lambda sign: {"1": 1, "-1": -1}.get(str(sign), sign))
]


class Forming(Table):
    pristine_resistance: Spread
    voltage: Spread
    short_chance: float = Field(ge=0, le=1)  # with no series resistor
    protection: float = Field(gt=0)  # the series resistance that halves that chance


class Nonlinearity(Table):
    """The current is G · V · (1 + a · |V|). These are a, per volt, in the two states."""

    low: float = Field(default=0.0, ge=0)
    high: float = Field(default=0.0, ge=0)

    def factor(self, volts: float, position: float) -> float:
        """On the resistance. `position` is 0 in the low state and 1 in the high one."""
        a = self.low + (self.high - self.low) * min(max(position, 0.0), 1.0)
        return (1 + a * _QUOTED_AT) / (1 + a * abs(volts))


class OxideModel(Model):
    failure_voltage: Spread | None = None  # with none, it never breaks down
    failure_dose: float = Field(
        default=1e-4, gt=0
    )  # V·s beyond the failure voltage that destroy a cell
    rated_voltage: float = Field(
        default=0.0, ge=0
    )  # a cell that fails below it is of the kind "fragile"
    forming: Forming | None = None
    nonlinearity: Nonlinearity | None = None


class Oxide(Device):
    """A subclass says how a formed and unbroken cell switches."""

    def __init__(self, model: OxideModel, kind: str, ohms: float, random: Random) -> None:
        self._oxide = model
        self._random = random
        self.failure_voltage = (
            model.failure_voltage.draw(random) if model.failure_voltage else math.inf
        )
        if kind == "switching" and self.failure_voltage < model.rated_voltage:
            kind = "fragile"
        super().__init__(kind, ohms)
        self._formed_ohms = ohms
        self._dose = 0.0
        self._working = False

    def _fabricate(self) -> None:
        """Leave it as a new chip has it: pristine, if the model has to be formed."""
        forming = self._oxide.forming
        self.pristine = forming is not None
        if forming:
            self.ohms = forming.pristine_resistance.draw(self._random)
            self.onset = forming.voltage.draw(self._random)
        else:
            self._start_working()

    def resistance(self, time: float, volts: float = 0.5) -> float:
        if not self._working:
            return self.ohms
        ohms = self._state(time)
        if self._oxide.nonlinearity:
            return ohms * self._oxide.nonlinearity.factor(volts, self._position())
        return ohms

    def drive(self, volts: float, width: float, time: float, series: float = 0.0) -> None:
        ohms = self._state(time) if self._working else self.ohms
        across = abs(volts) * ohms / (ohms + series)
        if across <= self.onset:
            return
        if self.pristine:
            self._form(series)
            return
        self._dose += max(across - self.failure_voltage, 0.0) * width
        if self._dose > self._oxide.failure_dose:
            self._destroy(short=self._random.random() < 0.5)
        else:
            self._switch(volts, across, width, time, series)

    @abstractmethod
    def _state(self, time: float) -> float:
        """Bring it up to `time`, and give its resistance."""

    @abstractmethod
    def _switch(
        self, volts: float, across: float, width: float, time: float, series: float
    ) -> None:
        """`volts` is the source's, with its sign. `across` is the magnitude on the cell."""

    @abstractmethod
    def _weakest(self) -> float:
        """No lower voltage switches it."""

    def _position(self) -> float:
        """0 in the low state, and 1 in the high one."""
        return 1.0

    def _start_working(self) -> None:
        self._working = True
        self.ohms = self._formed_ohms
        self.onset = min(self._weakest(), self.failure_voltage)

    def _form(self, series: float) -> None:
        forming = self._oxide.forming
        assert forming
        self.pristine = False
        if self._random.random() < forming.short_chance / (1 + (series / forming.protection) ** 2):
            self._destroy(short=True)
        else:
            self._start_working()

    def _destroy(self, short: bool) -> None:
        self._working = False
        self.onset = math.inf
        if short:
            self.kind = "shorted"
            self.ohms = self._oxide.defects.short_resistance.draw(self._random)
        else:
            self.kind = "open"
            self.ohms = OPEN
