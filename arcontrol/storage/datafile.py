"""Reading a data file, whether it is finished, being written, or was left by a writer that died."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arcontrol.plans.cells import expand
from arcontrol.storage.hdf5 import Hdf5Reader
from arcontrol.storage.journal import PILOTS, JournalReader, journal_path
from arcontrol.storage.ownership import has_a_stray_journal
from arcontrol.storage.records import (
    CHUNK,
    CONTACT,
    IMPORTED,
    REPLACES,
    Incident,
    RunInfo,
    Source,
    TaskInfo,
    check_version,
    column_names,
    task_readings,
    to_columns,
)
from arcontrol.storage.rows import interrupted
from arcontrol.storage.store import being_written, exists
from drivers.board import Cell
from drivers.errors import InputError, unknown
from protocols.core.protocol import Outcome, Protocol, Row, Task
from protocols.core.readings import READING, Readings, Records
from protocols.core.registry import Registry, known_protocols


def open_file(path: str | os.PathLike[str]) -> "DataFile":
    """Open a data file for reading. It needs no closing, and shows what a running writer adds."""
    return DataFile(Path(path))


class DataFile:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        if not exists(path):
            raise InputError(f"{path}: there is no such file")
        check_version(self.meta, path)

    @property
    def meta(self) -> dict[str, Any]:
        """The file's attributes: the port, the bench settings, the plan's text and the versions."""
        with self._source() as source:
            return {key: value for key, value in source.meta().items() if key != REPLACES}

    @property
    def beside_a_stray_journal(self) -> bool:
        """Whether the journal of another, killed, run lies beside it. `arcontrol recover` gives that its own file."""
        return has_a_stray_journal(self.path) and not being_written(self.path)

    @property
    def emulated(self) -> bool:
        return bool(self.meta.get("emulated"))

    @property
    def runs(self) -> list["Run"]:
        return self._runs_from(1)

    def _runs_from(self, first: int) -> list["Run"]:
        with self._source() as source:
            infos = source.runs(first)
        if any(not info.ended for info in infos) and being_written(self.path):
            infos = [replace(info, status="running") if not info.ended else info for info in infos]
        return [Run(self, info) for info in infos]

    def __getitem__(self, name: str) -> "Run":
        """The latest run of the step with this name."""
        return self.named(name)[-1]

    def named(self, name: str | None) -> list["Run"]:
        """Every run of the step with this name; None gives all."""
        runs = self.runs
        chosen = [run for run in runs if name in (None, run.name)]
        if name is not None and not chosen:
            raise InputError(f"{self.path.name}: {unknown('step', name, dict.fromkeys(r.name for r in runs))}")
        return chosen

    def _dies(self) -> tuple[list[str], set[str]]:
        """The dies of its latest plan, and those of them that were reached and not skipped."""
        meta = self.meta
        last = {run.die: run for run in self._runs_from(meta.get("plan_first_run", 1))}
        tested = {die for die, run in last.items() if run._info.position != CONTACT}
        return [name for name, _, _ in meta.get("dies", [])], tested

    @property
    def incidents(self) -> list[Incident]:
        with self._source() as source:
            return source.incidents()

    @property
    def count(self) -> int:
        """The number of readings."""
        with self._source() as source:
            return source.count()

    def readings(self, start: int = 0, stop: int | None = None) -> Records:
        """A numpy array whose fields are the columns: `readings()["resistance"]`."""
        with self._source() as source:
            return source.read(start, source.count() if stop is None else stop)

    def chunks(self, start: int = 0, stop: int | None = None) -> Iterator[Records]:
        """The same a piece at a time, for a file larger than memory."""
        stop = self.count if stop is None else stop
        for first in range(start, stop, CHUNK):
            yield self.readings(first, min(first + CHUNK, stop))

    @contextlib.contextmanager
    def _source(self) -> Iterator[Source]:
        """Held only for a moment, so that the writer can always finish the file."""
        try:
            with contextlib.closing(self._open()) as source:
                yield source
        except (OSError, sqlite3.Error, KeyError) as error:
            raise InputError(f"{self.path} is not an arcontrol data file, or is damaged ({error})") from None

    def _open(self) -> Source:
        journal = journal_path(self.path)
        try:
            if journal.exists() and not self.beside_a_stray_journal:
                reader = JournalReader(journal)
                reader.count()
                return reader
        except sqlite3.Error:
            if journal.exists():  # or else its writer has just finished
                raise
        return Hdf5Reader(self.path)


class Run:
    """One step of a plan, or one measurement, on one die."""

    def __init__(self, file: DataFile, info: RunInfo) -> None:
        self._file = file
        self._info = info
        self.id, self.name, self.protocol, self.die = info.id, info.name, info.protocol, info.die
        self.parameters, self.units, self.status, self.error = (info.parameters, info.units, info.status, info.error)
        self.started = info.started

    def __repr__(self) -> str:
        return f"<Run {self.id} '{self.name}' ({self.protocol}), {self.status}>"

    @property
    def cells(self) -> list[Cell]:
        return expand(self._info.cells)

    @property
    def rows(self) -> list[Row]:
        """The results, a dict a row."""
        with self._file._source() as source:
            return self._shown(source.rows(self.id), source.tasks(self.id))

    @property
    def damaged(self) -> list[Cell]:
        """The cells that were alive before this run, and that it left open or shorted."""
        return list(dict.fromkeys(Cell(row["word"], row["bit"]) for row in self.rows if row.get("damaged") is True))

    @property
    def results(self) -> dict[str, NDArray[Any]]:
        """The results, a numpy array a column."""
        return to_columns(self.rows)

    @property
    def readings(self) -> Records:
        stops = [task.stop for task in self._tasks()]
        stop = None if min(stops, default=0) < 0 else max(stops, default=0)
        pieces = [c[c["run"] == self.id] for c in self._file.chunks(self._info.first_reading, stop)]
        return np.concatenate([np.empty(0, READING), *pieces])

    def _tasks(self) -> list[TaskInfo]:
        with self._file._source() as source:
            return source.tasks(self.id)

    def _part(self, task: TaskInfo) -> Readings:
        with self._file._source() as source:
            return self._read_part(source, task)

    def _finished(self) -> Iterator[tuple[Task, Readings]]:
        """Each task that was measured to its end, with what its analysis needs."""
        for task in self._tasks():
            if task.status == "done" and task.number != PILOTS:
                yield Task(task.number, tuple(expand(task.cells))), self._part(task)

    def _read_part(self, source: Source, task: TaskInfo) -> Readings:
        return task_readings(source, self.id, task)

    def _shown(self, rows: list[Row], tasks: list[TaskInfo]) -> list[Row]:
        """Without the task in progress, whose rows say that it was interrupted only in case it is."""
        busy = [task.number for task in tasks if task.stop < 0 and self.status == "running"]
        rows = [row for row in rows if row["task"] not in busy]
        for task in tasks:
            if task.status == "interrupted" and task.number not in busy:
                rows = self._with_results_so_far(rows, task)
        names = [name for name in column_names(rows) if name != "task"]
        return [{name: row.get(name) for name in names} for row in rows]

    def _with_results_so_far(self, rows: list[Row], task: TaskInfo) -> list[Row]:
        """A kill leaves no time to work them out, so that is done here."""
        cls = known_protocols().get(self.protocol)
        own = [row for row in rows if row["task"] == task.number]
        if not (cls and cls.accumulates and own) or any(
            row.get(name) is not None for row in own for name in cls.columns
        ):
            return rows
        cells = tuple(expand(task.cells))
        so_far = interrupted(self._declared(), Task(task.number, cells), self._part(task), own[0].get("note") or "")
        return sorted([row for row in rows if row["task"] != task.number] + so_far, key=lambda row: row["task"])

    def _declared(self, registry: Registry | None = None) -> Protocol:
        """The protocol with this run's parameters; a plain one if it is a lab's own and not loaded."""
        cls = (registry or known_protocols()).get(self.protocol)
        if cls and self._info.position == IMPORTED:  # its settings are not known
            return cls() if cls.takes_imports else Protocol()
        return cls.load(self.parameters) if cls else Protocol()

    def _outcome(self, cells: Sequence[Cell] = (), most: int = 6) -> Outcome:
        """With the readings of the latest tasks, or of those that hold any of `cells`."""
        with self._file._source() as source:  # one look, since a writer may be adding to it
            rows, tasks, wanted = source.rows(self.id), source.tasks(self.id), set(cells)
            numbers = {row["task"] for row in rows if (row["word"], row["bit"]) in wanted}
            chosen = [task for task in tasks if task.number in numbers]
            chosen = chosen or [task for task in tasks if task.number != PILOTS]
            parts = [self._read_part(source, task) for task in chosen[-most:]]
        return Outcome(self._shown(rows, tasks), [part for part in parts if len(part)])
