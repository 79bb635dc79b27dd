"""The interval of a fitted slope when the noise is correlated, as that of a resting cell is.

The noise is taken for a mix of white noise and of one that wanders, from 1/f to a random walk. Each mix is
weighed by its restricted likelihood, and the slope's variance is the weighted mean of what the mixes give.
"""

import math

import numpy as np

from drivers.board import Floats

_MOST_POINTS = (
    100  # longer series are averaged in blocks; the wandering is what counts, and it is slow
)
_POWERS = (
    0.0,
    0.3,
    0.6,
    1.0,
)  # a difference's variance grows as this power of the time between; 0 is logarithmic
_WHITE = np.array(
    [0.0, *np.geomspace(0.01, 1000, 11)]
)  # its variance, over the wandering between neighbours


def slope_interval(times: Floats, x: Floats, y: Floats) -> float:
    """Half the width of the 95% interval of the least-squares slope of y against x. The times must rise."""
    from scipy.special import stdtrit

    times, x, y = (_in_blocks(values) for values in (times, x, y))
    if len(y) < 3 or not np.ptp(x):
        return math.nan
    weights = (x - x.mean()) / ((x - x.mean()) ** 2).sum()  # the slope is weights · y
    contrasts = np.linalg.qr(np.column_stack([np.ones(len(x)), x]), mode="complete")[0][
        :, 2:
    ]  # blind to the line
    if not np.abs(contrasts.T @ y).max() > 1e-12:
        return 0.0
    likelihoods, variances = [], []
    for power in _POWERS:
        wandering = _covariance(times, power)
        sizes, directions = np.linalg.eigh(contrasts.T @ wandering @ contrasts)
        expected = np.maximum(sizes, 1e-12) + _WHITE[:, None]
        scale = ((directions.T @ contrasts.T @ y) ** 2 / expected).mean(1)
        likelihoods.append(-(np.log(expected).sum(1) + len(sizes) * np.log(scale)) / 2)
        variances.append(scale * (weights @ wandering @ weights + _WHITE * (weights @ weights)))
    chances = np.exp(np.array(likelihoods) - np.max(likelihoods))
    return float(stdtrit(len(y) - 2, 0.975) * math.sqrt(np.average(variances, weights=chances)))


def _covariance(times: Floats, power: float) -> Floats:
    """Up to a constant, which no difference sees."""
    lags = np.abs(np.subtract.outer(times, times)) / max(float(np.median(np.diff(times))), 1e-9)
    return np.asarray(-(lags**power) if power else -np.log2(1 + lags))


def _in_blocks(values: Floats) -> Floats:
    if len(values) <= _MOST_POINTS:
        return values
    return np.array([block.mean() for block in np.array_split(values, _MOST_POINTS)])
