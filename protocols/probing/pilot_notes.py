"""What a step's pilots hand to its other cells, and to an attempt that takes their place."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from protocols.core import READING, Notes, Readings

Kept = Mapping[str, Any]  # all the notes of a step's pilots, as the engine hands them over


@dataclass(frozen=True)
class PilotNotes(Notes):
    """One part of those notes. Each field needs a default, since no pilot may have flown yet."""

    @classmethod
    def among(cls, kept: Kept) -> Self:
        """This part of all that was kept."""
        return cls.of(Readings(np.empty(0, READING), dict(kept)))


@dataclass(frozen=True)
class UsedPilots(PilotNotes):
    """The cells that have been chosen so far. After a fault, none of them is chosen again."""

    pilots: Sequence[tuple[int, int]] = ()  # word and bit


@dataclass(frozen=True)
class Shown(PilotNotes):
    """What the pilots' searches have shown."""

    onsets: Sequence[tuple[float, float]] = ()  # positive and negative, of each that switched
    volatile: Sequence[bool] = ()  # of each of those
    under_breakdown: float = np.inf  # V; a magnitude below that which broke pilots
