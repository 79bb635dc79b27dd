"""What a protocol may ask of a board."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.limits import Limits
from drivers.profile import Profile
from drivers.requests import Approach, Loop, Pulse, Ramp, Search, Train

Floats = NDArray[np.float64]
SHORT_JOB = 0.25  # s; a running job cannot be stopped, so work is cut into jobs of about this length
STOP_TIME = 0.5  # s within which Stop acts, unless a step has said that it takes longer
POINT_TIME = 1e-3  # s that the host leaves after a waveform point, or a job with no reply
SERIES_RESISTORS = (0.0, 1e3, 1e4, 1e5, 1e6)


class Cell(NamedTuple):
    word: int
    bit: int

    def __str__(self) -> str:
        return f"w{self.word}b{self.bit}"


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
    def averaging(self, read_cycles: int) -> AbstractContextManager[None]:
        """Read faster and noisier, or slower and finer, inside a `with` block."""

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
    def cycle(self, cell: Cell, positive: Train, negative: Train, cycles: int) -> Floats:
        """Alternate two trains, the positive one first. Returns the reading after each pulse."""

    @abstractmethod
    def relax(self, cell: Cell, pulse: Pulse, batch: int, average: int, more: Callable[[Floats, Floats], bool]) -> None:
        """Read, pulse, read in batches while `more(seconds since the pulse, resistances)`, and read."""

    @abstractmethod
    def play(self, cell: Cell, steps: Sequence[Pulse]) -> Floats:
        """Apply voltages back to back, timed by the board. Returns two readings before and two after.

        A step of 0 V is a gap. At most `most_steps` fit.
        """

    @abstractmethod
    def sweep(self, cell: Cell, loop: Loop) -> None:
        """One I-V loop, read under bias, as one job."""

    @abstractmethod
    def bias(self, cell: Cell, volts: float, duration: float, reads: int) -> None:
        """Hold a voltage, and read under it."""

    @abstractmethod
    def search(self, cell: Cell, search: Search) -> list[Pulse]:
        """Let the firmware look for the switching voltages, as one job. Returns each reading's pulse."""

    @abstractmethod
    def approach(self, cell: Cell, approach: Approach) -> None:
        """Let the firmware take a cell to a resistance, as one job."""

    @abstractmethod
    def read_line(self, bit: int, words: Sequence[int]) -> float:
        """The current into a bit line, with these word lines at the read voltage. It is stored as word 0."""

    @abstractmethod
    def write_line(self, bit: int, words: Sequence[int], amplitude: float, width: float) -> Floats:
        """Pulse these cells of a bit line at once; the rest see V/2. Returns all its cells, before and after."""

    @abstractmethod
    def select(self, cell: Cell) -> None:
        """Close a cell's switches. With the routing `matrix`, that puts it on the BNCs."""

    @property
    def most_steps(self) -> int:
        return self.profile.firmware.waveform_points // 2 - 1
