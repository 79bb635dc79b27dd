"""Where each spike is cut, chosen with no labels.

A rule that takes now one lobe of a unit and now another splits that unit in two. So several rules
are tried, and the one that leaves the least spread within clusters is kept.
"""

from typing import NamedTuple

import numpy as np

from protocols.core import Floats
from protocols.neural.bins import Integers
from protocols.neural.signal import Signal
from protocols.neural.software import cluster, waveforms

_REACH = 1e-3  # s on each side of a spike's first strong lobe, in which its others lie
_LOBE = 0.3e-3  # s on each side of a lobe's top, which holds the upper half of a broad one
_SURVEYED = 500  # spikes, spread over the recording, choose the rule
_COUNTS_TRIED = (2, 3, 4, 5)  # of clusters, if the number of units is not given
_QUIET = 3  # times the noise; what is lower has no weight in a spike's centre


class Aligned(NamedTuple):
    """The sample at which each spike is cut, and the name of the rule that gave it."""

    rule: str
    peaks: Floats


def candidates(signal: Signal, first_strong: Integers) -> dict[str, Floats]:
    """Each rule's places, by its name. They lie between samples, or rounding would split units."""
    reach = round(_REACH * signal.rate)
    near = np.array([signal.around(peak, reach, reach + 1) for peak in first_strong.tolist()])
    lobe = _LOBE * signal.rate
    loud = np.maximum(np.abs(near) - _QUIET * signal.noise, 0)
    places = {
        "first strong lobe": _middle_of_lobe(near, np.full(len(near), reach), lobe),
        "tallest lobe": _middle_of_lobe(near, np.abs(near).argmax(axis=1), lobe),
        "trough": _middle_of_lobe(near, near.argmin(axis=1), lobe),
        "crest": _middle_of_lobe(near, near.argmax(axis=1), lobe),
        "centre": _centre(loud**2, np.full(len(near), reach)),
    }
    return {
        rule: np.clip(first_strong - reach + place, 0, signal.length - 1)
        for rule, place in places.items()
    }


def _middle_of_lobe(rows: Floats, tops: Integers, reach: float) -> Floats:
    """The centre of the upper half of the lobe that has each top."""
    top = rows[np.arange(len(rows)), tops][:, None]
    above_half = np.maximum(rows * np.sign(top) - np.abs(top) / 2, 0)
    nearby = np.abs(np.arange(rows.shape[1]) - tops[:, None]) <= reach
    return _centre(above_half * nearby, tops)


def _centre(weights: Floats, otherwise: Integers) -> Floats:
    totals = weights.sum(axis=1)
    centres = weights @ np.arange(weights.shape[1]) / np.where(totals, totals, 1)
    return np.where(totals, centres, otherwise)


def align(signal: Signal, first_strong: Integers, units: int | None) -> Aligned:
    """By the rule under which the waveforms form the tightest clusters."""
    tried = candidates(signal, first_strong)
    stride = -(-len(first_strong) // _SURVEYED)
    counts = [units] if units else _COUNTS_TRIED

    def looseness(rule: str) -> float:
        shapes = waveforms(signal, tried[rule][::stride]) / signal.level
        return float(np.prod([_spread_within(shapes, count) for count in counts]))

    best = min(tried, key=looseness)
    return Aligned(best, tried[best])


def _spread_within(shapes: Floats, count: int) -> float:
    """The squared distance of the spikes from their clusters' means, summed."""
    labels = cluster(shapes, count)
    clusters = [shapes[labels == label] for label in np.unique(labels)]
    return float(sum(((own - own.mean(axis=0)) ** 2).sum() for own in clusters))
