"""What the host does with no devices: clustering, and template matching to score against."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from protocols.core import Floats
from protocols.neural.bins import Integers
from protocols.neural.signal import Signal

# How much of a spike is cut out, around its peak.
AHEAD = 0.8e-3  # s
BEHIND = 1.6e-3  # s

_COMPONENTS = 3  # of a waveform, on which software sorts it
_RUNS = 20  # of k-means from other starts, since one run may end in a poor optimum
_TEMPLATES = 3  # a recording's own number of units is not known
_CANDIDATE = 0.8  # of the signal's level; lower, so that a template can find what that misses
_LEAST_SIZE = 0.7  # of a template; from 0.5 on, it fits better than no spike at all

# Finding the number of units.
_MOST_UNITS = 8
_FEWEST_SPIKES = 8  # of a unit; fewer may lie close together by chance
_APART = 4.0  # standard deviations; the halves of one cluster are 2.7 apart, or 3.5 if it is flat


class Confusion(NamedTuple):
    """How clusters match true units."""

    matrix: Integers  # units down and clusters across, ordered to put the most on the diagonal
    right: int  # the spikes whose cluster is their unit's best match


def cluster(features: Floats, count: int | None) -> Integers:
    """By seeded k-means. Clusters count from 0, the one nearest the origin first.

    With no `count`, they are the most that all stand apart from each other.
    """
    if count is None:
        tried = (cluster(features, number) for number in range(_MOST_UNITS, 0, -1))
        return next(labels for labels in tried if _stand_apart(features, labels))
    count = min(count, len(np.unique(features, axis=0)))
    if count < 2:
        return np.zeros(len(features), int)

    from sklearn.cluster import KMeans

    k_means = KMeans(count, n_init=_RUNS, random_state=0).fit(features)
    nearest_first = np.argsort(np.linalg.norm(k_means.cluster_centers_, axis=1))
    ranks = np.argsort(nearest_first)
    return np.asarray(ranks[k_means.labels_])


def _stand_apart(features: Floats, labels: Integers) -> bool:
    """Whether every two clusters have a gap between them, along the line through their centres."""
    clusters = [features[labels == label] for label in np.unique(labels)]
    for first, second in combinations(clusters, 2):
        if min(len(first), len(second)) < _FEWEST_SPIKES:
            return False
        line = first.mean(axis=0) - second.mean(axis=0)
        scatter = np.sqrt(((first @ line).var() + (second @ line).var()) / 2)
        if line @ line < _APART * scatter:
            return False
    return True


def principal_components(rows: Floats, most: int) -> Floats:
    """Where each row lies along the few directions in which the rows differ most."""
    from sklearn.decomposition import PCA

    pca = PCA(min(most, *rows.shape), svd_solver="full")  # the exact solver, which draws no lots
    with np.errstate(invalid="ignore"):  # equal rows have no variance to share out
        return np.asarray(pca.fit(rows).transform(rows))


def sort_in_software(waveforms: Floats, count: int | None) -> Integers:
    """Each waveform's cluster, by principal components and k-means."""
    return cluster(principal_components(waveforms, _COMPONENTS), count)


def waveforms(signal: Signal, at: Floats | Integers) -> Floats:
    """A row of samples for each of these peaks, which may lie between two samples."""
    ahead = round(AHEAD * signal.rate)
    behind = round(BEHIND * signal.rate)
    whole = np.floor(at).astype(int)
    rows = np.array([signal.around(peak, ahead, behind + 1) for peak in whole.tolist()])
    beyond = (at - whole)[:, None]
    return np.asarray((1 - beyond) * rows[:, :-1] + beyond * rows[:, 1:])


def match_templates(signal: Signal) -> Integers:
    """The peaks that fit one of a few templates, which are made from the clear spikes."""
    clear = signal.clear_spikes(AHEAD, BEHIND)
    if len(clear) < _TEMPLATES:
        return np.empty(0, int)
    labels = sort_in_software(clear, _TEMPLATES)
    templates = np.array([np.median(clear[labels == n], axis=0) for n in np.unique(labels)])
    energies = (templates**2).sum(axis=1)
    found = []
    for block in signal.blocks(_CANDIDATE * signal.level):
        candidates = signal.cut(block.samples, block.peaks, AHEAD, BEHIND)
        sizes = candidates @ templates.T / energies  # each template's least-squares scale
        fits = (sizes > _LEAST_SIZE).any(axis=1)
        found.append(block.first + block.peaks[fits])
    return np.concatenate(found)


def confusion(found: Integers, true: Integers) -> Confusion:
    """From each spike's cluster and its true unit. Both count from 0."""
    from scipy.optimize import linear_sum_assignment

    unit_count = true.max(initial=0) + 1
    cluster_count = found.max(initial=0) + 1
    matrix = np.zeros((unit_count, cluster_count), int)
    np.add.at(matrix, (true, found), 1)
    units, matched = linear_sum_assignment(-matrix)
    unmatched = [n for n in range(cluster_count) if n not in matched]
    return Confusion(matrix[:, [*matched, *unmatched]], int(matrix[units, matched].sum()))
