"""A volatile cell's relaxation during a playback, which must not be taken for a change."""

import numpy as np

from protocols.core import Floats, Readings, spread
from protocols.neural.bins import Flags

_LEAST_READINGS = 10  # with fewer, nothing is fitted
_OUTLIER = 5  # standard deviations; a step further from the first fit is left out of the second


def relaxation(readings: Readings, logs: Floats) -> Floats:
    """How far ln R has relaxed by each reading.

    The rate of relaxation is taken for a line in ln R, and fitted where nothing was applied.
    """
    known = np.isfinite(logs)
    if known.sum() < _LEAST_READINGS:
        return np.zeros(len(logs))
    filled = np.interp(np.arange(len(logs)), np.flatnonzero(known), logs[known])

    # From each reading to the next: step = seconds × (a + b × level).
    steps = np.diff(filled)
    seconds = np.diff(readings.time)
    levels = (filled[1:] + filled[:-1]) / 2 - filled.mean()
    terms = np.column_stack([seconds, seconds * levels])

    idle = (readings.width[1:] == 0) & known[1:] & known[:-1]
    residuals = steps - _fitted(terms, steps, idle)
    usual = np.abs(residuals) <= _OUTLIER * spread(residuals[idle])
    relaxed = _fitted(terms, steps, idle & usual)
    return np.concatenate([[0.0], np.cumsum(relaxed)])


def _fitted(terms: Floats, steps: Floats, used: Flags) -> Floats:
    """Every step, as a least-squares fit to the `used` ones gives it."""
    coefficients, *_ = np.linalg.lstsq(terms[used], steps[used])
    return np.asarray(terms @ coefficients)
