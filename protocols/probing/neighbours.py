"""What the cells of a step have shown so far, and how far that lets the next one be taken."""

import math
from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

import numpy as np

from protocols.probing.search import LOWEST, POLARITIES, QUICK_REST, Finding, Ladder

HEADROOM = 1.35  # enough for a cell 25% above the median to switch well; breakdown starts at 1.6 times the median
REST = 2.0  # s; a cell that is not a quarter of the way back by then counts as non-volatile
GROWTH = 0.08  # from one round to the next, where no more precision is needed
_LEAST = 0.02  # of ln R in one train
_QUORUM = 3  # cells that must have switched for their median to stand for the chip
_FEW = 1.15  # on the ceiling, while fewer have
_SIGMAS = 2.5  # a chip that spreads widely gets a ceiling this far out, which leaves one cell in 160 beyond it
_RESERVE = 1.2  # on the ceiling, for a cell that is known to be alive
_SUSPICIOUS = 0.1  # silent cells for each that switched
_WIDE = 0.14  # standard deviation of the onsets' logarithms
_UNDER_BREAKDOWN = 0.8  # of the voltage that broke cells
_JUST_UNDER_BREAKDOWN = 0.9  # if others have switched, and need the room
_UPPER = 85  # percentile of the onsets
_JUST_BEYOND = 1.27  # times that
_TO_SHOW = 1.07  # times its threshold, before a cell's response shows
_MOST_BEYOND = (
    1.1  # V past the median, at the usual headroom; TiOx cells near 3 V begin to fail from there
)
_BELOW = 0.9  # of the median: where a search starts
_VOLATILE_SHARE = 0.25  # of the cells that switched; with more, each cell gets the whole rest
_REMEMBERED = 200  # cells


def ceiling_above(onsets: Sequence[float], headroom: float) -> float:
    """How far a cell is taken, given the magnitudes at which its neighbours acted."""
    if not onsets:
        return math.inf
    if len(onsets) < _QUORUM:
        return _FEW * headroom * median(onsets)
    # The spread of a few cells is uncertain, and too high a ceiling is the worse error: one standard error comes off.
    sigma = float(np.log(onsets).std(ddof=1)) * (1 - 1 / math.sqrt(2 * (len(onsets) - 1)))
    return median(onsets) * headroom * max(1.0, _TO_SHOW * math.exp(_SIGMAS * sigma) / HEADROOM)


class Neighbours:
    """It starts from the notes of the step's pilots, and grows as cells are found to switch."""

    def __init__(self, headroom: float = HEADROOM, notes: Mapping[str, Any] | None = None) -> None:
        self.headroom = headroom
        self.notes = notes or {}
        self.breakdown: float = self.notes.get(
            "under_breakdown", math.inf
        )  # a voltage below that which broke pilots
        self._onsets: list[list[float]] = np.reshape(self.notes.get("onsets", ()), (-1, 2)).tolist()
        self._volatile: list[bool] = list(self.notes.get("volatile", ()))
        self._silent = 0  # cells that conduct, and did not respond
        self._broken: list[Finding] = []

    def as_notes(self) -> dict[str, Any]:
        return {
            "onsets": self._onsets,
            "volatile": self._volatile,
            "under_breakdown": self.breakdown,
        }

    def add(self, finding: Finding) -> None:
        self._silent += finding.behaviour == "no response"
        if math.isfinite(finding.broke_at):
            self._note_breakdown(finding)
        if finding.switches:
            onsets = [finding.onsets.get(sign) or finding.onsets[-sign] for sign in POLARITIES]
            self._onsets = [*self._onsets[-_REMEMBERED:], onsets]
            self._volatile = [*self._volatile[-_REMEMBERED:], finding.behaviour == "volatile"]

    def _note_breakdown(self, finding: Finding) -> None:
        """One cell may have been frail, and one that reads open may only be in a very high state."""
        self._broken.append(finding)
        shorted = any(broken.behaviour == "shorted" for broken in self._broken)
        if len(self._broken) >= max(self._silent, 2) and (shorted or self.known):
            share = _JUST_UNDER_BREAKDOWN if self.known else _UNDER_BREAKDOWN
            self.breakdown = min(
                self.breakdown, share * median(broken.broke_at for broken in self._broken)
            )

    @property
    def known(self) -> bool:
        return bool(self._onsets)

    @property
    def quorate(self) -> bool:
        return len(self._onsets) >= _QUORUM

    @property
    def typical(self) -> float:
        """The median magnitude that made a cell switch both ways."""
        return median(map(max, self._onsets)) if self.known else math.inf

    @property
    def ceiling(self) -> float:
        onsets = sorted(map(max, self._onsets))
        ceiling = ceiling_above(onsets, self.headroom)
        if (
            self.quorate
            and self._silent > _SUSPICIOUS * len(onsets)
            and np.log(onsets).std() > _WIDE
        ):
            # On a chip that spreads this widely, the silent cells may have been only just beyond the ceiling.
            ceiling = max(ceiling, _JUST_BEYOND * float(np.percentile(onsets, _UPPER)))
        farthest = self.typical + _MOST_BEYOND * (self.headroom - 1) / (HEADROOM - 1)
        return round(min(ceiling, farthest, self.breakdown), 3)

    def ceiling_of(self, alive: bool) -> float:
        """A cell that one polarity has moved has another threshold, which lies below its breakdown."""
        if not alive:
            return self.ceiling
        return round(min(_RESERVE * self.ceiling, self.breakdown), 3)

    def ladder(
        self,
        top: float,
        growth: float = GROWTH,
        least: float = _LEAST,
        lowest: float = LOWEST,
        rest: float = REST,
    ) -> Ladder:
        """For the next cell: from below what switched the others, to not far beyond it."""
        reserve = min(top, self.ceiling_of(alive=True))
        top = min(top, self.ceiling)
        if not self.known:
            return Ladder(dict.fromkeys(POLARITIES, lowest), top, growth, least, rest)
        # The lowest quarter, since the onsets of searches that start here can only be higher.
        starts = np.minimum(
            _BELOW * np.median(self._onsets, axis=0), np.percentile(self._onsets, 25, axis=0)
        )
        start = {
            sign: max(round(volts, 3), lowest)
            for sign, volts in zip(POLARITIES, starts.tolist(), strict=True)
        }
        if np.mean(self._volatile) <= _VOLATILE_SHARE:
            rest = min(rest, QUICK_REST)
        return Ladder(start, top, growth, least, rest, alone=False, reserve=reserve)
