"""Each cell's readings, in bounded memory, ready to be drawn at any zoom."""

import numpy as np

from drivers.board import Cell, Floats
from protocols.core.readings import Records

TIME, RESISTANCE, CURRENT, AMPLITUDE = range(4)
_BLOCK = 256  # readings whose least and greatest values are kept for ever
_BUDGET, _MOST, _LEAST = 4_000_000, 500_000, 4096  # readings kept singly: in all, and for one cell


class _Growing:
    """Columns that are added to at the end, and dropped from the start."""

    def __init__(self, height: int) -> None:
        self._store = np.empty((height, 64))
        self.size = 0

    @property
    def data(self) -> Floats:
        return self._store[:, : self.size]

    def add(self, columns: Floats) -> None:
        end = self.size + columns.shape[1]
        if end > self._store.shape[1]:
            self._store = np.concatenate(
                [self.data, np.empty((len(columns), 2 * end - self.size))], axis=1
            )
        self._store[:, self.size : end] = columns
        self.size = end

    def drop(self, count: int) -> None:
        self._store = self.data[:, count:].copy()
        self.size -= count


class Trace:
    def __init__(self) -> None:
        self.count = 0
        self._recent, self._low, self._high = _Growing(4), _Growing(4), _Growing(4)

    def add(self, columns: Floats, keep: int) -> None:
        self._recent.add(columns)
        self.count += columns.shape[1]
        if blocks := self.count // _BLOCK - self._low.size:
            whole = self._singly(self._low.size * _BLOCK, self.count // _BLOCK * _BLOCK).reshape(
                4, blocks, _BLOCK
            )
            self._low.add(np.fmin.reduce(whole, axis=2))
            self._high.add(np.fmax.reduce(whole, axis=2))
        if self._recent.size > keep:
            self._recent.drop(self._recent.size - keep // 2)

    def position(self, time: float) -> int:
        """The number of readings before `time`, to within a block for old ones."""
        times = self._recent.data[TIME]
        if time >= times[0] or self._recent.size == self.count:
            return self.count - len(times) + int(np.searchsorted(times, time))
        return _BLOCK * int(np.searchsorted(self._high.data[TIME], time))

    def envelope(self, start: int, stop: int, pixels: int) -> tuple[Floats, Floats, Floats]:
        """Reading numbers, and the least and the greatest of each column, for about each pixel."""
        start, stop = max(start, 0), min(stop, self.count)
        if start >= stop:
            return np.empty(0), np.empty((4, 0)), np.empty((4, 0))
        if start >= self.count - self._recent.size and stop - start <= 64 * pixels:
            low = high = self._singly(start, stop)
            numbers = np.arange(start, stop)
        else:
            first, last = start // _BLOCK, min(-(-stop // _BLOCK), self._low.size)
            tail = self._singly(last * _BLOCK, stop) if stop > last * _BLOCK else np.empty((4, 0))
            low, high = (
                np.concatenate([side.data[:, first:last], tail], axis=1)
                for side in (self._low, self._high)
            )
            numbers = np.r_[np.arange(first, last) * _BLOCK, np.arange(last * _BLOCK, stop)]
        if stop - start > pixels:
            cuts = np.flatnonzero(np.diff(numbers // -(-(stop - start) // pixels), prepend=-1))
            numbers, low, high = (
                numbers[cuts],
                np.fmin.reduceat(low, cuts, 1),
                np.fmax.reduceat(high, cuts, 1),
            )
        return numbers.astype(float) + 1, low, high

    def _singly(self, start: int, stop: int) -> Floats:
        dropped = self.count - self._recent.size
        return self._recent.data[:, start - dropped : stop - dropped]


class Traces:
    def __init__(self) -> None:
        self.version = 0  # grows with every change
        self.clear()

    def clear(self) -> None:
        self.cells: dict[Cell, Trace] = {}
        self.latest = np.full((32, 32), np.nan)  # each cell's last resistance
        self.last_cell: Cell | None = None
        self.version += 1

    def add(self, records: Records) -> None:
        records = records[~records["uncertain"] & (records["word"] > 0)]
        if not len(records):
            return
        self.last_cell = Cell(int(records["word"][-1]), int(records["bit"][-1]))
        read = records[records["v_read"] != 0]
        self.latest[read["word"] - 1, read["bit"] - 1] = read["resistance"]
        keys = records["word"].astype(int) * 256 + records["bit"]
        order = np.argsort(keys, kind="stable")
        ohms = records["resistance"]
        ohms = np.where(np.isfinite(ohms) & (ohms > 0), ohms, np.nan)
        columns = np.array([records["time"], ohms, records["v_read"] / ohms, records["amplitude"]])[
            :, order
        ]
        found, starts = np.unique(keys[order], return_index=True)
        keep = min(max(_BUDGET // (len(self.cells) + 1), _LEAST), _MOST)
        for key, part in zip(found.tolist(), np.split(columns, starts[1:], axis=1), strict=True):
            cell = Cell(*divmod(key, 256))
            if cell not in self.cells:
                self.cells[cell] = Trace()
            self.cells[cell].add(part, keep)
        self.version += 1
