"""What a protocol asks for, when that takes more than a pulse's two numbers."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from drivers.base.errors import InputError

Span = Literal["positive-first", "negative-first", "positive", "negative"]


class Pulse(NamedTuple):
    amplitude: float
    width: float


@dataclass(frozen=True)
class Train:
    """Equal pulses, each followed by a read. `cutoff` is a current limit in amperes; 0 is none."""

    amplitude: float
    width: float
    count: int = 1
    cutoff: float = 0.0


@dataclass(frozen=True)
class Ramp:
    """Pulses that rise from `first` to `last` volts. At each voltage the width grows to `last_width`."""

    first: float
    last: float
    width: float
    step: float = 0.25  # a magnitude
    last_width: float = 0.0  # 0: the same as `width`
    width_growth: float = 1.0  # a fraction: 1 doubles the width
    count: int = 1
    gap: float = 0.0
    stop_below: float = 0.0  # Ω; 0: never
    stop_change: float = 0.0  # a fraction; 0: never
    series: float = 0.0  # Ω; 0: none

    def pulses(self) -> list[Pulse]:
        """Every pulse of the ramp, if nothing stops it."""
        if self.first * self.last <= 0 or abs(self.first) > abs(self.last):
            raise InputError(
                f"a ramp from {self.first:g} V to {self.last:g} V does not rise on one side of 0"
            )
        if min(self.step, self.width, self.width_growth, self.count) <= 0 or self.gap < 0:
            raise InputError("a ramp's step, width, width growth and count must be above 0")
        widths = [self.width]
        while (longer := widths[-1] * (1 + self.width_growth)) <= self.last_width * (1 + 1e-6):
            widths.append(longer)
        volts = steps(self.first, self.step, self.last)
        return [Pulse(v, width) for v in volts for width in widths for _ in range(self.count)]


def steps(first: float, step: float, last: float) -> list[float]:
    """Voltages from |first| up to |last| and never beyond, with the sign of `last`."""
    count = math.floor((abs(last) - abs(first)) / abs(step) + 1e-6) + 1
    return [
        math.copysign(min(round(abs(first) + n * abs(step), 9), abs(last)), last)
        for n in range(count)
    ]


@dataclass(frozen=True)
class Loop:
    """One I-V loop. `positive` and `negative` are the magnitudes at which it turns."""

    positive: float
    negative: float
    start: float
    step: float
    width: float
    gap: float = 0.0
    pulsed: bool = False
    span: Span = "positive-first"
    cutoff_positive: float = 0.0  # A; 0: none
    cutoff_negative: float = 0.0
    halt: bool = False  # turn back at a cut-off


@dataclass(frozen=True)
class Search:
    """Trains that rise from `first` to `last` volts until the cell leaves its band, then `cycles` times back."""

    first: float
    last: float
    width: float
    step: float = 0.2
    gap: float = 0.0
    reads: int = 5
    count: int = 10
    cycles: int = 1
    tolerance: float = 0.1
    r_highest: float = 1e6  # a cell above it gets no pulse
    polarity: int = 0  # 0: try both first
    fast: bool = False


@dataclass(frozen=True)
class Approach:
    """Ramps toward `target` ohms, reversed on an overshoot or on going `astray` by that share of the start."""

    ramp: Ramp
    target: float
    tolerance: float = 0.05
    astray: float = 0.05
