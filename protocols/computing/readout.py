"""The read-outs that the host trains."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from protocols.core import Floats

Integers = NDArray[np.int64]

_LOGISTIC_PENALTY = 3.0  # on the squared weights: more fits less of the noise, and less detail
_MOST_ITERATIONS = 1000  # of the logistic fit, which stops sooner once it has converged
_RIDGE_PENALTIES = np.geomspace(1e-10, 1e-2, 17)  # to choose from, times the strongest mode's power


def cross_validate(features: Floats, labels: Integers, folds: int) -> Integers:
    """Each sample's label, by a logistic regression that never saw that sample."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import PredefinedSplit, cross_val_predict
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    regression = LogisticRegression(C=1 / _LOGISTIC_PENALTY, max_iter=_MOST_ITERATIONS)
    read_out = make_pipeline(StandardScaler(), regression)
    split = PredefinedSplit(_deal(labels, folds))
    return np.asarray(cross_val_predict(read_out, features, labels, cv=split))


def _deal(labels: Integers, folds: int) -> Integers:
    """Each sample's fold, so that every fold has its share of each label.

    StratifiedKFold would refuse labels that have fewer samples than there are folds.
    """
    shuffle = np.random.default_rng(0).random(len(labels))
    by_label = np.lexsort((shuffle, labels))
    fold = np.empty(len(labels), np.int64)
    fold[by_label] = np.arange(len(labels)) % folds
    return fold


@dataclass(frozen=True)
class Ridge:
    """Linear regression on standardised features, with a penalty on its weights."""

    means: Floats  # of the features
    spreads: Floats
    weights: Floats
    offset: float

    @classmethod
    def fit(cls, features: Floats, targets: Floats) -> Self:
        """The penalty is chosen by the error on each sample when it is left out."""
        from sklearn.linear_model import RidgeCV
        from sklearn.preprocessing import StandardScaler

        scaler = StandardScaler()
        inputs = scaler.fit_transform(features)
        offset = targets.mean()
        strongest_mode = np.linalg.norm(inputs, ord=2) ** 2
        penalties = _RIDGE_PENALTIES * max(strongest_mode, 1)  # above 0 even if no feature varies
        regression = RidgeCV(penalties, fit_intercept=False).fit(inputs, targets - offset)
        return cls(scaler.mean_, scaler.scale_, regression.coef_, offset)

    def predict(self, features: Floats) -> float:
        """For one sample. It runs between two pulses, so it goes without the library's checks."""
        inputs = (features - self.means) / self.spreads
        return float(inputs @ self.weights + self.offset)
