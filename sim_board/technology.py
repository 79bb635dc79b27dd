"""A whole technology drawn from a seed, as the tables of a preset."""

import math
from collections.abc import Callable
from random import Random
from typing import Any, Self

from pydantic import Field, model_validator

from sim_board.devices.base import Table

Tables = dict[str, Any]
_PULSE = 100e-6  # s
_OVERDRIVE = 0.3  # the share past the threshold at which `step` is given
_KINDS_OF_DEAD = ("open", "shorted", "stuck")


class Range(Table):
    """Drawn evenly, on a log scale unless it starts at 0. A bare number does not vary."""

    min: float = Field(ge=0)
    max: float = Field(ge=0)

    @model_validator(mode="before")
    @classmethod
    def _bare_number(cls, value: Any) -> Any:
        if isinstance(value, dict | Range):
            return value
        return {"min": value, "max": value}

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.min > self.max:
            raise ValueError("min is above max")
        return self

    def draw(self, random: Random) -> float:
        if not self.min:
            return random.uniform(0, self.max)
        return math.exp(random.uniform(math.log(self.min), math.log(self.max)))


class Technology(Table):
    """presets/unknown.toml says what each is."""

    volatile: float = Field(ge=0, le=1)
    abrupt: float = Field(ge=0, le=1)
    pristine: float = Field(ge=0, le=1)
    threshold: Range
    asymmetry: Range
    threshold_sigma: Range
    breakdown: Range
    breakdown_sigma: float = Field(ge=0)
    resistance: Range
    window: Range
    step: Range
    decay_time: Range
    stretch: Range
    forming: Range
    flicker: Range
    telegraph_share: Range
    settling: Range
    nonlinearity: Range
    dead: Range
    weak: Range

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if min(self.threshold.min, self.resistance.min, self.step.min) <= 0 or self.step.max >= 1:
            raise ValueError("threshold and resistance must be above 0, and step between 0 and 1")
        if min(self.window.min, self.asymmetry.min) < 1:
            raise ValueError("window and asymmetry are ratios of 1 or more")
        return self

    def tables(self, seed: int) -> Tables:
        return _Draw(self, seed).tables()


