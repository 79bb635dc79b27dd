"""From the readings of a playback to its detections. The waveform and the truth have no part."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from protocols.core import Floats, Readings
from protocols.neural.bins import Flags
from protocols.neural.detecting.notes import END, START


@dataclass(frozen=True)
class Levels:
    """The mean ln R at each edge between bins; NaN where there is no such reading."""

    ends: Floats  # as the bin before the edge ended
    starts: Floats  # as the bin after it started, if the cell was read again

    @classmethod
    def of(cls, readings: Readings, logs: Floats) -> Self:
        """`logs` has the ln R of each reading."""
        edges = readings.where(stage=END).index.max(initial=0) + 1
        return cls(
            ends=_mean_at_each_edge(readings, logs, END, edges),
            starts=_mean_at_each_edge(readings, logs, START, edges),
        )

    @property
    def ohms_before(self) -> Floats:
        """The resistance at the start of each bin."""
        return np.exp(self._before)

    @property
    def changes(self) -> Floats:
        """ΔR/R over each bin."""
        return np.expm1(self.ends[1:] - self._before)

    @property
    def _before(self) -> Floats:
        latest = np.where(np.isnan(self.starts), self.ends, self.starts)
        return latest[:-1]


@dataclass(frozen=True)
class Bins:
    """What each bin did to the cell, and the band within which that is taken for noise."""

    before: Floats  # the resistance at the start of each
    changes: Floats  # ΔR/R, less what relaxation explains
    band: tuple[float, float]  # of ΔR/R; one side may be infinite

    @property
    def detected(self) -> Flags:
        """Which bins lie outside the band."""
        low, high = self.band
        return (self.changes < low) | (self.changes > high)

    @property
    def evidence(self) -> Floats:
        """Larger for a bin that a wider band would still detect."""
        low, high = self.band
        if math.isinf(low):
            return np.nan_to_num(self.changes)
        if math.isinf(high):
            return np.nan_to_num(-self.changes)
        centre = (low + high) / 2
        return np.nan_to_num(np.abs(self.changes - centre))


def _mean_at_each_edge(readings: Readings, logs: Floats, stage: int, edges: int) -> Floats:
    edge = readings.index
    used = (readings.records["stage"] == stage) & np.isfinite(logs) & (edge < edges)
    sums = np.bincount(edge[used], weights=logs[used], minlength=edges)
    counts = np.bincount(edge[used], minlength=edges)
    return np.asarray(sums / np.where(counts, counts, np.nan))
