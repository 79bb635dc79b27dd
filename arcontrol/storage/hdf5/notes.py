"""The notes of all tasks, as `/task_notes`: their values end to end, and an index to them."""

import json
from collections.abc import Iterable
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from arcontrol.storage.hdf5.packing import PackedColumn
from arcontrol.storage.hdf5.tables import TableReader, TableWriter
from arcontrol.storage.hdf5.values import as_rows, decoded, encoded
from arcontrol.storage.records import Notes, plain_notes, to_columns

_VALUES_PACKED_TOGETHER = 2**13
_TEXT = "text"  # the dataset of bytes that holds all text, which is UTF-8
_LOOKED_UP = ("name", "type", "shape", "start", "stop")


class NotesWriter:
    """The values go to the file as they come, since a run's may be as large as its readings."""

    def __init__(self, group: h5py.Group) -> None:
        self._group = group
        self._values_group = group.create_group("values")
        self._values: dict[str, PackedColumn] = {}
        self._index = TableWriter()

    def add(self, run: int, tasks: Iterable[tuple[int, Notes]]) -> tuple[int, int]:
        """Each task's number, rising, with its notes. Gives their rows of the index."""
        entries = []
        for task, notes in tasks:
            for name, value in notes.items():
                place = self._put(encoded(np.asarray(value)))
                entries.append({"run": run, "task": task, "name": name, **place})
        return self._index.add(to_columns(entries))

    def finish(self) -> None:
        for column in self._values.values():
            column.finish()
        self._index.write(self._group.create_group("index", track_order=True))

    def _put(self, array: NDArray[Any]) -> dict[str, Any]:
        flat = array.ravel()
        kind = array.dtype.name
        if array.dtype.kind == "S":
            flat = flat.view(np.uint8)
            kind = _TEXT
        if kind not in self._values:
            self._values[kind] = PackedColumn(
                self._values_group, kind, flat.dtype, _VALUES_PACKED_TOGETHER
            )
        column = self._values[kind]
        start = column.added
        column.add(flat)
        return {"type": kind, "shape": str(list(array.shape)), "start": start, "stop": column.added}


class NotesReader:
    def __init__(self, group: h5py.Group) -> None:
        self._index = TableReader(group["index"])
        self._values = TableReader(group["values"])

    def read(self, start: int, stop: int, task: int) -> Notes:
        """Those of one task, whose run has these rows of the index."""
        tasks = self._index.column("task", start, stop)
        first, last = start + np.searchsorted(tasks, [task, task + 1])
        if first == last:
            return {}
        found = {key: decoded(self._index.column(key, first, last)).tolist() for key in _LOOKED_UP}
        return plain_notes({entry["name"]: self._value(entry) for entry in as_rows(found)})

    def _value(self, entry: dict[str, Any]) -> Any:
        shape = json.loads(entry["shape"])
        flat = self._values.column(entry["type"], entry["start"], entry["stop"])
        if entry["type"] == _TEXT:
            texts = int(np.prod(shape))
            bytes_each = max(len(flat) // max(texts, 1), 1)
            flat = flat.view(f"S{bytes_each}")
        return decoded(flat.reshape(shape))
