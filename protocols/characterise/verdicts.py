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
_ACROSS_A_VOLLEY = (
    2.0  # with 1/f noise, two volleys' levels differ by about this many times the noise of one read
)
_LEAST_CONTRAST = 3.0
_EVEN = 5  # a weak cell's largest swing is at most this many times its least
_WENT_OPEN = 10  # times its earlier resistance
_HIGHEST = 1e12  # Ω; what an infinite reading counts as


class Verdict(NamedTuple):
    label: str
    reason: str


@dataclass(frozen=True)
class Volleys:
    assessments: Floats  # a row for each volley, the positive one first

    @cached_property
    def levels(self) -> list[float]:
        return [level(volley) for volley in self.assessments]

    @cached_property
    def swings(self) -> Floats:
        """Of ln R. A cell that switches, in either direction, makes them all of one sign."""
        steps = np.diff(logarithm(np.minimum(self.levels, _HIGHEST)))
        return np.asarray(steps * (-1) ** np.arange(len(steps)))

    @property
    def regular(self) -> bool:
        return bool(abs(np.sign(self.swings).sum()) == len(self.swings))

    @cached_property
    def read_noise(self) -> float:
        """Each volley's own slope is taken off, since a slow cell is still moving in it."""
        steps = np.diff(logarithm(self.assessments))
        if steps.shape[1] > 1:
            steps = np.diff(steps) / math.sqrt(3)
        return math.sqrt(mean(steps**2) / 2)

    @property
    def contrast(self) -> float:
        least = float(np.abs(self.swings).min())
        if least and not self.read_noise:
            return math.inf
        return ratio(least, _ACROSS_A_VOLLEY * self.read_noise)

    def states(self) -> tuple[float, float]:
        """The mean readings after the positive volleys, and after the negative ones."""
        return _state(self.assessments[0::2]), _state(self.assessments[1::2])


@dataclass(frozen=True)
class Rules:
    r_crosstalk: float
    r_short: float
    min_window: float

    def dead(self, start: float, end: float) -> Verdict | None:
        if end < self.r_short:
            if start >= max(self.r_short, 2 * end):
                return Verdict("damaged", f"it was shorted by the test, from {show(start, 'Ω', 3)}")
            return Verdict("shorted", f"it reads {show(end, 'Ω', 3)}")
        if end <= self.r_crosstalk:
            return None
        if start < self.r_crosstalk and not end < _WENT_OPEN * start:
            return Verdict("damaged", f"it went open, from {show(start, 'Ω', 3)}")
        return Verdict(
            "open", f"it reads above {show(self.r_crosstalk, 'Ω')}, so it is open or not yet formed"
        )

    def judge(self, start: float, volleys: Volleys) -> Verdict:
        levels = volleys.levels
        if not all(ohms > 0 for ohms in levels):
            return Verdict("unreadable", "a volley gave no valid reading")
        follows = volleys.regular and not volleys.contrast < _LEAST_CONTRAST
        if min(levels) > self.r_crosstalk and follows:
            return Verdict(
                "cross-talk", f"it changes, but never reads below {show(self.r_crosstalk, 'Ω')}"
            )
        if min(levels) > self.r_crosstalk or levels[-1] < self.r_short:
            dead = self.dead(start, levels[-1])
            assert dead
            return dead
        if levels[-1] > max(self.r_crosstalk, _WENT_OPEN * levels[-3]):
            return Verdict("damaged", "it went open during the test")
        least = float(np.abs(volleys.swings).min())
        most = float(np.abs(volleys.swings).max())
        if follows and least >= math.log(self.min_window):
            return Verdict(
                "switching", f"every volley changes it {math.exp(least):.2f}-fold or more"
            )
        if follows and _EVEN * least > most:
            return Verdict("weak", f"one volley changes it by only {math.expm1(least):.1%}")
        if most >= math.log(self.min_window):
            return Verdict(
                "erratic", f"it changed {math.exp(most):.2f}-fold, but not clearly in every volley"
            )
        return Verdict("stuck", "its readings do not follow the volleys")


def _state(ohms: Floats) -> float:
    return mean(ohms) if len(finite(ohms)) else math.inf
