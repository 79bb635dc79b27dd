"""Cutting a sweep's readings into half loops."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocols.core import Floats, Readings

Indices = NDArray[np.intp]

_LEAST_READINGS = 5  # fewer are a scrap, and no half loop
_LEAST_READS = 3  # fewer leaps to one voltage are no pattern
_NO_VOLTS = 1e-4  # V; nearer to 0 V, a reading has no polarity
# Shares of the sweep's highest voltage.
_SAME_VOLTAGE = 0.01  # a measured voltage scatters by less
_LEAP = 0.2  # a larger fall from one reading to the next is no step of a sweep
_LEAST_TOP = 0.03  # a piece that stays lower is noise around 0 V
# Shares of a half loop's highest voltage.
_VALLEY_BELOW = 0.5  # it must come this far back to its start before the next can begin
_NEW_RISE = 0.1  # and then the voltage must rise by this much, which noise does not


class Piece(NamedTuple):
    """The readings of one half loop."""

    sign: int
    sizes: Floats  # the magnitudes of the voltages
    ohms: Floats


def cut(readings: Readings) -> list[Piece]:
    """A new piece begins at each change of polarity, and between two loops of one polarity."""
    volts = readings.amplitude
    swept = np.flatnonzero(np.isfinite(volts) & (np.abs(volts) > _NO_VOLTS))
    if not len(swept):
        return []
    swept = swept[~_reads_between_steps(volts[swept])]
    signs = np.sign(volts[swept])
    sizes = np.abs(volts[swept])
    ohms = readings.resistance[swept]
    least_top = _LEAST_TOP * sizes.max(initial=0)

    changes = np.flatnonzero(np.diff(signs)) + 1
    pieces = []
    for first, last in _spans(changes, len(sizes)):
        valleys = _valleys(sizes[first:last], ohms[first:last], least_top)
        for start, stop in _spans(valleys, last - first):
            own = slice(first + start, first + stop)
            if sizes[own].max() > least_top:
                pieces.append(Piece(int(signs[first]), sizes[own], ohms[own]))
    return pieces


def _spans(starts: Indices | list[int], count: int) -> list[tuple[int, int]]:
    """The start and the stop of each stretch between the cuts, without the scraps."""
    edges = [0, *map(int, starts), count]
    spans = pairwise(edges)
    return [(start, stop) for start, stop in spans if stop - start >= _LEAST_READINGS]


def _reads_between_steps(volts: Floats) -> NDArray[np.bool_]:
    """Which readings are at a low voltage that the sweep leaps to, only to go on where it was."""
    sizes = np.abs(volts)
    top = sizes.max()
    at_rest = sizes < _SAME_VOLTAGE * top
    reads = np.zeros(len(volts), bool)
    reads[~at_rest] = _at_the_read_voltage(volts[~at_rest], top)
    # A pulsed sweep also rests between its steps, at a measured voltage that is not quite 0.
    if reads.any() or _at_the_read_voltage(volts, top).any():
        return np.asarray(reads | at_rest)
    return reads


def _at_the_read_voltage(volts: Floats, top: float) -> NDArray[np.bool_]:
    sizes = np.abs(volts)
    none = np.zeros(len(volts), bool)
    landings = np.flatnonzero(np.diff(sizes) < -_LEAP * top) + 1
    if len(landings) < _LEAST_READS:
        return none
    read_size = np.median(sizes[landings])
    is_read = np.abs(sizes - read_size) < _SAME_VOLTAGE * top

    steps = np.flatnonzero(~is_read)
    interrupted = np.diff(steps) > 1
    before = volts[steps[:-1]][interrupted]
    after = volts[steps[1:]][interrupted]
    leap = np.abs(before) - read_size
    goes_on = (leap > _LEAP * top) & (np.abs(after - before) < leap / 2)
    if goes_on.sum() < len(landings) / 2:
        return none
    return np.asarray(is_read)


def _valleys(sizes: Floats, ohms: Floats, least_rise: float) -> list[int]:
    """Where each later half loop begins, among readings of one polarity."""
    rising = np.diff(sizes) > 0
    turns = np.flatnonzero(rising[1:] != rising[:-1]) + 1
    lowest = sizes.min()
    starts = []
    peak = 0
    valley = 0
    for turn in [*turns.tolist(), len(sizes) - 1]:
        has_come_back = sizes[valley] - lowest < _VALLEY_BELOW * (sizes[peak] - lowest)
        rises_again = sizes[turn] - sizes[valley] > max(_NEW_RISE * sizes[peak], least_rise)
        if has_come_back and rises_again and not _snapped_back(sizes, ohms, peak, valley):
            starts.append(_first_of_next(sizes, valley))
            peak = valley = turn
        elif sizes[turn] > sizes[peak]:
            peak = valley = turn
        elif sizes[turn] < sizes[valley]:
            valley = turn
    return starts


def _snapped_back(sizes: Floats, ohms: Floats, peak: int, valley: int) -> bool:
    """A measured voltage falls as the cell sets. The current then rises, as on no way back."""
    near_zero = sizes[valley] < _NEW_RISE * sizes[peak]
    current_rose = sizes[valley] * ohms[peak] > sizes[peak] * ohms[valley]
    return bool(current_rose and not near_zero and np.isfinite(ohms[peak]))


def _first_of_next(sizes: Floats, valley: int) -> int:
    """A valley that was reached by a leap belongs to the next sweep, and any other to the last."""
    leapt = sizes[valley - 1] - sizes[valley] > 2 * (sizes[valley + 1] - sizes[valley])
    if leapt or sizes[valley - 1] == sizes[valley]:
        return valley
    return valley + 1
