"""What a cell's volleys say of it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from protocols.core import Floats, finite, level, logarithm, mean, ratio, show

VERDICTS = (
    "switching",
    "weak",
    "stuck",
    "erratic",
    "damaged",
    "shorted",
    "open",
    "cross-talk",
    "unreadable",
    "volatile",
)
# With 1/f noise, two volleys' levels differ by about this many times the noise of one read.
_ACROSS_A_VOLLEY = 2.0
_LEAST_CONTRAST = 3.0  # with less, a cell is not taken to follow its volleys
_EVEN = 5  # a weak cell's largest swing is less than this many times its least
_WENT_OPEN = 10  # times its earlier resistance: a rise that is taken for damage
_WENT_SHORT = 2  # the same, for a fall
_HIGHEST = 1e12  # Ω; what an infinite reading counts as


class Verdict(NamedTuple):
    """One of VERDICTS, and why."""

    label: str
    reason: str


@dataclass(frozen=True)
class Assessed:
    """The readings that close each volley."""

    ohms: Floats  # a row for each volley, the positive one first

    @property
    def after_positive(self) -> Floats:
        return self.ohms[0::2]

    @property
    def after_negative(self) -> Floats:
        return self.ohms[1::2]

    def states(self) -> tuple[float, float]:
        """The mean readings after the positive volleys, and after the negative ones."""
        return _state(self.after_positive), _state(self.after_negative)

    @cached_property
    def levels(self) -> list[float]:
        """The median of each volley."""
        return [level(volley) for volley in self.ohms]

    @cached_property
    def swings(self) -> Floats:
        """The steps of ln R from each volley to the next, with every second one turned over.

        A cell that switches, in either direction, thus makes them all of one sign.
        """
        logs = logarithm(np.minimum(self.levels, _HIGHEST))
        swings = np.diff(logs)
        swings[1::2] *= -1
        return swings

    @property
    def least_swing(self) -> float:
        return float(np.abs(self.swings).min())

    @property
    def largest_swing(self) -> float:
        return float(np.abs(self.swings).max())

    @cached_property
    def read_noise(self) -> float:
        """Of ln R. Each volley's own slope is taken off, since a slow cell still moves in it."""
        steps = np.diff(logarithm(self.ohms))
        if steps.shape[1] > 1:
            # A second difference has no slope, and three times the variance of a first.
            steps = np.diff(steps) / math.sqrt(3)
        return math.sqrt(mean(steps**2) / 2)

    @property
    def contrast(self) -> float:
        """The least swing, over what noise alone would make."""
        if self.least_swing != 0 and self.read_noise == 0:
            return math.inf
        return ratio(self.least_swing, _ACROSS_A_VOLLEY * self.read_noise)

    @property
    def follows(self) -> bool:
        """Whether every volley moves the cell against the one before, by more than its noise."""
        alternates = bool((self.swings > 0).all() or (self.swings < 0).all())
        # A cell whose noise is not known has a contrast of NaN, which is not held against it.
        return alternates and not self.contrast < _LEAST_CONTRAST


@dataclass(frozen=True)
class Rules:
    """The limits by which a cell is judged. `r_start` is its resistance before the first pulse."""

    r_crosstalk: float
    r_short: float
    min_window: float

    def judge(self, r_start: float, assessed: Assessed) -> Verdict:
        """The first verdict that applies."""
        levels = assessed.levels
        if not all(ohms > 0 for ohms in levels):
            return Verdict("unreadable", "a volley gave no valid reading")

        r_end = levels[-1]
        r_a_cycle_before = levels[-3]  # after the same polarity
        never_low = min(levels) > self.r_crosstalk
        if never_low and assessed.follows:
            limit = show(self.r_crosstalk, "Ω")
            return Verdict("cross-talk", f"it changes, but never reads below {limit}")
        if r_end < self.r_short:
            return self._shorted(r_start, r_end)
        if never_low:
            return self._open(r_start, r_end)
        if r_end > max(self.r_crosstalk, _WENT_OPEN * r_a_cycle_before):
            return Verdict("damaged", "it went open during the test")
        return self._by_its_swings(assessed)

    def dead(self, r_start: float, r_end: float) -> Verdict | None:
        """For a cell that ends shorted or open. None for one that conducts."""
        if r_end < self.r_short:
            return self._shorted(r_start, r_end)
        if r_end <= self.r_crosstalk:
            return None
        return self._open(r_start, r_end)

    def _by_its_swings(self, assessed: Assessed) -> Verdict:
        least = assessed.least_swing
        largest = assessed.largest_swing
        window = math.log(self.min_window)
        if assessed.follows and least >= window:
            fold = math.exp(least)
            return Verdict("switching", f"every volley changes it {fold:.2f}-fold or more")
        if assessed.follows and largest < _EVEN * least:
            return Verdict("weak", f"one volley changes it by only {math.expm1(least):.1%}")
        if largest >= window:
            fold = math.exp(largest)
            return Verdict(
                "erratic", f"it changed {fold:.2f}-fold, but not clearly in every volley"
            )
        return Verdict("stuck", "its readings do not follow the volleys")

    def _shorted(self, r_start: float, r_end: float) -> Verdict:
        if r_start >= max(self.r_short, _WENT_SHORT * r_end):
            return Verdict("damaged", f"it was shorted by the test, from {show(r_start, 'Ω', 3)}")
        return Verdict("shorted", f"it reads {show(r_end, 'Ω', 3)}")

    def _open(self, r_start: float, r_end: float) -> Verdict:
        rose_far = not r_end < _WENT_OPEN * r_start  # an open cell may read NaN
        if r_start < self.r_crosstalk and rose_far:
            return Verdict("damaged", f"it went open, from {show(r_start, 'Ω', 3)}")
        limit = show(self.r_crosstalk, "Ω")
        return Verdict("open", f"it reads above {limit}, so it is open or not yet formed")


def _state(ohms: Floats) -> float:
    if not len(finite(ohms)):
        return math.inf
    return mean(ohms)
