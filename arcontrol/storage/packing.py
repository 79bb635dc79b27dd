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
        self, group: h5py.Group, name: str, kind: DTypeLike, length: int, chunk: int
    ) -> None:
        self._chunk = max(1, min(length, chunk))
        packing = {}
        if length:  # an empty dataset cannot be packed
            packing = {"chunks": (self._chunk,), **PACKED}
        self.dataset = group.create_dataset(name, (length,), kind, **packing)
        self._length = length
        self._buffer = np.zeros(self._chunk, kind)
        self._added = 0

    def add(self, values: NDArray[Any]) -> None:
        """These follow the values before. The last of all completes the dataset."""
        while len(values):
            filled = self._added % self._chunk
            taken = values[: self._chunk - filled]
            values = values[len(taken) :]
            self._buffer[filled : filled + len(taken)] = taken
            chunk_start = self._added - filled
            self._added += len(taken)
            if self._added % self._chunk == 0 or self._added == self._length:
                self._write(chunk_start)

    def _write(self, start: int) -> None:
        # HDF5's shuffle: the first byte of every value, then the second of every value, and so on.
        shuffled = self._buffer.view(np.uint8).reshape(self._chunk, -1).T.tobytes()
        self.dataset.id.write_direct_chunk((start,), isal_zlib.compress(shuffled, _LEVEL))
