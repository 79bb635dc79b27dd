"""Judging a half loop by the gap between its way out and its way back.

A non-linearity bends both ways alike, so only a change of the cell opens a gap.
"""

import math

import numpy as np
from numpy.typing import NDArray

from protocols.characterise.loops.steepness import (
    CLEAR_WINDOW,
    NEITHER,
    RESET,
    SET,
    Change,
    halfway,
    reset_start,
    rises,
)
from protocols.characterise.loops.ways import (
    LEAST_FOR_NOISE,
    Way,
    average,
    charging_current,
    middle,
)
from protocols.core import Floats

# The ways are compared between these shares of the highest voltage, where the cell is only read.
_COMPARED_FROM = 0.05
_COMPARED_TO = 0.5
_BANDS = 10  # of the way back, in which a gap is sought that is closed at low voltage
_CHARGING = 3  # times the charging current: it reverses, which makes two, and it is known roughly
_ONLY_NOISE = 0.3  # of ln R; if both ways scatter more, the cell is beyond the instrument's range
_ABRUPT = 0.5  # of the gap; if that closes in one stretch, the switching is there


def compare(out: Way, back: Way, min_window: float) -> Change:
    """Whether the cell came back at another resistance, and where it changed."""
    if min(out.noise, back.noise) > _ONLY_NOISE:
        return Change()
    top = out.sizes[-1]
    floor = min(out.floor, back.floor)
    logs_out = np.interp(back.sizes, out.sizes, out.logs)
    gaps = back.logs - logs_out
    sure_gaps = _beyond_doubt(out, back, gaps, floor)
    usable = ~back.limited & (np.interp(back.sizes, out.sizes, out.limited) == 0)

    low = _compared(back, usable, top, _COMPARED_TO * top)
    low_gap = middle(gaps[low])
    least = math.log(min_window)
    if abs(low_gap) > least and middle(sure_gaps[low]) != 0:
        direction = int(np.sign(low_gap))
    else:
        widest_gap = average(sure_gaps[_widest_band(sure_gaps)])
        if not abs(widest_gap) > max(least, math.log(CLEAR_WINDOW)):
            return _with_states(Change(NEITHER), out, back, low, sure_gaps)
        direction = int(np.sign(widest_gap))

    change = _locate(out, back, direction, floor)
    unswitched = min(_COMPARED_TO * top, np.fmin(change.start, change.steepest))
    low = _compared(back, usable, top, unswitched)
    if direction * middle(gaps[low]) <= least:  # a selector hides the states at low voltage
        low = _widest_band(sure_gaps)
    return _with_states(change, out, back, low, sure_gaps)


def _beyond_doubt(out: Way, back: Way, gaps: Floats, floor: float) -> Floats:
    """The gaps in ln R, less what noise and a charging current can explain."""
    going = out.amperes_at(back.sizes)
    returning = back.amperes
    noise = max(out.floor, back.floor)
    if len(out.sizes) < LEAST_FOR_NOISE:  # then the way that did not switch tells the noise
        noise = floor
    doubt = noise + np.where(gaps > 0, _CHARGING * charging_current(out), 0)
    excess = np.maximum(np.abs(going - returning) - doubt, 0)
    return np.asarray(np.sign(gaps) * np.log1p(excess / (np.minimum(going, returning) + floor)))


def _compared(back: Way, usable: NDArray[np.bool_], top: float, most: float) -> NDArray[np.intp]:
    """The readings of the way back that show the cell's state: those up to the voltage `most`."""
    low = usable & (back.sizes <= most)
    for chosen in low & (back.sizes >= _COMPARED_FROM * top), low:
        if chosen.any():
            return np.flatnonzero(chosen)
    return np.array([0])  # the lowest is the least affected


def _widest_band(gaps: Floats) -> NDArray[np.intp]:
    """The readings of the band in which the ways lie farthest apart."""
    length = max(len(gaps) // _BANDS, 2)
    sums = rises(np.append(0, gaps.cumsum()), length)
    return np.arange(length) + int(np.abs(sums).argmax())


def _with_states(
    change: Change, out: Way, back: Way, chosen: NDArray[np.intp], sure_gaps: Floats
) -> Change:
    """Add the two resistances and their ratio, as these readings of the way back give them."""
    sizes = back.sizes[chosen]
    unseen = back.unseen[chosen] | (np.interp(sizes, out.sizes, out.unseen) > 0)
    if np.count_nonzero(unseen) > len(unseen) / 2:
        return change
    before = np.interp(sizes, out.sizes, out.logs)
    after = back.logs[chosen]
    window = abs(middle(after - before))
    if change.direction == NEITHER and middle(sure_gaps[chosen]) == 0:
        window = 0.0  # whatever parts the ways is not the cell
    r_low, r_high = sorted([math.exp(middle(before)), math.exp(middle(after))])
    return change._replace(window=window, r_low=r_low, r_high=r_high)


def _locate(out: Way, back: Way, direction: int, floor: float) -> Change:
    """The switching is where the resistance moves, and the gap closes with it for good."""
    going = np.log(out.amperes + floor)
    returning = np.log(back.amperes_at(out.sizes) + floor)
    gap = direction * (going - returning)
    gap_left = np.maximum.accumulate(gap[::-1])[::-1]
    progress = direction * (np.log(out.sizes) - going)

    closing = -rises(gap_left, out.reach)
    moving = rises(progress, out.reach)
    moving -= min(middle(moving), 0)  # a non-linearity works against a reset
    both = np.minimum(closing, moving)
    if closing.max() > _ABRUPT * gap_left[0] > 2 * both.max():  # it switched on the way back
        steepest = halfway(out, -gap_left, int(closing.argmax()), out.reach)
    else:
        first = int(both.argmax())
        if direction == SET:
            first = _main_rise(both, gap_left, out.reach)
        steepest = halfway(out, progress, first, out.reach)
    if direction != RESET:
        return Change(direction, steepest)
    return Change(direction, steepest, reset_start(out, steepest))


def _main_rise(slopes: Floats, gap_left: Floats, reach: int) -> int:
    """The steepest stretch of the rise that adds most conductance: early jumps add little."""
    main = int((slopes * np.exp(-gap_left[reach:])).argmax())
    first = max(main - 1, 0)
    return first + int(slopes[first : main + 1].argmax())
