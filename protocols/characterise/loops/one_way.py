"""Judging a sweep that never came back, as one that forms a cell.

Only a jump, or a current that falls as the voltage rises, can be told from a non-linearity.
"""

import math

import numpy as np

from protocols.characterise.loops.steepness import (
    CLEAR_WINDOW,
    RESET,
    SET,
    Change,
    halfway,
    reset_start,
    rises,
)
from protocols.characterise.loops.ways import Way

_LONGEST_JUMP = 4  # stretches
_STANDS_OUT = 5  # times the change on either side of it; a selector's turning on stays below
_LONGER_BY = (
    1.25  # a longer jump must stand out this much more, or it only adds the slope around it
)
_NOISE_SPAN = 2  # floors, by which two currents must differ, since either may be noise
_FALLEN_TO = 0.8  # of its peak, the current shows a gradual reset


def judge(out: Way, min_window: float) -> Change:
    """Whether the way out alone shows a switching, and where."""
    least = math.log(max(min_window, CLEAR_WINDOW))
    change = _jump(out, least) or _gradual_reset(out, least) or Change()
    if change.direction == RESET:
        return change._replace(start=reset_start(out, change.steepest))
    return change


def _jump(out: Way, least: float) -> Change | None:
    """The change of ln R that stands out most from those before it and after it."""
    log_amperes = np.log(out.amperes + out.floor)
    logs = np.log(out.sizes) - log_amperes
    best = None
    best_margin = 0.0
    for stretches in range(1, _LONGEST_JUMP + 1):
        reach = stretches * out.reach
        if len(logs) <= 2 * reach:
            break
        # The sweep may have been ended at the jump, so it is taken to go on level.
        moves = rises(np.append(logs, np.full(reach, logs[-1])), reach)
        jumps = moves[reach:-reach]
        beside = np.maximum(np.abs(moves[: -2 * reach]), np.abs(moves[2 * reach :]))
        current_moves = np.abs(rises(out.amperes, reach)[reach:])
        # Of those that stand out, the one that changes the current most is the switching.
        margins = (np.abs(jumps) - _STANDS_OUT * beside) * current_moves
        margins[(np.abs(jumps) <= least) | (current_moves < _NOISE_SPAN * out.floor)] = 0
        if margins.max() > _LONGER_BY * best_margin:
            best_margin = margins.max()
            best = (int(margins.argmax()) + reach, reach)
    if best is None:
        return None

    first, reach = best
    direction = RESET if logs[first + reach] > logs[first] else SET
    change = Change(direction, halfway(out, direction * logs, first, reach))
    return _with_states(change, out, first, first + reach)


def _gradual_reset(out: Way, least: float) -> Change | None:
    amperes = out.amperes + out.floor
    highest = np.maximum.accumulate(amperes)
    lowest = int((amperes / highest).argmin())
    peak = int(amperes[: lowest + 1].argmax())
    logs = np.log(out.sizes / amperes)
    if amperes[lowest] > _FALLEN_TO * amperes[peak] or logs[-1] - logs[peak] <= least:
        return None
    if amperes[peak] - amperes[lowest] < _NOISE_SPAN * out.floor:
        return None
    reach = min(out.reach, len(logs) - 1 - peak)
    first = peak + int(rises(logs[peak:], reach).argmax())
    change = Change(RESET, halfway(out, logs, first, reach))
    return _with_states(change, out, peak, peak + int(logs[peak:].argmax()))


def _with_states(change: Change, out: Way, before: int, after: int) -> Change:
    """Add the resistances of two readings, unless the instrument and not the cell set either."""
    ends = [before, after]
    at_the_last = after == len(out.sizes) - 1  # a compliance may have ended the sweep there
    if out.limited[ends].any() or out.unseen[ends].any():
        return change
    if change.direction == SET and at_the_last:
        return change
    low, high = sorted(out.logs[ends].tolist())
    return change._replace(window=high - low, r_low=math.exp(low), r_high=math.exp(high))
