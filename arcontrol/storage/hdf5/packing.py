"""Writing a long column of an HDF5 file, packed."""

from typing import Any

import h5py
import numpy as np
from isal import isal_zlib
from numpy.typing import DTypeLike, NDArray

# Every HDF5 reader has gzip, and level 1 is its quickest.
_LEVEL = 1
PACKED = {"compression": "gzip", "compression_opts": _LEVEL, "shuffle": True}


class PackedColumn:
    """A new dataset, filled from its start. Any HDF5 reader unpacks it.

    HDF5's own packing takes ten times as long as ISA-L's, so each chunk is packed here.
    """

    def __init__(
        self, group: h5py.Group, name: str, kind: DTypeLike, chunk: int, length: int | None = None
    ) -> None:
        """`chunk` values are packed together. With no `length`, it grows as they are added."""
        self.added = 0
        self._grows = length is None
        self._chunk = chunk
        if length is None:
            layout: dict[str, Any] = {"maxshape": (None,), "chunks": (chunk,), **PACKED}
        elif length:
            self._chunk = min(length, chunk)
            layout = {"chunks": (self._chunk,), **PACKED}
        else:  # an empty dataset cannot be packed
            layout = {}
        self.dataset = group.create_dataset(name, (length or 0,), kind, **layout)
        self._buffer = np.zeros(self._chunk, kind)

    def add(self, values: NDArray[Any]) -> None:
        """These follow the values before."""
        while len(values):
            filled = self.added % self._chunk
            taken = values[: self._chunk - filled]
            values = values[len(taken) :]
            self._buffer[filled : filled + len(taken)] = taken
            self.added += len(taken)
            if self.added % self._chunk == 0:
                self._write(self.added - self._chunk)

    def finish(self) -> None:
        """Write the last values, which do not fill a chunk."""
        left_over = self.added % self._chunk
        if left_over:
            self._write(self.added - left_over)

    def _write(self, start: int) -> None:
        if self._grows:
            self.dataset.resize((self.added,))
        # HDF5's shuffle: the first byte of every value, then the second of every value, and so on.
        shuffled = self._buffer.view(np.uint8).reshape(self._chunk, -1).T.tobytes()
        self.dataset.id.write_direct_chunk((start,), isal_zlib.compress(shuffled, _LEVEL))
