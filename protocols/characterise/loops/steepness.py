"""Where, on the way out, a switching is steepest and where a reset starts."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocols.characterise.loops.ways import Way, average
from protocols.core import Floats

SET = -1  # the way that ln R moves
RESET = 1
NEITHER = 0
CLEAR_WINDOW = 1.5  # a ratio that neither drift nor telegraph noise gives
_FALL = 0.05  # of the current from its peak, which shows that a reset has started
_DROP = 0.2  # a larger fall in one step is an abrupt reset, wherever the peak was
_FLAT = 0.005  # a peak, or a compliance's plateau, lasts while the current is this near to it
_UNDER_WAY = 0.2  # of ln R; if it has risen more by the current's peak, the reset began earlier
_KNEE_FROM = 1 / 3  # of the steepest point's voltage; lower readings are too noisy to be the least
_LASTING = 3  # stretches, over which a real fall leaves the resistance higher
_RISE_SIGMAS = 4  # and by this many times its noise
_BEGUN_SIGMAS = 2.5  # two readings in a row must show that, or a later rise would vouch for noise


class Change(NamedTuple):
    """What a half loop did to the cell. Voltages are magnitudes, and what is not known is NaN."""

    direction: int = NEITHER
    steepest: float = math.nan
    start: float = math.nan  # of a reset
    window: float = math.nan  # ln of the on/off ratio
    r_low: float = math.nan
    r_high: float = math.nan


def rises(values: Floats, reach: int) -> Floats:
    """From each reading to the one `reach` steps later."""
    return np.asarray(values[reach:] - values[:-reach])


def halfway(out: Way, progress: Floats, first: int, reach: int) -> float:
    """The middle of the step in which `progress` passes half of its rise over this stretch."""
    stretch = progress[first : first + reach + 1]
    passed = stretch[1:] >= (stretch[0] + stretch[-1]) / 2
    return step_after(out, first + int(passed.argmax()))


def step_after(out: Way, reading: int) -> float:
    """The voltage midway to the next reading, since the cell changed somewhere between them."""
    return float(average(out.sizes[reading : reading + 2]))


def reset_start(out: Way, steepest: float) -> float:
    """The first peak of the current, or the least resistance if the current goes on rising.

    NaN if a non-linearity keeps the resistance falling all the way.
    """
    peak = _first_peak(out)
    knee = _least_resistance(out, steepest)
    start = peak
    if peak is None or (knee is not None and out.logs[peak] - out.logs[knee] > _UNDER_WAY):
        start = knee
    if start is None:
        return math.nan
    return min(step_after(out, start), steepest)


def _least_resistance(out: Way, steepest: float) -> int | None:
    """The last reading before the steepest point that has it, if the resistance then rises."""
    stop = max(int(out.sizes.searchsorted(steepest)), 1)
    first = min(int(out.sizes.searchsorted(_KNEE_FROM * steepest)), stop - 1)
    least = out.logs[first:stop].min()
    doubt = _RISE_SIGMAS * out.noise + _FLAT
    knee = int(np.flatnonzero(out.logs[:stop] <= least + doubt)[-1])
    if out.logs[knee:].max() < least + max(_FALL, doubt):
        return None
    return knee


def _first_peak(out: Way) -> int | None:
    """The reading at the first peak of the current that a real fall follows."""
    amperes = out.amperes
    highest = np.maximum.accumulate(amperes)
    fallen = highest - amperes > np.maximum(_FALL * highest, out.floor)
    fallen &= _resistance_has_risen(out)
    if not fallen.any():
        return None
    first = int(fallen.argmax())
    if amperes[first] < (1 - _DROP) * amperes[first - 1]:
        return first - 1
    at_peak = np.flatnonzero(amperes[:first] >= (1 - _FLAT) * highest[first])
    return int(at_peak[-1])


def _resistance_has_risen(out: Way) -> NDArray[np.bool_]:
    """For each reading: whether ln R is higher from there on than before it, beyond its noise."""
    length = _LASTING * out.reach
    ends = np.ones(length)
    padded = np.concatenate([[0], out.logs[0] * ends, out.logs, out.logs[-1] * ends[1:]])
    means = rises(padded.cumsum(), length) / length
    lasts = rises(means, length) > _RISE_SIGMAS * out.noise * math.sqrt(2 / length)
    this_and_next = np.minimum(out.logs, np.append(out.logs[1:], np.inf))
    has_begun = this_and_next - means[:-length] > _BEGUN_SIGMAS * out.noise
    return np.asarray(lasts & has_begun)
