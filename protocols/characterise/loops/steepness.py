"""Where, on the way out, a switching is steepest and where a reset starts."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocols.characterise.loops.ways import Way
from protocols.core import Floats

SET = -1  # the way that ln R moves
RESET = 1
NEITHER = 0
CLEAR_WINDOW = 1.5  # a ratio that neither drift nor telegraph noise gives
_FALL = 0.05  # of the current from its peak, which shows that a reset has started
_DROP = 0.2  # a larger fall in one step is an abrupt reset, wherever the peak was
_FLAT = 0.005  # a peak, or a compliance's plateau, lasts while the current is this near to it
_LASTING = 3  # stretches, over which a real fall leaves the resistance higher
_RISE_SIGMAS = 4  # and by this many times its noise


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
    return float(out.sizes[reading : reading + 2].mean())


def first_peak(out: Way) -> float:
    """The voltage of the first peak of the current that a real fall follows; NaN if none does."""
    amperes = out.amperes
    highest = np.maximum.accumulate(amperes)
    fallen = highest - amperes > np.maximum(_FALL * highest, out.floor)
    fallen &= _resistance_has_risen(out)
    if not fallen.any():
        return math.nan
    first = int(fallen.argmax())
    if amperes[first] < (1 - _DROP) * amperes[first - 1]:
        return step_after(out, first - 1)
    at_peak = np.flatnonzero(amperes[:first] >= (1 - _FLAT) * highest[first])
    return step_after(out, int(at_peak[-1]))


def _resistance_has_risen(out: Way) -> NDArray[np.bool_]:
    """For each reading: whether ln R is higher from there on than before it, beyond its noise."""
    length = _LASTING * out.reach
    ends = np.ones(length)
    padded = np.concatenate([[0], out.logs[0] * ends, out.logs, out.logs[-1] * ends[1:]])
    means = rises(padded.cumsum(), length) / length
    return rises(means, length) > _RISE_SIGMAS * out.noise * math.sqrt(2 / length)
