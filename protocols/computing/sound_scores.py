"""How well a reservoir's readings recognise sounds, beside two controls with no devices."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocols.computing.recognition import Integers, paired_p, recognise
from protocols.core import Floats

_CURVE = (1, 2, 3, 4, 5, 6, 10, 15, 20, 30)  # readings a cell, as in Ma (2018), fig. 4.9


class Scores(NamedTuple):
    """Of one cross-validation."""

    predicted: Integers  # with the devices
    accuracy: float
    control_accuracy: float  # from the spikes at the moments of reading
    counting_accuracy: float  # from the host's count of the spikes between those moments
    p: float  # the paired test of the devices against the control
    counting_p: float  # and against the count


@dataclass(frozen=True)
class Responses:
    """What each sound gave the cells, and what it left in them."""

    log_g: Floats  # sounds × cells × (1 + readings); the first is from before the sound
    spikes: NDArray[np.bool_]  # sounds × cells × readings × the steps before each reading
    labels: Integers

    def score(self, readings: int, fold: Integers) -> Scores:
        """From this many of each cell's readings, evenly spread and ending with its last."""
        used = _evenly_spread(readings, among=self.spikes.shape[2])
        at_readings = self.spikes[:, :, used, -1]
        so_far = self.spikes.sum(axis=-1).cumsum(axis=-1)[..., used]
        counts = np.diff(so_far, prepend=0)

        predicted = self._recognise(self._candidates(used), fold)
        right = predicted == self.labels
        control_right = self._recognise([at_readings], fold) == self.labels
        counting_right = self._recognise([counts], fold) == self.labels
        return Scores(
            predicted,
            accuracy=float(right.mean()),
            control_accuracy=float(control_right.mean()),
            counting_accuracy=float(counting_right.mean()),
            p=paired_p(right, control_right),
            counting_p=paired_p(right, counting_right),
        )

    def _candidates(self, used: Integers) -> list[Floats]:
        """ln G's rise since the sound began, its rise since the reading before, and ln G itself."""
        before = self.log_g[..., :1]
        during = self.log_g[..., 1:][..., used]
        if len(used) == 1:  # the two rises are then the same
            return [during - before, during]
        return [during - before, np.diff(during, prepend=before), during]

    def _recognise(self, candidates: list[NDArray[Any]], fold: Integers) -> Integers:
        by_sound = [features.reshape(len(fold), -1).astype(float) for features in candidates]
        return recognise([np.nan_to_num(features) for features in by_sound], self.labels, fold)


def curve_readings(reads: int) -> list[int]:
    """The numbers of readings at which the curve is worked out. The last is all of them."""
    return [count for count in _CURVE if count < reads] + [reads]


def _evenly_spread(count: int, among: int) -> Integers:
    """Indices, of which the last is the last there is."""
    ends = np.round(np.arange(1, count + 1) * among / count)
    return ends.astype(np.int64) - 1
