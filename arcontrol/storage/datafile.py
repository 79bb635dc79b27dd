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
from arcontrol.storage.locking import being_written
from arcontrol.storage.records import (
    CHUNK,
    CONTACT,
    IMPORTED,
    Incident,
    RunInfo,
    TaskInfo,
    check_version,
    column_names,
    file_attributes,
    plain_row,
    task_readings,
    to_columns,
)
from arcontrol.storage.rows import cell_of, in_task_order, interrupted
from arcontrol.storage.sources import Stamp, beside_a_stray_journal, open_source, stamp_of
from arcontrol.storage.store import exists
from drivers.base.errors import InputError, unknown
from drivers.board import Cell
from protocols.core.parts import Outcome, Row, Task
from protocols.core.protocol import Protocol
from protocols.core.readings import READING, Readings, Records
from protocols.core.registry import Registry, known_protocols


def open_file(path: str | os.PathLike[str]) -> "DataFile":
    """Open a data file for reading. It needs no closing, and shows what a running writer adds.

    Raises InputError if there is no such file, if it is not a data file, or if it needs a newer
    arcontrol.
    """
    return DataFile(Path(path))


class DataFile:
    """The runs and the readings of one data file. `open_file` gives one.

        file = arcontrol.open_file("chip.h5")
        file["classify"].results["verdict"]

    Each member reads the disk anew, so keep what it gives if you need that many times.
    `path` is where the file is.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        if not exists(path):
            raise InputError(f"{path}: there is no such file")
        check_version(self.meta, path)

    @property
    def meta(self) -> dict[str, Any]:
        """The file's attributes, such as `created`, `port`, `bench`, `plan` and `sample`.

        docs/file-format.md lists them. Those stored as JSON come as dicts and lists.
        """
        with open_source(self.path) as source:
            return file_attributes(source)

    @property
    def beside_a_stray_journal(self) -> bool:
        """Whether the journal of another run, which was killed, lies beside this file.

        Its data are not shown here. `arcontrol recover` gives them a file of their own.
        """
        return beside_a_stray_journal(self.path)

    @property
    def stamp(self) -> Stamp:
        """It changes whenever the file does, and is quick to ask for."""
        return stamp_of(self.path)

    @property
    def emulated(self) -> bool:
        """Whether the readings come from the emulator, and not from devices."""
        return bool(self.meta.get("emulated"))

    @property
    def runs(self) -> list["Run"]:
        """Every run, the oldest first."""
        return self.runs_from(1)

    def runs_from(self, first: int) -> list["Run"]:
        """The runs whose `id` is `first` or more, the oldest first. They count from 1."""
        with open_source(self.path) as source:
            infos = source.runs(first)
        # A run is stored as interrupted until it ends. Only the lock tells that it is still going.
        still_going = any(not info.ended for info in infos) and being_written(self.path)
        runs = []
        for info in infos:
            if still_going and not info.ended:
                info = replace(info, status="running")
            runs.append(Run(self, info))
        return runs

    def __getitem__(self, name: str) -> "Run":
        """The latest run of the step with this name. Raises InputError if there is none."""
        return self.named(name)[-1]

    def named(self, name: str | None) -> list["Run"]:
        """Every run of the step with this name: one for each die, repeat and point of a sweep.

        None gives all the runs. Raises InputError if no step has the name.
        """
        runs = self.runs
        if name is None:
            return runs
        chosen = [run for run in runs if run.name == name]
        if not chosen:
            names = dict.fromkeys(run.name for run in runs)
            raise InputError(f"{self.path.name}: {unknown('step', name, names)}")
        return chosen

    @property
    def dies(self) -> list[str]:
        """The names of the dies of its latest plan, in their order; none if that had no wafer."""
        return [name for name, _x, _y in self.meta.get("dies", [])]

    @property
    def tested_dies(self) -> set[str]:
        """The names of those of its `dies` that were reached, and not skipped."""
        runs = self.runs_from(self.meta.get("plan_first_run", 1))
        last_runs = {run.die: run for run in runs}
        return {die for die, run in last_runs.items() if run.position != CONTACT}

    @property
    def incidents(self) -> list[Incident]:
        """What went wrong, the oldest first.

        Each has `when`, `run` and `reason`, and the `start` and `stop` of the readings that it
        makes uncertain.
        """
        with open_source(self.path) as source:
            return source.incidents()

    @property
    def count(self) -> int:
        """The number of readings."""
        with open_source(self.path) as source:
            return source.count()

    def readings(self, start: int = 0, stop: int | None = None) -> Records:
        """The readings from `start` up to `stop`, counted from 0; by default all of them.

        They are a numpy array whose fields are the columns, in SI units:
        `readings()["resistance"]`. docs/file-format.md lists the columns.
        """
        with open_source(self.path) as source:
            if stop is None:
                stop = source.count()
            return source.read(start, stop)

    def chunks(self, start: int = 0, stop: int | None = None) -> Iterator[Records]:
        """The same as `readings`, a piece at a time, for a file that is larger than memory."""
        if stop is None:
            stop = self.count
        for first in range(start, stop, CHUNK):
            yield self.readings(first, min(first + CHUNK, stop))


class Run:
    """One step of a plan, or one measurement, on one die.

    Its results and readings are read from the file each time that they are asked for. These
    attributes stay as they were when the `DataFile` gave the run:

    Attributes:
        id: Its number in the file, from 1. The column `run` of its readings holds this.
        name: The name of its step, which is by default that of the protocol.
        protocol: The name of its protocol.
        parameters: The protocol's parameters, in SI units.
        swept: The names of the parameters that a sweep set.
        units: The unit of each result column that has one. One in "%" holds fractions.
        status: "running", "done", "skipped", "interrupted" or "failed".
        error: Why it is not done, if that is known.
        die: The name of its die; empty if the plan had no wafer.
        cell_names: Its cells as text, such as "w1-8b1-8".
        started: When it started, in ISO 8601.
        ended: When it ended; empty while it runs, and after a kill.
        first_reading: Where its readings start among those of the file.
        position: Its place among the plan's steps, once the loops are written out.
        watched: Whether it pulses, and marks the cells that it destroys.
    """

    def __init__(self, file: DataFile, info: RunInfo) -> None:
        self._file = file
        self._info = info
        self.id = info.id
        self.name = info.name
        self.protocol = info.protocol
        self.parameters = info.parameters
        self.swept = info.swept
        self.units = info.units
        self.status = info.status
        self.error = info.error
        self.die = info.die
        self.cell_names = info.cells
        self.started = info.started
        self.ended = info.ended
        self.first_reading = info.first_reading
        self.position = info.position
        self.watched = info.watched

    def __repr__(self) -> str:
        return f"<Run {self.id} '{self.name}' ({self.protocol}), {self.status}>"

    def title(self, declared: Protocol, with_die: bool = True) -> str:
        """Its die, its name and its swept values, such as "die A1, pulse, amplitude = 2 V".

        `declared` is what `declared()` gives; it knows the units of the values.
        """
        return self._info.title(declared, with_die)

    @property
    def cells(self) -> list[Cell]:
        """The cells that were chosen for it, in their order, whether or not it reached them."""
        return expand(self.cell_names)

    @property
    def rows(self) -> list[Row]:
        """The results, a dict for each row. Most protocols give one row for each cell.

        Every row has `word`, `bit`, `status` and the protocol's columns, with None for a missing
        result. A cell that was never reached, or is being measured, has no row.
        """
        with open_source(self._file.path) as source:
            return self._shown(source.rows(self.id), source.tasks(self.id))

    @property
    def damaged(self) -> list[Cell]:
        """The cells that were alive before this run, and that it left open or shorted."""
        cells = [cell_of(row) for row in self.rows if row.get("damaged") is True]
        return list(dict.fromkeys(cells))

    @property
    def results(self) -> dict[str, NDArray[Any]]:
        """The same as `rows`, as a numpy array for each column.

        A missing number is NaN, and missing text is empty.
        """
        return to_columns(self.rows)

    def cycle_rows(self, registry: Registry | None = None) -> list[Row]:
        """The results of each cycle, for a protocol that gives them, such as `iv`.

        Every row has `word` and `bit`. They are worked out from the readings, so a cell that was
        cut short has its cycles so far. `registry` is as for `declared`.
        """
        protocol = self.declared(registry)
        rows = []
        for task in self.tasks():
            if task.number == PILOTS or task.status not in ("done", "interrupted"):
                continue
            cell = _as_task(task).cells[0]
            with np.errstate(all="ignore"):
                cycles = protocol.analyse_cycles(self.task_readings(task).certain())
            rows += [plain_row(cell._asdict() | cycle) for cycle in cycles]
        return rows

    @property
    def readings(self) -> Records:
        """All of its readings, uncertain ones too, in the form of `DataFile.readings`."""
        tasks = self.tasks()
        if any(task.is_open for task in tasks):
            stop = None
        else:
            stop = max((task.stop for task in tasks), default=0)
        pieces = [np.empty(0, READING)]
        for chunk in self._file.chunks(self.first_reading, stop):
            pieces.append(chunk[chunk["run"] == self.id])
        return np.concatenate(pieces)

    def tasks(self) -> list[TaskInfo]:
        """The pieces of its work that were started. For most protocols, each is one cell.

        Each has a `number`, a `status`, its `cells` as text, and the `start` and `stop` of its
        readings among those of the file.
        """
        with open_source(self._file.path) as source:
            return source.tasks(self.id)

    def task_readings(self, task: TaskInfo) -> Readings:
        """The readings and the notes of one of its `tasks()`, as the analysis is handed them."""
        with open_source(self._file.path) as source:
            return task_readings(source, self.id, task)

    def finished_tasks(self) -> Iterator[tuple[Task, Readings]]:
        """Each task that was measured to its end, with its readings.

        Each pair is what `Protocol.analyse_task` takes.
        """
        for task in self.tasks():
            if task.status == "done" and task.number != PILOTS:
                yield _as_task(task), self.task_readings(task)

    def declared(self, registry: Registry | None = None) -> Protocol:
        """Its protocol, with its parameters, which can analyse and draw the readings.

        `registry` gives the protocols by name; by default it has the built-in ones. For one that
        is not in it, such as a lab's own, this is a plain `Protocol`.
        """
        cls = (registry or known_protocols()).get(self.protocol)
        if cls is None:
            return Protocol()
        # The settings of another program's run are not known, so defaults stand for them, unless
        # it was analysed again.
        if self.position != IMPORTED or cls.takes_imports:
            return cls.load(self.parameters)
        return Protocol()

    def outcome(self, cells: Sequence[Cell] = (), most: int = 6) -> Outcome:
        """What its figure is made from, as in `run.declared().figure(run.outcome())`.

        That is all the rows, and the readings of the last `most` tasks. If some tasks hold any
        of `cells`, only those are taken.
        """
        wanted = set(cells)
        with open_source(self._file.path) as source:  # one look, since a writer may be adding to it
            rows = source.rows(self.id)
            tasks = source.tasks(self.id)
            numbers = {row["task"] for row in rows if (row["word"], row["bit"]) in wanted}
            chosen = [task for task in tasks if task.number in numbers]
            if not chosen:
                chosen = [task for task in tasks if task.number != PILOTS]
            parts = [task_readings(source, self.id, task) for task in chosen[-most:]]
        return Outcome(self._shown(rows, tasks), [part for part in parts if len(part)])

    def _shown(self, rows: list[Row], tasks: list[TaskInfo]) -> list[Row]:
        """The stored rows as a user sees them, all with the same columns."""
        # The rows of the task in progress say that it was interrupted, only in case it will be.
        in_progress = []
        if self.status == "running":
            in_progress = [task.number for task in tasks if task.is_open]
        rows = [row for row in rows if row["task"] not in in_progress]

        for task in tasks:
            if task.status == "interrupted" and task.number not in in_progress:
                rows = self._with_results_so_far(rows, task)

        names = [name for name in column_names(rows) if name != "task"]
        return [{name: row.get(name) for name in names} for row in rows]

    def _with_results_so_far(self, rows: list[Row], task: TaskInfo) -> list[Row]:
        """A kill leaves no time to work out those of an interrupted task, so that is done here."""
        cls = known_protocols().get(self.protocol)
        if cls is None or not cls.accumulates:
            return rows
        own = [row for row in rows if row["task"] == task.number]
        if not own or any(_has_results(row, cls) for row in own):
            return rows
        note = own[0].get("note") or ""
        so_far = interrupted(self.declared(), _as_task(task), self.task_readings(task), note)
        others = [row for row in rows if row["task"] != task.number]
        return in_task_order(others + so_far)


def _as_task(stored: TaskInfo) -> Task:
    return Task(stored.number, tuple(expand(stored.cells)))


def _has_results(row: Row, protocol: type[Protocol]) -> bool:
    return any(row.get(name) is not None for name in protocol.columns)
