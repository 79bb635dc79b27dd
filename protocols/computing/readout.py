"""The linear read-out that the host trains for a forecast."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from protocols.core import Floats

_RIDGE_PENALTIES = np.geomspace(1e-10, 1e-2, 17)  # to choose from, times the strongest mode's power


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
