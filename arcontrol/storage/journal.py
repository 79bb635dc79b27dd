"""The SQLite journal that takes the data while a file is open. It survives a kill at any moment."""

import io
import json
import sqlite3
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from arcontrol.storage.records import (
    WHOLE_FILE,
    Incident,
    Notes,
    RunInfo,
    Source,
    TaskInfo,
    chunks,
    plain_notes,
)
from protocols.core.parts import Row
from protocols.core.readings import READING, Records

# Text is JSON. A row of `readings` is one batch, as the bytes of its numpy records; `start` and
# `stop` count readings from the start of the file.
_SCHEMA = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT);
CREATE TABLE runs (id INTEGER PRIMARY KEY, info TEXT);
CREATE TABLE tasks (run, number, status, start, stop, cells, \
PRIMARY KEY (run, number)) WITHOUT ROWID;
CREATE TABLE results (run, task, rows TEXT, PRIMARY KEY (run, task)) WITHOUT ROWID;
CREATE TABLE notes (run, task, arrays BLOB, PRIMARY KEY (run, task));
CREATE TABLE incidents (time, run, reason, start, stop);
CREATE TABLE readings (stop INTEGER PRIMARY KEY, start INTEGER, records BLOB);
"""
_SQLITES_OWN = ("-wal", "-shm", "-journal")  # the endings of the files that it keeps beside one

SUMMARY = -1  # the task of a row that sums a run up
PILOTS = -2  # the task in which a few cells were tried before the rest; it has no rows


def journal_path(path: Path) -> Path:
    """Where the journal of this data file is, if it has one."""
    return path.with_name(path.name + ".journal")


def remove_journal(journal: Path) -> None:
    """Remove it, and SQLite's files beside it."""
    # The journal goes first. Without its log it would pass for whole, and lack its latest data.
    journal.unlink(missing_ok=True)
    for ending in _SQLITES_OWN:
        journal.with_name(journal.name + ending).unlink(missing_ok=True)


class JournalReader:
    """A `Source` that sees one moment of a journal, and never holds its writer up."""

    def __init__(self, journal: Path) -> None:
        self._db = sqlite3.connect(_read_only_uri(journal), uri=True)
        self._db.execute("BEGIN")  # every query then sees what the first one saw

    def meta(self) -> dict[str, Any]:
        found = self._db.execute("SELECT key, value FROM meta")
        return {key: json.loads(value) for key, value in found}

    def runs(self, first: int = 1) -> list[RunInfo]:
        found = self._db.execute("SELECT info FROM runs WHERE id >= ? ORDER BY id", (first,))
        return [RunInfo(**json.loads(info)) for (info,) in found]

    def last_run(self) -> int:
        """The number of the latest run; 0 if there is none."""
        (number,) = self._db.execute("SELECT max(id) FROM runs").fetchone()
        return int(number or 0)

    def tasks(self, run: int) -> list[TaskInfo]:
        query = "SELECT number, status, start, stop, cells FROM tasks WHERE run = ? ORDER BY number"
        return [TaskInfo(*task) for task in self._db.execute(query, (run,))]

    def task(self, run: int, number: int) -> TaskInfo | None:
        """None if it was never started."""
        query = "SELECT number, status, start, stop, cells FROM tasks WHERE run = ? AND number = ?"
        found = self._db.execute(query, (run, number)).fetchone()
        if found is None:
            return None
        return TaskInfo(*found)

    def rows(self, run: int) -> list[Row]:
        query = "SELECT rows FROM results WHERE run = ? ORDER BY task"
        rows = []
        for (of_one_task,) in self._db.execute(query, (run,)):
            rows += json.loads(of_one_task)
        return rows

    def notes(self, run: int, task: int) -> Notes:
        query = "SELECT arrays FROM notes WHERE run = ? AND task = ?"
        found = self._db.execute(query, (run, task)).fetchone()
        if found is None:
            return {}
        (archive,) = found
        return plain_notes(np.load(io.BytesIO(archive)))

    def incidents(self) -> list[Incident]:
        found = self._db.execute("SELECT time, run, reason, start, stop FROM incidents")
        return [Incident(*incident) for incident in found]

    def count(self) -> int:
        (last_stop,) = self._db.execute("SELECT max(stop) FROM readings").fetchone()
        return int(last_stop or 0)

    def read(self, start: int, stop: int) -> Records:
        records = self._as_written(start, stop)
        # A doubt may come after its readings were committed, so it is applied as they are read.
        query = "SELECT start, stop FROM incidents WHERE stop > ? AND start < ?"
        for doubt_start, doubt_stop in self._db.execute(query, (start, stop)):
            doubted = slice(max(doubt_start - start, 0), doubt_stop - start)
            records["uncertain"][doubted] = True
        return records

    def close(self) -> None:
        self._db.close()

    def _as_written(self, start: int, stop: int) -> Records:
        query = "SELECT start, stop, records FROM readings WHERE stop > ? ORDER BY stop"
        parts = [np.empty(0, READING)]
        for batch_start, batch_stop, blob in self._db.execute(query, (start,)):
            batch = np.frombuffer(blob, READING)
            wanted = slice(max(start - batch_start, 0), max(stop - batch_start, 0))
            parts.append(batch[wanted])
            if batch_stop >= stop:
                break
        # Joined as bytes, for speed.
        joined = np.concatenate([part.view(np.uint8) for part in parts])
        return joined.view(READING)


