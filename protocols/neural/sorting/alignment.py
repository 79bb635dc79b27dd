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
from protocols.neural.sorting.parts import host_features

_REACH = 1e-3  # s on each side of a spike's first strong lobe, in which its others lie
_SURVEYED = 500  # spikes, spread over the recording, choose the rule
_COUNTS_TRIED = (2, 3, 4, 5)  # of clusters, if the number of units is not given
_QUIET = 3  # times the noise; what is lower has no weight in a spike's centre


class Aligned(NamedTuple):
    """The sample at which each spike is cut, and the name of the rule that gave it."""

    rule: str
    peaks: Integers


def candidates(signal: Signal, first_strong: Integers) -> dict[str, Integers]:
    """Each rule's samples, by its name."""
    reach = round(_REACH * signal.rate)
    near = np.array([signal.around(peak, reach, reach + 1) for peak in first_strong.tolist()])
    weights = np.maximum(np.abs(near) - _QUIET * signal.noise, 0) ** 2
    weights[:, reach] += np.finfo(float).tiny  # so that a spike with no weight stays where it is
    centres = (weights * np.arange(2 * reach + 1)).sum(axis=1) / weights.sum(axis=1)
    places = {
        "first strong lobe": np.full(len(near), reach),
        "tallest lobe": np.abs(near).argmax(axis=1),
        "trough": near.argmin(axis=1),
        "crest": near.argmax(axis=1),
        "centre": np.round(centres).astype(int),
    }
    return {
        rule: np.clip(first_strong - reach + place, 0, signal.length - 1)
        for rule, place in places.items()
    }


def align(signal: Signal, first_strong: Integers, units: int | None) -> Aligned:
    """By the rule under which the host's own areas form the tightest clusters."""
    tried = candidates(signal, first_strong)
    stride = -(-len(first_strong) // _SURVEYED)
    counts = [units] if units else _COUNTS_TRIED

    def looseness(rule: str) -> float:
        features = host_features(signal, waveforms(signal, tried[rule][::stride]))
        return float(np.prod([_spread_within(features, count) for count in counts]))

    best = min(tried, key=looseness)
    return Aligned(best, tried[best])


def _spread_within(features: Floats, count: int) -> float:
    """As a share of the whole spread, so that a rule gains nothing by making all spikes alike."""
    labels = cluster(features, count)
    within = sum(
        features[labels == label].var(axis=0).sum() * np.mean(labels == label)
        for label in np.unique(labels)
    )
    return float(within / (features.var(axis=0).sum() or 1))
