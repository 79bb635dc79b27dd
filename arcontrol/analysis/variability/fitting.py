"""Weibull and log-normal laws, fitted by maximum likelihood.

Under either, the logarithm of a value has a centre and a width. scipy fits censored values too,
but gives no intervals. These come from the curvature of the likelihood and from the scatter of
whole groups' scores (the sandwich estimator), whichever is wider.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from arcontrol.analysis.variability.estimate import Estimate, student
from drivers.board import Floats

Law = Literal["weibull", "lognormal"]

_FEWEST_VALUES = 8  # with fewer, the intervals are too narrow
_FEWEST_LEVELS = 3  # on two steps of a ramp, any steep enough law fits
_SAME = 9  # decimals of a logarithm, within which two values are one level
_NUDGE = 1e-4  # of a parameter, for its derivatives
_WIDEST = 50  # of half an interval of a logarithm; a wider one says nothing


class NoFit(Exception):
    """The values cannot tell the law's parameters. Its text says why."""


@dataclass(frozen=True)
class Fit:
    """Weibull: `scale` is the 63% point and `shape` the slope β. Log-normal: median and σ of ln."""

    law: Law
    scale: Estimate
    shape: Estimate

    def text(self, unit: str = "") -> str:
        """Both parameters with their intervals."""
        if self.law == "weibull":
            return f"Weibull slope {self.shape.text()}, 63% point {self.scale.text(unit)}"
        return f"log-normal median {self.scale.text(unit)}, σ of ln {self.shape.text()}"

    def share_below(self, values: Floats) -> Floats:
        """The cumulative probability at these magnitudes."""
        width = 1 / self.shape.value if self.law == "weibull" else self.shape.value
        return np.asarray(_standard(self.law).cdf(np.log(values / self.scale.value) / width))


def fit(law: Law, lower: Floats, upper: Floats, groups: NDArray[Any]) -> Fit:
    """Each true value lies between its `lower` and its `upper`, which is inf if it was not reached.

    Values with one label in `groups` may depend on each other. Raises NoFit.
    """
    from scipy import optimize

    reached = np.log(upper[np.isfinite(upper)])
    if len(reached) < _FEWEST_VALUES:
        raise NoFit(f"it takes {_FEWEST_VALUES} values, and there are {len(reached)}")
    if len(np.unique(reached.round(_SAME))) < _FEWEST_LEVELS:
        raise NoFit(f"the values take fewer than {_FEWEST_LEVELS} levels")

    # In these units both parameters are near 0, whatever the quantity.
    origin = reached.mean()
    unit = reached.std()
    with np.errstate(all="ignore"):
        bounds = np.column_stack([np.log(lower), np.log(upper)])
        likelihood = _Likelihood(_standard(law), (bounds - origin) / unit)
        best = optimize.minimize(lambda at: -likelihood(at).mean(), [0, 0.5], method="Nelder-Mead")
        reach = _half_intervals(likelihood, best.x, groups, len(reached)) * [unit, 1]
    if not best.success or not (reach < _WIDEST).all():
        raise NoFit("the values do not settle its parameters")

    log_width = best.x[1] + math.log(unit)
    log_shape = -log_width if law == "weibull" else log_width
    return Fit(law, _around(origin + unit * best.x[0], reach[0]), _around(log_shape, reach[1]))


def _standard(law: Law) -> Any:
    """The law of the logarithm, with a centre of 0 and a width of 1."""
    from scipy import stats

    return stats.gumbel_l if law == "weibull" else stats.norm


class _Likelihood:
    """Called with a centre and the logarithm of a width, it gives each value's log-likelihood."""

    def __init__(self, standard: Any, bounds: Floats) -> None:
        self._standard = standard
        self._exact = bounds[:, 0] == bounds[:, 1]
        self._values = bounds[self._exact, 0]
        self._ranges = bounds[~self._exact]

    def __call__(self, at: Floats) -> Floats:
        centre, log_width = at
        width = np.exp(log_width)
        each = np.empty(len(self._exact))
        each[self._exact] = self._standard.logpdf((self._values - centre) / width) - log_width
        if len(self._ranges):
            past_lower, past_upper = self._standard.logsf((self._ranges - centre) / width).T
            each[~self._exact] = past_lower + np.log(-np.expm1(past_upper - past_lower))
        return np.where(np.isnan(each), -np.inf, each)

    def scores(self, at: Floats) -> Floats:
        """Its slope along each parameter, with a column for each value."""
        return np.array([self(at + h) - self(at - h) for h in _NUDGE * np.eye(2)]) / (2 * _NUDGE)

    def curvature(self, at: Floats) -> Floats:
        """The observed information of all the values."""
        falls = [self.scores(at - h) - self.scores(at + h) for h in _NUDGE * np.eye(2)]
        return np.asarray(np.sum(falls, axis=2) / (2 * _NUDGE))


def _half_intervals(
    likelihood: _Likelihood, best: Floats, groups: NDArray[Any], reached: int
) -> Floats:
    curvature = likelihood.curvature(best)
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature).min() <= 0:
        return np.full(2, np.inf)
    covariance = np.linalg.inv(curvature)
    freedom = reached - 2
    independent = student(freedom) * np.sqrt(np.diag(covariance) * reached / freedom)

    _, member = np.unique(groups, return_inverse=True)
    count = member.max() + 1
    if count == 1:
        return np.asarray(independent)
    pulls = covariance @ [np.bincount(member, score) for score in likelihood.scores(best)]
    grouped = student(count - 1) * np.sqrt((pulls**2).sum(axis=1) * count / (count - 1))
    return np.asarray(np.maximum(independent, grouped))


def _around(logarithm: float, reach: float) -> Estimate:
    return Estimate(math.exp(logarithm), math.exp(logarithm - reach), math.exp(logarithm + reach))