class Journal(JournalReader):
    """The writer, which also reads what it has put. Nothing is on disk before `commit`."""

    def __init__(self, journal: Path | None) -> None:
        """Open it, or make it if there is none. None keeps it in memory."""
        is_new = journal is None or not journal.exists()  # asked first: connecting makes the file
        self._db = sqlite3.connect(journal or ":memory:", check_same_thread=False)
        self._db.execute("PRAGMA journal_mode = WAL")  # readers then never block the writer
        self._db.execute("PRAGMA synchronous = FULL")  # a commit then survives a power cut too
        if is_new:
            self._db.executescript(_SCHEMA)

    def put_meta(self, meta: dict[str, Any]) -> None:
        """Set these attributes of the file, and keep its others."""
        entries = [(key, json.dumps(value)) for key, value in meta.items()]
        self._db.executemany("REPLACE INTO meta VALUES (?, ?)", entries)

    def put_run(self, info: RunInfo) -> None:
        self._db.execute("REPLACE INTO runs VALUES (?, ?)", (info.id, json.dumps(asdict(info))))

    def put_task(self, run: int, task: TaskInfo) -> None:
        self._db.execute("REPLACE INTO tasks VALUES (?, ?, ?, ?, ?, ?)", (run, *task))

    def put_rows(self, run: int, rows: Sequence[Row]) -> None:
        """They replace the earlier rows of their tasks."""
        by_task: dict[int, list[Row]] = {}
        for row in rows:
            by_task.setdefault(row["task"], []).append(row)
        entries = [(run, task, json.dumps(own)) for task, own in by_task.items()]
        self._db.executemany("REPLACE INTO results VALUES (?, ?, ?)", entries)

    def put_notes(self, run: int, task: int, notes: Notes) -> None:
        """They replace all the earlier notes of the task, unless there are none to put."""
        if not notes:
            return
        archive = io.BytesIO()
        np.savez(archive, **notes)
        self._db.execute("REPLACE INTO notes VALUES (?, ?, ?)", (run, task, archive.getvalue()))

    def put_incident(self, incident: Incident) -> None:
        self._db.execute("INSERT INTO incidents VALUES (?, ?, ?, ?, ?)", incident)

    def put_readings(self, start: int, records: Records) -> None:
        """Add a batch. `start` is the number of readings that come before it."""
        if not len(records):
            return
        stop = start + len(records)
        self._db.execute("REPLACE INTO readings VALUES (?, ?, ?)", (stop, start, records.tobytes()))

    def put_all(self, source: Source) -> None:
        """Copy a whole data file. It commits as it goes, so that SQLite's log stays small."""
        self.put_meta(source.meta())
        self.put_notes(*WHOLE_FILE, source.notes(*WHOLE_FILE))
        for info in source.runs():
            self.put_run(info)
            self.put_rows(info.id, source.rows(info.id))
            for task in source.tasks(info.id):
                self.put_task(info.id, task)
                self.put_notes(info.id, task.number, source.notes(info.id, task.number))
            self.commit()
        for incident in source.incidents():
            self.put_incident(incident)
        for start, records in chunks(source):
            self.put_readings(start, records)
            self.commit()

    def end_open_tasks(self) -> None:
        """A task whose writer died ends where the readings do. Call it before any are added."""
        self._db.execute("UPDATE tasks SET stop = max(start, ?) WHERE stop < 0", (self.count(),))

    def commit(self) -> None:
        self._db.commit()


def _read_only_uri(journal: Path) -> str:
    uri = journal.absolute().as_uri()
    on_a_windows_share = journal.drive.startswith("\\")
    if on_a_windows_share:  # SQLite refuses a URI with a host, so that goes into the path
        uri = uri.replace("file://", "file:////", 1)
    return uri + "?mode=ro"
