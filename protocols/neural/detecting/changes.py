"""From the readings of a playback to its detections. The waveform and the truth have no part."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from protocols.core import Floats, Readings
from protocols.neural.bins import Flags
from protocols.neural.detecting.notes import END, SHAM_END, START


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
            ends=mean_by_index(readings, logs, END, edges),
            starts=mean_by_index(readings, logs, START, edges),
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
    sham_changes: Floats  # likewise, over the bins of the sham pass

    @property
    def detected(self) -> Flags:
        """Which bins lie outside the band."""
        return self._outside(self.changes)

    @property
    def sham_detected(self) -> Flags:
        """Which bins of the sham pass do."""
        return self._outside(self.sham_changes)

    def _outside(self, changes: Floats) -> Flags:
        low, high = self.band
        return (changes < low) | (changes > high)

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


def sham_changes(readings: Readings, logs: Floats) -> Floats:
    """ΔR/R over each bin of the sham pass, if there was one."""
    edges = readings.where(stage=SHAM_END).index.max(initial=0) + 1
    return np.expm1(np.diff(mean_by_index(readings, logs, SHAM_END, edges)))


def mean_by_index(readings: Readings, logs: Floats, stage: int, edges: int) -> Floats:
    """The mean of `logs` over the readings of a stage, for each index below `edges`."""
    edge = readings.index
    used = (readings.records["stage"] == stage) & np.isfinite(logs) & (edge < edges)
    sums = np.bincount(edge[used], weights=logs[used], minlength=edges)
    counts = np.bincount(edge[used], minlength=edges)
    return np.asarray(sums / np.where(counts, counts, np.nan))
