"""What every device model shares."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from random import Random
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

OPEN = 1e10  # Ω


class Table(BaseModel):
    """One table of a preset file. Its numbers are in SI units."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)


class Spread(Table):
    """A value that varies from cell to cell: log-normal, cut to a range. A bare number does not vary."""

    median: float = Field(gt=0)
    sigma: float = Field(default=0.0, ge=0)  # of the natural logarithm: 0.1 is about 10%
    min: float = 0.0
    max: float = 1e30

    @model_validator(mode="before")
    @classmethod
    def _bare_number(cls, value: Any) -> Any:
        return value if isinstance(value, dict | Spread) else {"median": value}

    def draw(self, random: Random) -> float:
        return min(max(self.median * math.exp(random.gauss(0, self.sigma)), self.min), self.max)


class Growth(Table):
    """A size that grows as a power of the resistance, and levels off at `most`. It is half of that at the knee."""

    most: float = Field(ge=0)
    knee: float = Field(gt=0)  # Ω
    power: float = Field(
        default=1.5, ge=0, le=6
    )  # 1.5 fits both the measured noise and the measured relaxation

    def at(self, ohms: float) -> float:
        return self.most / (1 + math.pow(self.knee / ohms, self.power))


class Defects(Table):
    """The share of cells of each kind."""

    open: float = Field(default=0.0, ge=0)
    shorted: float = Field(default=0.0, ge=0)
    stuck: float = Field(default=0.0, ge=0)
    weak: float = Field(default=0.0, ge=0)
    short_resistance: Spread = Spread(median=250, sigma=0.3, min=100, max=450)

    @model_validator(mode="after")
    def _shares(self) -> Self:
        if self.open + self.shorted + self.stuck + self.weak > 1:
            raise ValueError("the shares add up to more than 1")
        return self

    def draw(self, random: Random, factor: float = 1.0) -> str:
        """The kind of one cell. `factor` scales every share."""
        chance = random.random() / factor
        for kind in "open", "shorted", "stuck", "weak":
            if (chance := chance - getattr(self, kind)) < 0:
                return kind
        return "switching"


class Device:
    """A fixed resistor. Models that switch override both methods."""

    onset = math.inf  # V; nothing weaker changes it

    def __init__(self, kind: str, ohms: float) -> None:
        self.kind = kind
        self.ohms = ohms

    def resistance(self, time: float, volts: float = 0.5) -> float:
        return self.ohms

    def drive(self, volts: float, width: float, time: float, series: float = 0.0) -> None:
        """Apply `volts` through `series` ohms, from `time` for `width` seconds."""


class Model(Table, ABC):
    defects: Defects = Defects()

    def make(self, word: int, bit: int, random: Random, defect_factor: float) -> Device:
        kind = self.defects.draw(random, defect_factor)
        if kind == "open":
            return Device(kind, OPEN)
        if kind == "shorted":
            return Device(kind, self.defects.short_resistance.draw(random))
        return self.device(kind, word, bit, random)

    def join(self, cells: Mapping[tuple[int, int], Device]) -> None:
        """Tell the cells of a chip of each other, if they share anything."""

    @abstractmethod
    def device(self, kind: str, word: int, bit: int, random: Random) -> Device:
        """A cell that is switching, weak or stuck."""
