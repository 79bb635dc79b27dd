"""Finding the rows of a cell's history that are copies of its experiments' rows.

Nothing links the two, and a history has no times. So a copy is known by its values.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arcontrol.exchange.arc_two_store.layout import READ, Experiment, Table

Places = NDArray[np.intp]  # of rows in the history, rising
Keys = NDArray[np.float32]  # for each row, the values by which it is known

_KEY_BYTES = 12  # three numbers of four bytes
_TAKEN = b"\xff" * _KEY_BYTES  # three NaNs, which no key has
_NO_NUMBER = np.inf  # stands for NaN in a key, since a NaN can be written in many ways
# A fast retention reaches the history five times a second, and lasts a second or more. So well
# over half of it is there.
_LEAST_SHARE = 0.5
# The copy of a retention may spread over this many times its length. Further apart, equal reads
# are more likely to be chance.
_MOST_SPREAD = 2


class Copy(NamedTuple):
    """Where an experiment stands in the history."""

    position: int  # the row before which it belongs
    places: Places  # empty if it has no copy


def find_copies(history: Table, experiments: Sequence[Experiment]) -> list[Copy]:
    """One for each experiment; those are given oldest first. No row is a copy of two."""
    free = _FreeRows(history)
    copies = []
    position = len(history)
    # The newest first: a copy may end early, and must not then run on into the next one.
    for experiment in reversed(experiments):
        places = _places(free, experiment, before=position)
        if not len(places) and position < len(history):  # the PC's clock may have been put back
            places = _places(free, experiment, before=len(history))
        if len(places):
            free.take(places)
            position = int(places[0])
        copies.append(Copy(position, places))
    return copies[::-1]


def _keys(rows: Table, pulse_volts: NDArray[np.floating] | float) -> Keys:
    keys = np.empty((len(rows), 3), np.float32)
    keys[:, 0] = np.abs(rows["current"])  # the modules do not agree on its sign
    keys[:, 1] = rows["read_voltage"]
    keys[:, 2] = pulse_volts
    keys[np.isnan(keys)] = _NO_NUMBER
    keys[keys == 0] = 0  # or else -0 would differ from it
    return keys


class _FreeRows:
    """The rows of a history that no experiment has claimed yet."""

    def __init__(self, history: Table) -> None:
        pulse_volts = np.where(history["op_type"] == READ, 0, history["voltage"])
        keys = _keys(history, pulse_volts)
        self._count = len(keys)
        self._currents = np.sort(keys[:, 0])
        # Backwards, since Python searches bytes in linear time only from the start.
        self._backwards = bytearray(keys[::-1].tobytes())

    def has_currents_of(self, keys: Keys) -> bool:
        """A quick test, which spares most searches of the whole history for what is not there."""
        currents = keys[:, 0]
        first = self._currents.searchsorted(currents, "left")
        return bool((self._currents.searchsorted(currents, "right") > first).all())

    def last(self, keys: Keys, before: int, since: int = 0) -> int | None:
        """Where the last unbroken copy of these rows starts, between two rows of the history."""
        wanted = keys[::-1].tobytes()
        start = (self._count - before) * _KEY_BYTES
        stop = (self._count - max(since, 0)) * _KEY_BYTES
        found = self._backwards.find(wanted, start, stop)
        while found > 0 and found % _KEY_BYTES:  # it straddles the rows
            found = self._backwards.find(wanted, found + 1, stop)
        if found < 0:
            return None
        return self._count - found // _KEY_BYTES - len(keys)

    def take(self, places: Places) -> None:
        """No search finds them again."""
        rows = np.frombuffer(self._backwards, f"V{_KEY_BYTES}")
        rows[self._count - 1 - places] = np.void(_TAKEN)


def _places(free: _FreeRows, experiment: Experiment, before: int) -> Places:
    rows = experiment.rows
    if experiment.protocol != "retention":
        return _unbroken(free, _keys(rows, rows["voltage"]), before)
    return _of_retention(free, _keys(rows, pulse_volts=0), before)


def _unbroken(free: _FreeRows, keys: Keys, before: int, since: int = 0) -> Places:
    if not len(keys) or not free.has_currents_of(keys):
        return np.arange(0)
    start = free.last(keys, before, since)
    if start is None:
        return np.arange(0)
    return np.arange(start, start + len(keys))


def _of_retention(free: _FreeRows, keys: Keys, before: int) -> Places:
    """A slow one's copy lacks the first read. A fast one's has that, and lacks the last few."""
    later = keys[1:]
    for since in _ever_earlier(before, len(keys)):
        fast = _all_but_the_end(free, keys, before, since)
        # Among equal reads, what looks like a fast one's copy may be the end of a slow one's.
        earliest = since - len(keys)
        slow = _unbroken(free, later, before, earliest)
        if len(slow):
            return slow
        if len(fast):
            return fast
    return _with_others_between(free, later, before)


def _ever_earlier(before: int, reach: int) -> Iterator[int]:
    """Rows back to which to search. A copy is usually near, and a history may have thousands."""
    while reach < before:
        yield before - reach
        reach *= 2
    yield 0


def _all_but_the_end(free: _FreeRows, keys: Keys, before: int, since: int) -> Places:
    """The longest copy of the first rows."""
    least = int(len(keys) * _LEAST_SHARE) + 1
    shortest = _unbroken(free, keys[:least], before, since)
    if not len(shortest):
        return shortest
    since = int(shortest[0]) - len(keys)

    def is_too_long(count: int) -> bool:
        return free.last(keys[:count], before, since) is None

    longest = bisect_left(range(len(keys) + 1), True, lo=least, key=is_too_long) - 1
    return _unbroken(free, keys[:longest], before, since)


def _with_others_between(free: _FreeRows, keys: Keys, before: int) -> Places:
    """The operator may read or pulse a cell by hand while its retention runs."""
    if not free.has_currents_of(keys):
        return np.arange(0)
    places: list[int] = []
    since = 0
    for key in keys[::-1]:
        place = free.last(key[np.newaxis], before, since)
        if place is None:
            return np.arange(0)
        places.append(place)
        before = place
        since = places[0] - _MOST_SPREAD * len(keys)
    return np.array(places[::-1], np.intp)
