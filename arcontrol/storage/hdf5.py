"""The finished file, which opens with plain h5py. docs/file-format.md describes it."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from arcontrol.storage.records import (
    REPLACES,
    Incident,
    Notes,
    RunInfo,
    Source,
    TaskInfo,
    chunks,
    plain_notes,
    plain_row,
    to_columns,
)
from protocols.core.protocol import Row
from protocols.core.readings import COLUMNS, READING, Records

_PACKED = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
# The attributes that are stored as JSON.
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
_TYPES = {"bool": bool, "int": int, "float": float, "str": str}


def write_hdf5(source: Source, path: Path) -> None:
    # Through a Python file, a full disk is an OSError and leaves the HDF5 library sound.
    with path.open("w+b") as raw, h5py.File(raw, "w") as file:
        _put_attributes(
            file, {key: value for key, value in source.meta().items() if key != REPLACES}
        )
        readings, count = file.create_group("readings", track_order=True), source.count()
        for name, (kind, unit) in COLUMNS.items():
            options = {"chunks": (min(count, 2**14),), **_PACKED} if count else {}
            readings.create_dataset(name, (count,), kind, **options).attrs["unit"] = unit
        for start, records in chunks(source):
            for name in COLUMNS:
                readings[name][start : start + len(records)] = records[name]
        _put_table(file, "incidents", [incident._asdict() for incident in source.incidents()], {})
        for name, value in source.notes(0, 0).items():
            _put_array(file, f"notes/{name}", np.asarray(value))
        runs = file.create_group("runs", track_order=True)
        for info in source.runs():
            group, tasks = runs.create_group(str(info.id)), source.tasks(info.id)
            _put_attributes(group, asdict(info))
            _put_table(group, "results", source.rows(info.id), info.units)
            _put_table(group, "tasks", [task._asdict() for task in tasks], {})
            for task in tasks:
                for name, value in source.notes(info.id, task.number).items():
                    _put_array(group, f"notes/{task.number}/{name}", np.asarray(value))


class Hdf5Reader:
    def __init__(self, path: Path) -> None:
        self._file = h5py.File(path, "r", locking=False)

    def meta(self) -> dict[str, Any]:
        return _attributes(self._file)

    def runs(self, first: int = 1) -> list[RunInfo]:
        runs = self._file["runs"]
        return [RunInfo(**_attributes(runs[str(number)])) for number in range(first, len(runs) + 1)]

    def tasks(self, run: int) -> list[TaskInfo]:
        return [TaskInfo(**row) for row in _table(self._file[f"runs/{run}/tasks"])]

    def rows(self, run: int) -> list[Row]:
        return _table(self._file[f"runs/{run}/results"])

    def notes(self, run: int, task: int) -> Notes:
        group = self._file.get(f"runs/{run}/notes/{task}" if run else "notes", {})
        return plain_notes({name: _array(dataset) for name, dataset in group.items()})

    def incidents(self) -> list[Incident]:
        return [Incident(**row) for row in _table(self._file["incidents"])]

    def count(self) -> int:
        return len(self._file["readings/time"])

    def read(self, start: int, stop: int) -> Records:
        records = np.empty(max(min(stop, self.count()) - start, 0), READING)
        for name in COLUMNS if len(records) else ():
            records[name] = self._file["readings"][name][start : start + len(records)]
        return records

    def close(self) -> None:
        self._file.close()


def _put_attributes(group: Any, values: Mapping[str, Any]) -> None:
    for key, value in values.items():
        group.attrs[key] = (
            json.dumps(value, ensure_ascii=False) if key in _JSON else _storable(value)
        )


def _storable(value: Any) -> Any:
    """HDF5 text can hold no NUL, and no half of a character from an undecodable file name."""
    return (
        value.replace("\0", "").encode(errors="replace").decode()
        if isinstance(value, str)
        else value
    )


def _attributes(group: Any) -> dict[str, Any]:
    return {
        key: json.loads(v) if key in _JSON else np.asarray(v).item()
        for key, v in group.attrs.items()
    }


def _put_array(group: Any, name: str, array: Any) -> Any:
    if array.dtype.kind == "U":
        array = np.strings.encode(array, "utf-8", "replace")
        array = array.astype(h5py.string_dtype("utf-8", max(array.dtype.itemsize, 1)))
    return group.create_dataset(name, data=array, **(_PACKED if array.size > 256 else {}))


def _array(dataset: Any) -> Any:
    return np.strings.decode(dataset[()], "utf-8") if dataset.dtype.kind == "S" else dataset[()]


def _put_table(parent: Any, name: str, rows: list[Row], units: Mapping[str, str]) -> None:
    group = parent.create_group(name, track_order=True)
    for column, values in to_columns(rows).items():
        kinds = {type(row[column]).__name__ for row in rows if row.get(column) is not None}
        kind = "str" if "str" in kinds else kinds.pop() if len(kinds) == 1 else "float"
        _put_array(group, column, values).attrs.update(
            type=kind, unit=units.get(column, "").strip("%")
        )


def _table(group: Any) -> list[Row]:
    columns = {}
    for name, dataset in group.items():
        kind = _TYPES[dataset.attrs["type"]]
        columns[name] = [
            kind(value) if value == value else None for value in _array(dataset).tolist()
        ]
    return [
        plain_row(dict(zip(columns, values, strict=True)))
        for values in zip(*columns.values(), strict=True)
    ]
