"""What the host does with no devices: clustering, and template matching to score against."""

import warnings

import numpy as np

from protocols.core import Floats
from protocols.neural.bins import Integers
from protocols.neural.signal import Signal, peaks

_BEFORE, _AFTER = 0.8e-3, 1.6e-3  # s of a spike around its peak


def cluster(features: Floats, count: int) -> Integers:
    """The best of 20 seeded runs of k-means. Clusters count from 0, the one nearest the origin first."""
    from scipy.cluster.vq import kmeans2

    count = min(count, len(np.unique(features, axis=0)))
    if count < 2:
        return np.zeros(len(features), int)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of an empty cluster, in a run that then loses
        runs = [kmeans2(features, count, 20, minit="++", seed=seed) for seed in range(20)]
    centres, labels = min(runs, key=lambda run: ((features - run[0][run[1]]) ** 2).sum())
    return np.asarray(np.argsort(np.argsort(np.linalg.norm(centres, axis=1)))[labels])


def sort_in_software(waveforms: Floats, count: int) -> Integers:
    """Three principal components, and k-means."""
    centred = waveforms - waveforms.mean(0)
    return cluster(centred @ np.linalg.svd(centred, full_matrices=False)[2][:3].T, count)


def waveforms(signal: Signal, at: Integers) -> Floats:
    return np.array(
        [
            signal.around(n, round(_BEFORE * signal.rate), round(_AFTER * signal.rate))
            for n in at.tolist()
        ]
    )


def match_templates(signal: Signal) -> Integers:
    """Peaks at which one of three templates, made from the clear spikes, fits better than no spike at all."""
    clear = signal.cut(
        signal.survey, peaks(signal.survey, 1.25 * signal.level, signal.rate), _BEFORE, _AFTER
    )
    if len(clear) < 3:
        return np.empty(0, int)
    labels = sort_in_software(clear, 3)
    templates = np.array([np.median(clear[labels == n], 0) for n in np.unique(labels)])
    found = []
    for first, own, samples in signal.blocks(round(0.01 * signal.rate)):
        at = peaks(samples, 0.8 * signal.level, signal.rate)
        at = at[(at >= own.start) & (at < own.stop)]
        sizes = signal.cut(samples, at, _BEFORE, _AFTER) @ templates.T / (templates**2).sum(1)
        found.append(first + at[(sizes > 0.7).any(1)])
    return np.concatenate(found)


def confusion(found: Integers, true: Integers) -> tuple[Integers, int]:
    """True units down and clusters across, ordered to put the most on the diagonal; and how many that is."""
    from scipy.optimize import linear_sum_assignment

    matrix = np.zeros((true.max(initial=0) + 1, found.max(initial=0) + 1), int)
    np.add.at(matrix, (true, found), 1)
    rows, columns = linear_sum_assignment(-matrix)
    order = [*columns, *(n for n in range(matrix.shape[1]) if n not in columns)]
    return matrix[:, order], int(matrix[rows, columns].sum())
