"""Cross-validated recognition, in which nothing is chosen on the samples that test it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocols.core import Floats

Integers = NDArray[np.int64]

_MOST_ITERATIONS = 1000  # of the logistic fit, which stops sooner once it has converged
_INNER_FOLDS = 3  # in which a training set compares the candidates; more only takes longer


def deal(labels: Integers, folds: int) -> Integers:
    """Each sample's fold, so that every fold has its share of each label.

    StratifiedKFold would refuse labels that have fewer samples than there are folds.
    """
    shuffle = np.random.default_rng(0).random(len(labels))
    by_label = np.lexsort((shuffle, labels))
    fold = np.empty(len(labels), np.int64)
    fold[by_label] = np.arange(len(labels)) % folds
    return fold


def deal_groups(groups: NDArray[Any], folds: int) -> Integers:
    """Each sample's fold, so that a group, such as a speaker's sounds, is never split."""
    _, numbers = np.unique(groups, return_inverse=True)
    return np.asarray(numbers % folds, np.int64)


def recognise(candidates: Sequence[Floats], labels: Integers, fold: Integers) -> Integers:
    """Each sample's label, by a logistic regression that never saw that sample's fold.

    Each of the `candidates` is a kind of features, samples × features. Every training set chooses
    among them by a cross-validation of its own.
    """
    predicted = np.empty_like(labels)
    for number in np.unique(fold):
        tested = fold == number
        taught = ~tested
        best = _choose([features[taught] for features in candidates], labels[taught])
        features = candidates[best]
        predicted[tested] = _predict(features[taught], labels[taught], features[tested])
    return predicted


def paired_p(first_right: NDArray[np.bool_], second_right: NDArray[np.bool_]) -> float:
    """McNemar's exact test, two-sided: whether two read-outs of the same samples differ."""
    from scipy.stats import binomtest

    only_first = int(np.sum(first_right & ~second_right))
    only_one = int(np.sum(first_right != second_right))
    if not only_one:
        return 1.0
    return float(binomtest(only_first, only_one).pvalue)


def _choose(candidates: Sequence[Floats], labels: Integers) -> int:
    """The number of the one that gets most of these samples right."""
    if len(candidates) == 1:
        return 0
    fold = deal(labels, _INNER_FOLDS)
    right = [np.sum(recognise([features], labels, fold) == labels) for features in candidates]
    return int(np.argmax(right))


def _predict(features: Floats, labels: Integers, unseen: Floats) -> Integers:
    """The penalty is scikit-learn's default, so that it has been tuned on no sounds of ours."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.preprocessing import StandardScaler

    if np.ptp(labels) == 0:  # a tiny training set may hold one label, which the library refuses
        return np.full(len(unseen), labels[0])
    scaler = StandardScaler().fit(features)
    regression = LogisticRegression(max_iter=_MOST_ITERATIONS)
    regression.fit(scaler.transform(features), labels)
    return np.asarray(regression.predict(scaler.transform(unseen)))
