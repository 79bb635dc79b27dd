"""What a protocol may ask of a board."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.limits import Limits
from drivers.profile import Profile

Floats = NDArray[np.float64]
SHORT_JOB = 0.25  # s; a running job cannot be stopped, so work is cut into jobs of about this length
POINT_TIME = 1e-3  # s that the host leaves after a waveform point, or a job with no reply
SERIES_RESISTORS = (0.0, 1e3, 1e4, 1e5, 1e6)


class Cell(NamedTuple):
    word: int
    bit: int

    def __str__(self) -> str:
        return f"w{self.word}b{self.bit}"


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
            raise InputError(f"a ramp from {self.first:g} V to {self.last:g} V does not rise on one side of 0")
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
    return [math.copysign(min(round(abs(first) + n * abs(step), 9), abs(last)), last) for n in range(count)]


class Board(ABC):
    """Every reading is stored as it is made. Any call may end the protocol, when the run is stopped.

    Resistances are in ohms and may be infinite or NaN.
    """

    profile: Profile
    limits: Limits

    @abstractmethod
    def now(self) -> float:
        """Seconds on the connection's clock, which never runs backwards."""

    @abstractmethod
    def wait(self, seconds: float) -> None:
        """Let time pass; wait(0) only lets Stop act. Never use time.sleep: the emulator would not follow."""

    @abstractmethod
    def mark(self, stage: int, index: int = 0) -> None:
        """Label the readings that follow, so that the analysis can tell them apart."""

    @abstractmethod
    def keep(self, **notes: Any) -> None:
        """Store numbers, text or arrays that the analysis needs beside the readings."""

    @abstractmethod
    def reading_at(self, volts: float) -> AbstractContextManager[None]:
        """Read at another voltage inside a `with` block."""

    @abstractmethod
    def read(self, cell: Cell) -> float:
        """Read one cell."""

    @abstractmethod
    def read_many(self, cells: Sequence[Cell]) -> Floats:
        """Read several cells, in their order."""

    @abstractmethod
    def pulse(self, cell: Cell, amplitude: float, width: float) -> float:
        """Pulse, then read."""

    @abstractmethod
    def write(self, cell: Cell, amplitude: float, width: float) -> None:
        """Pulse with no read."""

    @abstractmethod
    def ramp(self, cell: Cell, ramp: Ramp) -> Floats:
        """A read, then a reading after each pulse. It runs as one job, so keep it short."""

    @abstractmethod
    def cycle(self, cell: Cell, positive: Train, negative: Train, cycles: int) -> None:
        """Alternate two trains, the positive one first."""

    @abstractmethod
    def relax(self, cell: Cell, pulse: Pulse, batch: int, average: int, more: Callable[[Floats, Floats], bool]) -> None:
        """Read, pulse, read in batches while `more(seconds since the pulse, resistances)`, and read."""

    @abstractmethod
    def play(self, cell: Cell, steps: Sequence[Pulse]) -> Floats:
        """Apply voltages back to back, timed by the board. Returns two readings before and two after.

        A step of 0 V is a gap. At most `most_steps` fit.
        """

    @property
    def most_steps(self) -> int:
        return self.profile.firmware.waveform_points // 2 - 1