class _Draw:
    """Each quantity has a random stream of its own, so that fixing one leaves the rest of a seed's chip alone."""

    def __init__(self, technology: Technology, seed: int) -> None:
        self._technology = technology
        self._stream: Callable[[str], Random] = lambda name: Random(f"{seed} technology {name}")
        self._volatile = self._chance("volatile")
        self._abrupt = self._chance("abrupt")
        self._larger = self._value("threshold")
        self._smaller = max(self._larger / self._value("asymmetry"), technology.threshold.min)
        self._window = self._value("window")
        lowest, highest = technology.resistance.min, technology.resistance.max
        room = Range(min=lowest, max=max(highest / self._window, lowest))
        self._r_low = room.draw(self._stream("resistance"))
        self._r_high = self._r_low * self._window

    def tables(self) -> Tables:
        device = self._shared()
        if self._volatile:
            device |= self._volatile_cell()
        elif self._abrupt:
            device |= self._non_volatile_cell() | self._filament()
        else:
            device |= self._non_volatile_cell() | self._gradual()
        cell_noise = {
            "flicker": self._in_the_high_state(self._value("flicker")),
            "slope": self._between("slope", 0.9, 1.4),  # the range of five measured cells
            "telegraph_share": self._value("telegraph_share"),
        }
        return {"device": device, "noise": {"cell": cell_noise}}

    def _shared(self) -> Tables:
        technology = self._technology
        bend = self._value("nonlinearity")
        device: Tables = {
            "polarity": self._stream("polarity").choice((1, -1)),
            "failure_voltage": {
                "median": self._larger * self._value("breakdown"),
                "sigma": technology.breakdown_sigma,
            },
            "nonlinearity": {"low": bend / 5, "high": bend},  # as in the measured loops
            "defects": self._defects(),
        }
        if self._chance("pristine"):
            device["forming"] = {
                "pristine_resistance": {
                    "median": 10 ** self._between("r_pristine", 7.5, 9),
                    "sigma": 0.4,
                },
                "voltage": {"median": self._larger * self._value("forming"), "sigma": 0.06},
                "short_chance": 0.6,
                "protection": 1e3,
            }
        return device

    def _defects(self) -> Tables:
        dead = self._value("dead")
        weights = {kind: self._stream(kind).expovariate(1) for kind in _KINDS_OF_DEAD}
        shares = {kind: dead * weight / sum(weights.values()) for kind, weight in weights.items()}
        return shares | {"weak": self._value("weak")}

    def _non_volatile_cell(self) -> Tables:
        thresholds = [self._larger, self._smaller]
        self._stream("which is larger").shuffle(thresholds)
        return {
            "set_threshold": self._threshold(thresholds[0]),
            "reset_threshold": self._threshold(thresholds[1]),
            "r_low": self._resistance(self._r_low),
            "r_high": self._resistance(self._r_high),
            "weak_ratio": {"median": 1.08, "sigma": 0.04, "min": 1.01},
            "settling": {"size": self._in_the_high_state(self._value("settling"))},
        }

    def _gradual(self) -> Tables:
        return {
            "model": "bipolar",
            "rate": {"median": self._rate(), "sigma": 0.3},
            "exponent": 1.0,
            "shortfall": self._between("shortfall", 0.05, 0.5),
            "reach": _OVERDRIVE * self._larger,
            "cycle_sigma": 0.2,
            "endurance": {"median": 1e5, "sigma": 1.0},
        }

    def _filament(self) -> Tables:
        scatter = self._between("cycle", 0.3, 1.0)  # 1 is that of the measured loops
        return {
            "model": "filament",
            "rate": 1e6,
            "sharpness": self._between("sharpness", 30, 200),
            "reset_reach": self._between("reset_reach", 1.05, 1.75),
            "cycle": {
                "set_threshold": 0.07 * scatter,
                "reset_threshold": 0.07 * scatter,
                "r_low": 0.05 * scatter,
                "r_high": 0.15 * scatter * math.log(self._window),
            },
        }

    def _volatile_cell(self) -> Tables:
        depth = math.log(self._window)
        rate = {"median": self._rate(), "sigma": 0.3}
        lasting = self._between(
            "lasting", 0.0, 0.2
        )  # the share of the change that outlasts a measurement
        if self._abrupt:
            rate["median"] *= 30  # one pulse just past the threshold then does it all
        decay_time = {"median": self._value("decay_time"), "sigma": 0.2}
        return {
            "model": "volatile",
            "baseline": self._resistance(self._r_high),
            "threshold": self._threshold(self._larger),
            "exponent": 1.0,
            "cycle_sigma": 0.2,
            "reversible": self._stream("reversible").random() < 0.5,
            "fast": {
                "depth": depth * (1 - lasting),
                "rate": rate,
                "decay_time": decay_time,
                "stretch": self._value("stretch"),
            },
            "slow": {"depth": depth * lasting, "rate": rate, "decay_time": 900},
        }

    def _rate(self) -> float:
        """Per second, at 1 V past the threshold."""
        return -math.log1p(-self._value("step")) / (_PULSE * _OVERDRIVE * self._larger)

    def _threshold(self, median: float) -> Tables:
        return {"median": median, "sigma": self._value("threshold_sigma")}

    def _resistance(self, median: float) -> Tables:
        bounds = self._technology.resistance
        return {"median": median, "sigma": 0.2, "min": bounds.min, "max": bounds.max}

    def _in_the_high_state(self, size: float) -> Tables:
        """Half its most there, and falling with the resistance as in the measured cells."""
        return {"most": 2 * size, "knee": self._r_high}

    def _value(self, name: str) -> float:
        return float(getattr(self._technology, name).draw(self._stream(name)))

    def _chance(self, name: str) -> bool:
        return bool(self._stream(name).random() < getattr(self._technology, name))

    def _between(self, name: str, low: float, high: float) -> float:
        return self._stream(name).uniform(low, high)
