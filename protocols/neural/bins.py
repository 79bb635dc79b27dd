"""Bins, noise bands and scores, after Gupta (2018), sections 4.3 and 5.3."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocols.core import Floats, finite, ratio

Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]


def read_points(length: int, batch: int, size: int) -> Integers:
    """After how many samples the cell is read. A batch's end and the next one's start are both read."""
    points: list[int] = []
    for start in range(0, length, batch):
        end = min(start + batch, length)
        points += [*range(start, end, size), end]
    return np.array(points)


def noise_band(noise: Floats, sigmas: float, volatile: bool) -> tuple[float, float]:
    """The range of ΔR/R that is no detection.

    A volatile cell is always on its way back up, so only the falls among its noise samples count,
    and only a fall is a detection.
    """
    samples = finite(noise)
    if volatile:
        falls = -samples[samples < 0]
        return -(falls.mean() + sigmas * falls.std()) if len(falls) else 0.0, math.inf
    if len(samples) < 2:
        return math.nan, math.nan
    width = sigmas * samples.std(ddof=1)
    return samples.mean() - width, samples.mean() + width


def spiking_bins(spikes: Floats | Integers, edges: Integers) -> Flags:
    """Which bins hold a peak. `spikes` are in samples."""
    return np.diff(np.searchsorted(np.sort(np.round(spikes)), edges)) > 0


class Score(NamedTuple):
    tp: int
    fp: int
    tn: int
    fn: int

    @classmethod
    def of(cls, detected: Flags, truth: Flags) -> "Score":
        kinds = detected & truth, detected & ~truth, ~detected & ~truth, ~detected & truth
        return cls._make(int(kind.sum()) for kind in kinds)

    @property
    def tpr(self) -> float:
        return ratio(self.tp, self.tp + self.fn)

    @property
    def fpr(self) -> float:
        return ratio(self.fp, self.fp + self.tn)
