"""The finished file, which opens with plain h5py. docs/file-format.md describes it."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from arcontrol.storage.packing import PACKED, PackedColumn
from arcontrol.storage.records import (
    WHOLE_FILE,
    Incident,
    Notes,
    RunInfo,
    Source,
    TaskInfo,
    file_attributes,
    plain_notes,
    plain_row,
    to_columns,
)
from protocols.core.parts import Row
from protocols.core.readings import COLUMNS, READING, Records

_READINGS_PACKED_TOGETHER = 2**14  # more pack better, and all are unpacked to get at one
_LARGEST_UNPACKED = 256  # values; a packed array needs an index, which a small one does not repay

# The attributes, of the file and of a run, that are stored as JSON.
_JSON = (
    "bench",
    "limits",
    "sample",
    "dies",
    "criteria",
    "outline",
    "breakers",
    "parameters",
    "units",
    "swept",
)
_TYPES = {"bool": bool, "int": int, "float": float, "str": str}  # by a column's attribute `type`


def write_hdf5(source: Source, path: Path) -> None:
    """Write all that the source holds as a new file."""
    # Through a Python file, a full disk is an OSError and leaves the HDF5 library sound.
    with path.open("w+b") as raw, h5py.File(raw, "w") as file:
        _put_attributes(file, file_attributes(source))
        _put_readings(file, source)
        incidents = [incident._asdict() for incident in source.incidents()]
        _put_table(file, "incidents", incidents, units={})
        _put_notes(file, "notes", source.notes(*WHOLE_FILE))
        runs = file.create_group("runs", track_order=True)
        for info in source.runs():
            _put_run(runs, source, info)


class Hdf5Reader:
    """A `Source` for a finished file."""

    def __init__(self, path: Path) -> None:
        # A finished file is only ever replaced whole, so a reader needs no lock.
        self._file = h5py.File(path, "r", locking=False)

    def meta(self) -> dict[str, Any]:
        return _read_attributes(self._file)

    def runs(self, first: int = 1) -> list[RunInfo]:
        runs = self._file["runs"]
        numbers = range(first, len(runs) + 1)
        return [RunInfo(**_read_attributes(runs[str(number)])) for number in numbers]

    def tasks(self, run: int) -> list[TaskInfo]:
        return [TaskInfo(**row) for row in _read_table(self._file[f"runs/{run}/tasks"])]

    def rows(self, run: int) -> list[Row]:
        return _read_table(self._file[f"runs/{run}/results"])

    def notes(self, run: int, task: int) -> Notes:
        if (run, task) == WHOLE_FILE:
            group = self._file.get("notes", {})
        else:
            group = self._file.get(f"runs/{run}/notes/{task}", {})
        return plain_notes({name: _read_array(dataset) for name, dataset in group.items()})

    def incidents(self) -> list[Incident]:
        return [Incident(**row) for row in _read_table(self._file["incidents"])]

    def count(self) -> int:
        return len(self._file["readings/time"])

    def read(self, start: int, stop: int) -> Records:
        stop = min(stop, self.count())
        if stop <= start:
            return np.empty(0, READING)
        records = np.empty(stop - start, READING)
        for name in COLUMNS:
            records[name] = self._file["readings"][name][start:stop]
        return records

    def close(self) -> None:
        self._file.close()


def _put_readings(file: h5py.File, source: Source) -> None:
    group = file.create_group("readings", track_order=True)
    count = source.count()
    columns = {}
    for name, (kind, unit) in COLUMNS.items():
        columns[name] = PackedColumn(group, name, kind, count, _READINGS_PACKED_TOGETHER)
        columns[name].dataset.attrs["unit"] = unit
    # Little at a time, so that a piece is still in the processor's cache for its last column.
    for start in range(0, count, _READINGS_PACKED_TOGETHER):
        records = source.read(start, start + _READINGS_PACKED_TOGETHER)
        for name, column in columns.items():
            column.add(records[name])


def _put_run(runs: h5py.Group, source: Source, info: RunInfo) -> None:
    group = runs.create_group(str(info.id))
    tasks = source.tasks(info.id)
    _put_attributes(group, asdict(info))
    _put_table(group, "results", source.rows(info.id), info.units)
    _put_table(group, "tasks", [task._asdict() for task in tasks], units={})
    for task in tasks:
        _put_notes(group, f"notes/{task.number}", source.notes(info.id, task.number))


def _put_notes(parent: h5py.Group, folder: str, notes: Notes) -> None:
    for name, value in notes.items():
        _put_array(parent, f"{folder}/{name}", np.asarray(value))


def _put_attributes(group: h5py.Group, values: Mapping[str, Any]) -> None:
    for key, value in values.items():
        if key in _JSON:
            group.attrs[key] = json.dumps(value, ensure_ascii=False)
        elif isinstance(value, str):
            group.attrs[key] = _storable(value)
        else:
            group.attrs[key] = value


def _storable(text: str) -> str:
    """HDF5 text can hold no NUL, and no half of a character from an undecodable file name."""
    return text.replace("\0", "").encode(errors="replace").decode()


def _read_attributes(group: h5py.Group) -> dict[str, Any]:
    values = {}
    for key, stored in group.attrs.items():
        if key in _JSON:
            values[key] = json.loads(stored)
        else:
            values[key] = np.asarray(stored).item()
    return values


def _put_array(group: h5py.Group, name: str, array: NDArray[Any]) -> h5py.Dataset:
    if array.dtype.kind == "U":  # HDF5 has no type for numpy's text, so it is stored as UTF-8
        encoded = np.strings.encode(array, "utf-8", "replace")
        length = max(encoded.dtype.itemsize, 1)
        array = encoded.astype(h5py.string_dtype("utf-8", length))
    if array.size > _LARGEST_UNPACKED:
        return group.create_dataset(name, data=array, **PACKED)
    return group.create_dataset(name, data=array)


def _read_array(dataset: h5py.Dataset) -> Any:
    values = dataset[()]
    if dataset.dtype.kind == "S":
        return np.strings.decode(values, "utf-8")
    return values


def _put_table(parent: h5py.Group, name: str, rows: list[Row], units: Mapping[str, str]) -> None:
    """A group with a dataset for each column."""
    group = parent.create_group(name, track_order=True)
    for column, values in to_columns(rows).items():
        dataset = _put_array(group, column, values)
        dataset.attrs["type"] = _type_name(rows, column)
        # What is shown in percent is stored as a fraction, which has no unit.
        dataset.attrs["unit"] = units.get(column, "").strip("%")


def _type_name(rows: list[Row], column: str) -> str:
    """What its values are read back as. The dataset cannot tell: one with a gap holds floats."""
    names = {type(row[column]).__name__ for row in rows if row.get(column) is not None}
    if "str" in names:
        return "str"
    if len(names) == 1:
        return names.pop()
    return "float"


def _read_table(group: h5py.Group) -> list[Row]:
    columns = {name: _read_column(dataset) for name, dataset in group.items()}
    rows = []
    for values in zip(*columns.values(), strict=True):
        row = dict(zip(columns, values, strict=True))
        rows.append(plain_row(row))
    return rows


def _read_column(dataset: h5py.Dataset) -> list[Any]:
    """In Python's own types, with None for a missing number."""
    kind = _TYPES[dataset.attrs["type"]]
    values: list[Any] = []
    for value in _read_array(dataset).tolist():
        if isinstance(value, float) and math.isnan(value):
            values.append(None)
        else:
            values.append(kind(value))
    return values
