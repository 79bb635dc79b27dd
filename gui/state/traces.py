"""Each cell's readings, in bounded memory, ready to be drawn at any zoom.

Readings are held as arrays with a column for each, and the rows TIME, RESISTANCE, CURRENT and
AMPLITUDE. The latest are held singly. Of older ones only the extremes of each block are left, so
an outlier is never lost.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arcontrol import Cell
from gui.kinds import Floats, Records

_ROWS = 4
TIME, RESISTANCE, CURRENT, AMPLITUDE = range(_ROWS)
_BLOCK = 256  # readings whose least and greatest values are kept for ever
_SINGLY_IN_ALL = 4_000_000  # readings, shared among the cells: 128 MB
_MOST_SINGLY = 500_000  # of one cell
_LEAST_SINGLY = 4096  # of one cell, however many there are
_MOST_TO_A_PIXEL = 64  # readings; with more than that, a drawing is made from the blocks
_FIRST_ROOM = 64  # columns; most cells of an array get only a few readings
_LINE_NUMBERS = 256  # a reading names each of its lines in one byte


class Envelope(NamedTuple):
    """Stretches of readings, a column each, with the extremes of each row."""

    numbers: Floats  # of each stretch's first reading
    low: Floats
    high: Floats


class _Growing:
    """Columns that are added to at the end, and dropped from the start."""

    def __init__(self) -> None:
        self.size = 0
        self._store = np.empty((_ROWS, _FIRST_ROOM))

    @property
    def data(self) -> Floats:
        return self._store[:, : self.size]

    def add(self, columns: Floats) -> None:
        end = self.size + columns.shape[1]
        if end > self._store.shape[1]:
            larger = np.empty((_ROWS, 2 * end))
            larger[:, : self.size] = self.data
            self._store = larger
        self._store[:, self.size : end] = columns
        self.size = end

    def keep_last(self, count: int) -> None:
        self._store = self.data[:, -count:].copy()
        self.size = count


class Trace:
    """The readings of one cell. Its methods count them from 0."""

    def __init__(self) -> None:
        self.count = 0  # of all that it was given
        self.pulses = 0
        self.before_last_run = math.nan  # Ω; its last reading before the latest run that read it
        self._last_ohms = math.nan
        self._last_run = 0
        self._recent = _Growing()  # a column for each reading
        self._low = _Growing()  # a column for each whole block
        self._high = _Growing()

    @property
    def dropped(self) -> int:
        """How many of the first readings are no longer held singly."""
        return self.count - self._recent.size

    def add(self, columns: Floats, keep: int) -> None:
        """No more than `keep` readings are then held singly."""
        self._recent.add(columns)
        self.count += columns.shape[1]
        self._close_blocks()
        if self._recent.size > keep:
            self._recent.keep_last(keep // 2)  # half, so that the copying is rare

    def count_in(self, records: Records) -> None:
        """Keep the tally of its pulses, and what its latest run found it at."""
        self.pulses += int(np.count_nonzero(records["width"]))
        read = records[records["v_read"] != 0]
        if not len(read):
            return
        run = read["run"][-1]
        earlier = read["resistance"][read["run"] != run]
        if len(earlier):
            self.before_last_run = float(earlier[-1])
        elif run != self._last_run:
            self.before_last_run = self._last_ohms
        self._last_ohms = float(read["resistance"][-1])
        self._last_run = run

    def position(self, time: float) -> int:
        """The number of readings before `time`, to within a block for old ones."""
        times = self._recent.data[TIME]
        if time >= times[0] or not self.dropped:
            return self.dropped + int(np.searchsorted(times, time))
        block_ends = self._high.data[TIME]
        return _BLOCK * int(np.searchsorted(block_ends, time))

    def envelope(self, start: int, stop: int, pixels: int) -> Envelope:
        """Of the readings from `start` to `stop`, with a stretch for about each pixel.

        Its numbers count from 1, as the plot's do.
        """
        start = max(start, 0)
        stop = min(stop, self.count)
        count = stop - start
        if count <= 0:
            return Envelope(np.empty(0), np.empty((_ROWS, 0)), np.empty((_ROWS, 0)))
        if start >= self.dropped and count <= _MOST_TO_A_PIXEL * pixels:
            envelope = self._by_reading(start, stop)
        else:
            envelope = self._by_block(start, stop)
        if count > pixels:
            envelope = _merged(envelope, stretch=math.ceil(count / pixels))
        return envelope._replace(numbers=envelope.numbers + 1)

    def _close_blocks(self) -> None:
        """Note the extremes of each block that has become whole."""
        closed = self._low.size
        whole = self.count // _BLOCK
        if whole == closed:
            return
        readings = self._singly(closed * _BLOCK, whole * _BLOCK)
        blocks = readings.reshape(_ROWS, whole - closed, _BLOCK)
        self._low.add(np.fmin.reduce(blocks, axis=2))
        self._high.add(np.fmax.reduce(blocks, axis=2))

    def _by_reading(self, start: int, stop: int) -> Envelope:
        readings = self._singly(start, stop)
        return Envelope(np.arange(start, stop, dtype=np.float64), readings, readings)

    def _by_block(self, start: int, stop: int) -> Envelope:
        """The whole blocks that the range touches, and then any readings after the last block."""
        first = start // _BLOCK
        last = min(math.ceil(stop / _BLOCK), self._low.size)
        tail_start = min(last * _BLOCK, stop)
        tail = self._by_reading(tail_start, stop)
        block_starts = np.arange(first, last) * _BLOCK
        return Envelope(
            np.concatenate([block_starts, tail.numbers]),
            np.concatenate([self._low.data[:, first:last], tail.low], axis=1),
            np.concatenate([self._high.data[:, first:last], tail.high], axis=1),
        )

    def _singly(self, start: int, stop: int) -> Floats:
        return self._recent.data[:, start - self.dropped : stop - self.dropped]


class Traces:
    """The `Trace` of every cell that has readings."""

    def __init__(self) -> None:
        self.version = 0  # grows with every change, so that a view knows when to draw
        self.clear()

    def clear(self) -> None:
        """Forget every reading."""
        self.cells: dict[Cell, Trace] = {}
        self.last_cell: Cell | None = None  # that of the last reading
        # Each cell's last resistance, at [word - 1, bit - 1]. There is room for any array.
        self.latest = np.full((_LINE_NUMBERS - 1, _LINE_NUMBERS - 1), np.nan)
        self.version += 1

    def add(self, records: Records) -> None:
        """Readings that are uncertain are left out, and so are those of a whole bit line."""
        of_one_cell = records["word"] > 0
        records = records[of_one_cell & ~records["uncertain"]]
        if not len(records):
            return
        self.last_cell = Cell(int(records["word"][-1]), int(records["bit"][-1]))
        read = records[records["v_read"] != 0]  # the others are pulses with no read
        self.latest[read["word"] - 1, read["bit"] - 1] = read["resistance"]
        share = _SINGLY_IN_ALL // (len(self.cells) + 1)
        keep = min(max(share, _LEAST_SINGLY), _MOST_SINGLY)
        columns = _columns(records)
        for cell, own in _by_cell(records).items():
            if cell not in self.cells:
                self.cells[cell] = Trace()
            self.cells[cell].add(columns[:, own], keep)
            self.cells[cell].count_in(records[own])
        self.version += 1


def _columns(records: Records) -> Floats:
    ohms = records["resistance"]
    drawable = np.isfinite(ohms) & (ohms > 0)
    ohms = np.where(drawable, ohms, np.nan)
    columns = np.empty((_ROWS, len(records)))
    columns[TIME] = records["time"]
    columns[RESISTANCE] = ohms
    columns[CURRENT] = records["v_read"] / ohms
    columns[AMPLITUDE] = records["amplitude"]
    return columns


def _by_cell(records: Records) -> dict[Cell, NDArray[np.intp]]:
    """Where each cell's readings are, in the order in which they were read."""
    addresses = records["word"].astype(int) * _LINE_NUMBERS + records["bit"]
    order = np.argsort(addresses, kind="stable")
    found, starts = np.unique(addresses[order], return_index=True)
    cells = [Cell(*divmod(address, _LINE_NUMBERS)) for address in found.tolist()]
    return dict(zip(cells, np.split(order, starts[1:]), strict=True))


def _merged(envelope: Envelope, stretch: int) -> Envelope:
    """With one column for each `stretch` readings."""
    stretch_of_column = envelope.numbers.astype(int) // stretch
    firsts = np.flatnonzero(np.diff(stretch_of_column, prepend=-1))
    return Envelope(
        envelope.numbers[firsts],
        np.fmin.reduceat(envelope.low, firsts, axis=1),
        np.fmax.reduceat(envelope.high, firsts, axis=1),
    )
