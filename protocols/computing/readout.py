"""The read-outs that the host trains."""

from collections.abc import Callable

import numpy as np

from protocols.core import Floats
from protocols.neural.bins import Integers


def standardiser(features: Floats) -> Callable[[Floats], Floats]:
    middle, spread = features.mean(0), features.std(0)
    return lambda values: np.asarray((values - middle) / np.where(spread > 1e-12, spread, 1))


def logistic(
    features: Floats, labels: Integers, penalty: float = 3.0
) -> Callable[[Floats], Integers]:
    """Multinomial logistic regression on standardised features."""
    from scipy.optimize import minimize
    from scipy.special import log_softmax

    scale, wanted = standardiser(features), np.eye(labels.max() + 1)[labels]
    inputs = np.column_stack([scale(features), np.ones(len(features))])

    def loss(flat: Floats) -> tuple[float, Floats]:
        weights = flat.reshape(inputs.shape[1], -1)
        logs = log_softmax(inputs @ weights, axis=1)
        slope = inputs.T @ (np.exp(logs) - wanted) + penalty * weights
        return -(logs * wanted).sum() + penalty * (flat @ flat) / 2, slope.ravel()

    found = minimize(
        loss, np.zeros(inputs.shape[1] * wanted.shape[1]), method="L-BFGS-B", jac=True, tol=1e-6
    ).x
    weights = found.reshape(inputs.shape[1], -1)
    return lambda values: np.asarray((scale(values) @ weights[:-1] + weights[-1]).argmax(1))


def cross_validate(features: Floats, labels: Integers, folds: int) -> Integers:
    """Each sample's label as predicted by a read-out that never saw it. Every fold has its share of each label."""
    fold, predicted = np.empty(len(labels), int), np.zeros(len(labels), int)
    fold[np.lexsort((np.random.default_rng(0).random(len(labels)), labels))] = (
        np.arange(len(labels)) % folds
    )
    for held in (fold == number for number in np.unique(fold)):
        predicted[held] = logistic(features[~held], labels[~held])(features[held])
    return predicted


def ridge(features: Floats, targets: Floats) -> Callable[[Floats], float]:
    """Linear regression, whose penalty is chosen by the error on each sample when it is left out."""
    scale, middle = standardiser(features), targets.mean()
    inputs = scale(features)
    powers, modes = np.linalg.eigh(inputs @ inputs.T)
    powers, projected = np.maximum(powers, 0), modes.T @ (targets - middle)

    def left_out(penalty: float) -> float:
        errors = modes @ (projected / (powers + penalty)) / (modes**2 @ (1 / (powers + penalty)))
        return float(errors @ errors)

    penalty = min(np.geomspace(1e-10, 1e-2, 17) * max(powers[-1], 1), key=left_out)
    weights = inputs.T @ (modes @ (projected / (powers + penalty)))
    return lambda values: float(scale(values) @ weights + middle)
