"""What a data file holds, in either of its two forms."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.base.errors import ArcontrolError, InputError
from drivers.base.settings import Settings
from protocols.core.protocol import Row
from protocols.core.readings import BULK, EARLIER, READING, Readings, Records

FORMAT_VERSION = 1
CHUNK = 2**16  # readings held at once when a file is walked
CONTACT, IMPORTED = -1, -2  # the positions of runs that are no step of a plan
REPLACES = (
    "replaces"  # the journal's own fact: the fingerprint of the file that it was started over
)
Notes = dict[str, Any]


class StorageError(ArcontrolError):
    """Data cannot be written, so pulsing has stopped."""


def timestamp() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


@dataclass
class RunInfo:
    """One step of a plan, or one measurement, on one die."""

    id: int
    name: str
    protocol: str
    parameters: dict[str, Any]
    cells: str
    units: dict[str, str]  # of the result columns
    first_reading: int
    status: str = (
        "interrupted"  # until it is known to be anything else, so that a kill needs no repair
    )
    error: str = ""
    die: str = ""
    position: int = 0  # among the plan's steps, once its loops are written out
    swept: list[str] = field(default_factory=list)  # the parameters that a sweep set
    plan: str = ""  # its text, in the first run that it made
    started: str = field(default_factory=timestamp)
    ended: str = ""
    watched: bool = (
        False  # for damage: it pulses, and the rows of the cells that it destroyed are marked
    )

    def title(self, declared: Settings, with_die: bool = True) -> str:
        fields = declared.parameters()
        swept = [
            f"{key} = {fields[key].text(self.parameters[key])}"
            for key in self.swept
            if key in fields
        ]
        return ", ".join([*[f"die {self.die}"] * bool(self.die and with_die), self.name, *swept])


class TaskInfo(NamedTuple):
    number: int
    status: str
    start: int  # its readings
    stop: int  # -1: up to the end of the file
    cells: str


class Incident(NamedTuple):
    when: str
    run: int
    reason: str
    start: int  # the readings that it makes uncertain
    stop: int


class Source(Protocol):
    def meta(self) -> dict[str, Any]: ...
    def runs(self, first: int = 1) -> list[RunInfo]: ...
    def tasks(self, run: int) -> list[TaskInfo]: ...
    def rows(self, run: int) -> list[Row]: ...
    def notes(self, run: int, task: int) -> Notes: ...  # run 0 has those of the whole file
    def incidents(self) -> list[Incident]: ...
    def count(self) -> int: ...
    def read(self, start: int, stop: int) -> Records: ...
    def close(self) -> None: ...


def chunks(source: Source) -> Iterator[tuple[int, Records]]:
    for start in range(0, source.count(), CHUNK):
        yield start, source.read(start, start + CHUNK)


def task_readings(source: Source, run: int, task: TaskInfo) -> Readings:
    """What a task's analysis is handed. One that was carried on has its earlier readings too, if they are certain."""
    notes = source.notes(run, task.number)
    spans = [
        *map(tuple, notes.get(EARLIER, ())),
        (task.start, source.count() if task.stop < 0 else task.stop),
    ]
    kept = [np.empty(0, READING)]
    bulk = 0
    for first, stop in spans:
        for start in range(first, stop, CHUNK):
            records = source.read(start, min(start + CHUNK, stop))
            records = records[records["run"] == run]
            bulk += int(np.count_nonzero(records["stage"] == BULK))
            kept.append(records[records["stage"] != BULK])
    readings = Readings(np.concatenate(kept), notes, bulk)
    return readings.certain() if EARLIER in notes else readings


def check_version(meta: Mapping[str, Any], path: object) -> None:
    if "format_version" not in meta:
        raise InputError(f"{path} is not an arcontrol data file")
    if meta["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {meta['format_version']}; it needs a newer arcontrol"
        )


def plain_row(row: Row) -> Row:
    """The same in Python's own types. A result that is NaN or empty is None."""
    plain = {}
    for name, value in row.items():
        value = value.item() if isinstance(value, np.generic) else value
        if not isinstance(value, bool | int | float | str | None) or not str(name).isidentifier():
            raise TypeError(
                f"the result '{name}' needs a plain name, and a number, text or None as its value"
            )
        plain[name] = (
            None if value == "" or (isinstance(value, float) and math.isnan(value)) else value
        )
    return plain


def plain_notes(notes: Mapping[str, Any]) -> Notes:
    """Notes as they come back from a file: arrays, and Python's own types for single values."""
    arrays = {name: np.array(value) for name, value in notes.items()}
    if bad := [name for name, array in arrays.items() if array.dtype.kind not in "biufU"]:
        raise TypeError(f"the note '{bad[0]}' is no number, text or array of them")
    return {name: array if array.ndim else array.item() for name, array in arrays.items()}


def column_names(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def to_columns(rows: list[Row]) -> dict[str, NDArray[Any]]:
    """A missing number is NaN, and missing text is empty."""
    columns = {}
    for name in column_names(rows):
        values = [row.get(name) for row in rows]
        if any(isinstance(value, str) for value in values):
            columns[name] = np.array(["" if value is None else str(value) for value in values])
        else:
            columns[name] = np.array(values, float if None in values else None)
    return columns
