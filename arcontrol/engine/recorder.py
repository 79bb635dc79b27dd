"""Takes the board's readings to the journal, on a thread of its own, within a fraction of a second."""

import shutil
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from arcontrol.engine.control import Control
from arcontrol.plans.cells import compress
from arcontrol.storage.journal import PILOTS, Journal, journal_path
from arcontrol.storage.records import (
    Incident,
    Notes,
    StorageError,
    TaskInfo,
    plain_notes,
    task_readings,
    timestamp,
)
from arcontrol.storage.store import Store
from drivers.arc_one.session import Observer, Reading
from protocols.core.protocol import Protocol, Row, Task
from protocols.core.readings import BULK, EARLIER, READING, Readings, Records

_TICK, _COMMIT = 0.015, 0.25  # s
_RESERVE = 20 * 2**20  # bytes left free, beside the room for the HDF5 file
_FROM_BOARD = np.dtype(READING.descr[:-2])


class Recorder(Observer):
    def __init__(self, store: Store) -> None:
        self.control = Control()
        self.listener: Callable[[Records], object] | None = (
            None  # is handed every reading, in arrays
        )
        self._store = store
        self._lock = threading.RLock()
        self._fresh: list[Reading] = []
        self._unwritten: list[Records] = []
        self._count = self._written = store.journal.count()
        self._run, self._task = 0, TaskInfo(0, "", 0, 0, "")
        self._part: list[Records] = []
        self._notes: Notes = {}
        self._bulk = 0
        self._pulsed = False
        self._failure: str | None = None
        self._closing = threading.Event()
        self._check_space()
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._thread.start()

    def before_job(self) -> None:
        self.control.check()
        if self._failure:
            raise StorageError(self._failure)

    def reading(self, reading: Reading) -> None:
        self._fresh.append(reading)

    def keep(self, notes: dict[str, Any]) -> None:
        self._notes = self._notes | plain_notes(notes)
        with self.writing() as journal:
            journal.put_notes(self._run, self._task.number, self._notes)

    def doubt(self, count: int, reason: str) -> None:
        with self.writing() as journal:
            journal.put_incident(
                Incident(timestamp(), self._run, reason, self.count - count, self._count)
            )
            for records in reversed(
                self._part
            ):  # the task's own copy is analysed if it is cut short
                if count > 0:
                    records["uncertain"][-count:] = True
                count -= len(records)

    @property
    def count(self) -> int:
        self._gather()
        return self._count

    def start_task(
        self, run: int, task: Task, rows: list[Row], protocol: Protocol
    ) -> Readings | None:
        """`rows` say that it was interrupted. They are on disk before its first pulse.

        Gives what an earlier attempt left, if the protocol carries on from that.
        """
        with self.writing() as journal:
            earlier = (
                self._earlier_attempt(run, task)
                if protocol.accumulates and task.number != PILOTS
                else None
            )
            self._task = TaskInfo(task.number, "interrupted", self.count, -1, compress(task.cells))
            self._part, self._notes, self._bulk = [], {}, 0
            if earlier is not None:
                self._part, self._notes, self._bulk = (
                    [earlier.certain().records],
                    earlier.notes,
                    earlier.bulk,
                )
                journal.put_notes(run, task.number, self._notes)
            self._run, self._pulsed = run, False
            journal.put_task(run, self._task)
            journal.put_rows(run, rows)
            if protocol.pulses:
                self.flush()
        return earlier

    def _earlier_attempt(self, run: int, task: Task) -> Readings | None:
        """Its notes say where its readings are, and those of the attempts before it."""
        journal = self._store.journal
        before = journal.task(run, task.number)
        if before is None:
            return None
        self._write_readings()
        earlier = task_readings(journal, run, before)
        if not (len(earlier) or earlier.notes):
            return None
        spans = [*map(tuple, earlier.notes.get(EARLIER, ())), (before.start, before.stop)]
        return Readings(earlier.records, earlier.notes | {EARLIER: np.array(spans)}, earlier.bulk)

    @property
    def pulsed(self) -> bool:
        """Whether the present task may have pulsed its cell."""
        self._gather()
        return self._pulsed

    def task_readings(self) -> Readings:
        with self._lock:
            self._gather()
            return Readings(
                np.concatenate([np.empty(0, READING), *self._part]), self._notes, self._bulk
            )

    def end_task(self, status: str, rows: list[Row]) -> None:
        with self.writing() as journal:
            self._write_readings()  # so that no commit holds a finished task without its readings
            journal.put_task(self._run, self._task._replace(status=status, stop=self._count))
            journal.put_rows(self._run, rows)

    @contextmanager
    def writing(self) -> Iterator[Journal]:
        """After a write has failed, no further job is let through."""
        with self._lock:
            try:
                yield self._store.journal
            except (sqlite3.Error, OSError) as error:
                self._failure = f"cannot write {self._store.path}: {error}; pulsing has stopped"
                raise StorageError(self._failure) from None

    def flush(self) -> None:
        with self.writing() as journal:
            self._write_readings()
            journal.commit()
            self._unwritten, self._written = [], self._count

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        try:
            self.flush()
        finally:
            self._store.close()

    def _gather(self) -> None:
        with self._lock:
            if not (size := len(self._fresh)):
                return
            records = np.zeros(size, READING)
            records[list(_FROM_BOARD.names or ())] = np.array(self._fresh[:size], _FROM_BOARD)
            del self._fresh[:size]
            records["run"] = self._run
            self._count += size
            self._pulsed |= bool(records["amplitude"].any())
            self._unwritten.append(records)
            wanted = records[records["stage"] != BULK]
            self._bulk += size - len(wanted)
            if len(wanted):
                self._part.append(wanted)
            if self.listener:
                self.listener(records)

    def _write_readings(self) -> None:
        """They are held until a commit succeeds, and written again if one fails."""
        self._gather()
        if self._unwritten:
            journal = self._store.journal
            saved = journal.count()
            journal.put_readings(saved, np.concatenate(self._unwritten)[saved - self._written :])

    def _work(self) -> None:
        due = 0.0
        while not self._closing.wait(_TICK if self.listener else _COMMIT / 2):
            try:
                self._gather()
                if time.monotonic() >= due:
                    due = time.monotonic() + _COMMIT
                    self.flush()
                    self._check_space()
            except Exception as error:  # whatever it is, readings are no longer reaching the disk
                self._failure = (
                    self._failure
                    or f"cannot write {self._store.path}: {error}; pulsing has stopped"
                )

    def _check_space(self) -> None:
        path = self._store.path
        with suppress(OSError):  # some network drives do not tell
            free = shutil.disk_usage(path.parent).free
            if free < _RESERVE + journal_path(path).stat().st_size // 2:
                self._failure = f"the disk of {path} is nearly full ({free // 2**20} MB left); pulsing has stopped"
