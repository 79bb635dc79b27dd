"""What carries steps out, and how pieces are packed into its sequences."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from drivers.arc_two.mapping import Mapping
from drivers.arc_two.pieces import Currents, Piece, Wanted
from drivers.arc_two.settings import ArcTwoSettings
from drivers.arc_two.steps import (
    MOST_INSTRUCTIONS,
    Sample,
    Step,
    check,
    durations,
    instructions,
)


class Instrument(ABC):
    """The board behind the library, or the emulator. A failure is raised as LinkError."""

    emulated = False

    def check(self, settings: ArcTwoSettings) -> None:  # noqa: B027 (the emulator needs nothing)
        """Raise InputError if the profile lacks what it needs. It opens nothing."""

    @abstractmethod
    def open(self, settings: ArcTwoSettings, mapping: Mapping) -> str:
        """Connect, and set every channel to 0 V before anything else. Gives a version."""

    @abstractmethod
    def run(self, steps: Sequence[Step]) -> list[Currents]:
        """One sequence, to its end. Gives the currents of each Sample."""

    @abstractmethod
    def close(self) -> None:
        """Leave every channel at 0 V, and let go. It must not fail."""

    def confirm(self) -> None:  # noqa: B027 (the emulator is never gone)
        """Raise if it is gone."""

    def now(self) -> float:
        """Seconds on a clock that never runs backwards."""
        return time.perf_counter()

    def sleep(self, seconds: float) -> None:
        """Let time pass on that clock."""
        time.sleep(seconds)


class Made(NamedTuple):
    """A reading that was made."""

    wanted: Wanted
    ohms: float
    at: float  # on the instrument's clock; computed, since the board reports no times


def carry_out(instrument: Instrument, pieces: Iterable[Piece]) -> Iterator[Made]:
    """In as few sequences as fit. The board waits for the host only between pieces, at 0 V."""
    together: list[Piece] = []
    used = 0
    for piece in pieces:
        needed = instructions(piece.steps)
        if together and used + needed > MOST_INSTRUCTIONS:
            yield from _as_one_sequence(instrument, together)
            together = []
            used = 0
        together.append(piece)
        used += needed
    if together:
        yield from _as_one_sequence(instrument, together)


def _as_one_sequence(instrument: Instrument, pieces: Sequence[Piece]) -> Iterator[Made]:
    steps = [step for piece in pieces for step in piece.steps]
    check(steps)
    started = instrument.now()
    currents = instrument.run(steps)
    ended = instrument.now()

    ends = zip(steps, accumulate(durations(steps)), strict=True)
    times = [min(started + nanos / 1e9, ended) for step, nanos in ends if isinstance(step, Sample)]
    first = 0  # of the piece's samples, among the sequence's
    for piece in pieces:
        count = sum(isinstance(step, Sample) for step in piece.steps)
        own = currents[first : first + count]
        for wanted in piece.wanted:
            yield Made(wanted, wanted.ohms(own), times[first + wanted.samples[-1]])
        first += count
