"""The analysis of iv: cutting readings into half loops, and finding where each one switched."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocols.core import Floats, Readings, logarithm, median

_LEAST_READINGS = 5  # fewer are a scrap, and no half loop
# Shares of the highest voltage.
_VALLEY_BELOW = 0.5  # a turn upward below this begins a new loop
_COMPARED_FROM = 0.05  # the way out and the way back are compared from here
_COMPARED_TO = 0.5  # to here, where the cell is read and mostly not written
_SWITCHES_ABOVE = 0.15  # nearer to 0 V, a steep step is not taken for the switching
# A fine sweep is differenced over several steps, or noise would be steepest.
_STRETCHES = 30  # in the way out


class HalfLoop(NamedTuple):
    """Both are NaN for one that has too few valid readings, or no way back."""

    moved: float  # ln R on the way back, less ln R on the way out
    volts: float  # at which the resistance moved that way most steeply


def half_loops(readings: Readings) -> list[HalfLoop]:
    """A new one begins at each change of polarity, and between two loops of one polarity."""
    volts = readings.amplitude
    new_polarity = np.diff(np.sign(volts)) != 0
    starts = np.flatnonzero(new_polarity | _is_valley(np.abs(volts))) + 1
    pieces = zip(np.split(volts, starts), np.split(readings.resistance, starts), strict=True)
    return [
        _half_loop(own_volts, own_ohms)
        for own_volts, own_ohms in pieces
        if len(own_volts) >= _LEAST_READINGS
    ]


def _is_valley(sizes: Floats) -> NDArray[np.bool_]:
    """For each reading but the last: whether the magnitude has fallen to it, and falls no more."""
    next_step = np.diff(sizes)
    has_fallen = np.zeros(len(next_step), bool)
    has_fallen[1:] = next_step[:-1] < 0
    is_low = sizes[:-1] < _VALLEY_BELOW * sizes.max(initial=0)
    return np.asarray(has_fallen & (next_step >= 0) & is_low)


def _half_loop(volts: Floats, ohms: Floats) -> HalfLoop:
    top = np.abs(volts).max()
    logs = logarithm(ohms)
    valid = np.isfinite(logs)
    sizes = np.abs(volts[valid])
    logs = logs[valid]
    if not len(sizes):
        return HalfLoop(math.nan, math.nan)

    turn = int(sizes.argmax())
    on_the_way_back = np.arange(len(sizes)) > turn
    compared = on_the_way_back & (sizes >= _COMPARED_FROM * top) & (sizes <= _COMPARED_TO * top)
    if turn < 2 or not compared.any():
        return HalfLoop(math.nan, math.nan)

    sizes_out = sizes[: turn + 1]
    logs_out = logs[: turn + 1]
    moved = median(logs[compared] - np.interp(sizes[compared], sizes_out, logs_out))
    size = _steepest(sizes_out, logs_out * np.sign(moved), top)
    return HalfLoop(moved, float(size * np.sign(volts.sum())))


def _steepest(sizes: Floats, logs: Floats, top: float) -> float:
    """The magnitude on the way out at which `logs` rises most."""
    reach = max((len(sizes) - 1) // _STRETCHES, 1)
    rises = logs[reach:] - logs[:-reach]
    middles = (sizes[reach:] + sizes[:-reach]) / 2
    candidates = np.where(middles > _SWITCHES_ABOVE * top, rises, -np.inf)
    return float(middles[candidates.argmax()])
