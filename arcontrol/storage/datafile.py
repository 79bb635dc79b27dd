"""Reading a data file, whether it is finished, being written, or was left by a writer that died."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arcontrol.plans.cells import expand
from arcontrol.storage.journal import PILOTS
from arcontrol.storage.records import (
    CHUNK,
    CONTACT,
    IMPORTED,
    REPLACES,
    Incident,
    RunInfo,
    TaskInfo,
    check_version,
    column_names,
    task_readings,
    to_columns,
)
from arcontrol.storage.rows import interrupted
from arcontrol.storage.sources import beside_a_stray_journal, open_source
from arcontrol.storage.store import being_written, exists
from drivers.base.errors import InputError, unknown
from drivers.board import Cell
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
        with open_source(self.path) as source:
            return {key: value for key, value in source.meta().items() if key != REPLACES}

    @property
    def beside_a_stray_journal(self) -> bool:
        """Whether the journal of another, killed, run lies beside it. `arcontrol recover` gives that its own file."""
        return beside_a_stray_journal(self.path)

    @property
    def emulated(self) -> bool:
        return bool(self.meta.get("emulated"))

    @property
    def runs(self) -> list["Run"]:
        return self.runs_from(1)

    def runs_from(self, first: int) -> list["Run"]:
        with open_source(self.path) as source:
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
            raise InputError(
                f"{self.path.name}: {unknown('step', name, dict.fromkeys(r.name for r in runs))}"
            )
        return chosen

    @property
    def dies(self) -> list[str]:
        """The names of the dies of its latest plan; none if that had no wafer."""
        return [name for name, _, _ in self.meta.get("dies", [])]

    @property
    def tested_dies(self) -> set[str]:
        """Those of the dies that were reached, and not skipped."""
        last = {run.die: run for run in self.runs_from(self.meta.get("plan_first_run", 1))}
        return {die for die, run in last.items() if run.position != CONTACT}

    @property
    def incidents(self) -> list[Incident]:
        with open_source(self.path) as source:
            return source.incidents()

    @property
    def count(self) -> int:
        """The number of readings."""
        with open_source(self.path) as source:
            return source.count()

    def readings(self, start: int = 0, stop: int | None = None) -> Records:
        """A numpy array whose fields are the columns: `readings()["resistance"]`."""
        with open_source(self.path) as source:
            return source.read(start, source.count() if stop is None else stop)

    def chunks(self, start: int = 0, stop: int | None = None) -> Iterator[Records]:
        """The same a piece at a time, for a file larger than memory."""
        stop = self.count if stop is None else stop
        for first in range(start, stop, CHUNK):
            yield self.readings(first, min(first + CHUNK, stop))


class Run:
    """One step of a plan, or one measurement, on one die."""

    def __init__(self, file: DataFile, info: RunInfo) -> None:
        self._file = file
        self._info = info
        self.id, self.name, self.protocol, self.die = info.id, info.name, info.protocol, info.die
        self.parameters, self.units, self.status, self.error = (
            info.parameters,
            info.units,
            info.status,
            info.error,
        )
        self.started = info.started
        self.ended = info.ended  # empty while it runs, and after a kill
        self.cell_names = info.cells  # such as w1-8b1-8
        self.first_reading = info.first_reading  # among the file's
        self.position = info.position  # among the plan's steps, once its loops are written out
        self.swept = info.swept  # the parameters that a sweep set
        self.watched = info.watched  # it pulses, and marks the cells that it destroys

    def __repr__(self) -> str:
        return f"<Run {self.id} '{self.name}' ({self.protocol}), {self.status}>"

    def title(self, declared: Protocol, with_die: bool = True) -> str:
        """Its die, its name, and the values that a sweep gave it."""
        return self._info.title(declared, with_die)

    @property
    def cells(self) -> list[Cell]:
        return expand(self.cell_names)

    @property
    def rows(self) -> list[Row]:
        """The results, a dict a row."""
        with open_source(self._file.path) as source:
            return self._shown(source.rows(self.id), source.tasks(self.id))

    @property
    def damaged(self) -> list[Cell]:
        """The cells that were alive before this run, and that it left open or shorted."""
        return list(
            dict.fromkeys(
                Cell(row["word"], row["bit"]) for row in self.rows if row.get("damaged") is True
            )
        )

    @property
    def results(self) -> dict[str, NDArray[Any]]:
        """The results, a numpy array a column."""
        return to_columns(self.rows)

    @property
    def readings(self) -> Records:
        stops = [task.stop for task in self.tasks()]
        stop = None if min(stops, default=0) < 0 else max(stops, default=0)
        pieces = [c[c["run"] == self.id] for c in self._file.chunks(self.first_reading, stop)]
        return np.concatenate([np.empty(0, READING), *pieces])

    def tasks(self) -> list[TaskInfo]:
        with open_source(self._file.path) as source:
            return source.tasks(self.id)

    def task_readings(self, task: TaskInfo) -> Readings:
        with open_source(self._file.path) as source:
            return task_readings(source, self.id, task)

    def finished_tasks(self) -> Iterator[tuple[Task, Readings]]:
        """Each task that was measured to its end, with what its analysis needs."""
        for task in self.tasks():
            if task.status == "done" and task.number != PILOTS:
                yield Task(task.number, tuple(expand(task.cells))), self.task_readings(task)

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
        so_far = interrupted(
            self.declared(),
            Task(task.number, cells),
            self.task_readings(task),
            own[0].get("note") or "",
        )
        return sorted(
            [row for row in rows if row["task"] != task.number] + so_far,
            key=lambda row: row["task"],
        )

    def declared(self, registry: Registry | None = None) -> Protocol:
        """The protocol with this run's parameters; a plain one if it is a lab's own and not loaded."""
        cls = (registry or known_protocols()).get(self.protocol)
        if cls and self.position == IMPORTED:  # its settings are not known
            return cls() if cls.takes_imports else Protocol()
        return cls.load(self.parameters) if cls else Protocol()

    def outcome(self, cells: Sequence[Cell] = (), most: int = 6) -> Outcome:
        """With the readings of the latest tasks, or of those that hold any of `cells`."""
        with open_source(self._file.path) as source:  # one look, since a writer may be adding to it
            rows, tasks, wanted = source.rows(self.id), source.tasks(self.id), set(cells)
            numbers = {row["task"] for row in rows if (row["word"], row["bit"]) in wanted}
            chosen = [task for task in tasks if task.number in numbers]
            chosen = chosen or [task for task in tasks if task.number != PILOTS]
            parts = [task_readings(source, self.id, task) for task in chosen[-most:]]
        return Outcome(self._shown(rows, tasks), [part for part in parts if len(part)])
