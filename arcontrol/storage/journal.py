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
    Incident,
    Notes,
    RunInfo,
    Source,
    TaskInfo,
    chunks,
    plain_notes,
)
from protocols.core.protocol import Row
from protocols.core.readings import READING, Records

_SCHEMA = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT);
CREATE TABLE runs (id INTEGER PRIMARY KEY, info TEXT);
CREATE TABLE tasks (run, number, status, start, stop, cells, PRIMARY KEY (run, number)) WITHOUT ROWID;
CREATE TABLE results (run, task, rows TEXT, PRIMARY KEY (run, task)) WITHOUT ROWID;
CREATE TABLE notes (run, task, arrays BLOB, PRIMARY KEY (run, task));
CREATE TABLE incidents (time, run, reason, start, stop);
CREATE TABLE readings (stop INTEGER PRIMARY KEY, start INTEGER, records BLOB);
"""
SUMMARY = -1  # the task of a row that sums a run up
PILOTS = -2  # the task in which a few cells were tried before the rest; it has no rows


def journal_path(path: Path) -> Path:
    return path.with_name(path.name + ".journal")


def remove_journal(journal: Path) -> None:
    for suffix in "", "-wal", "-shm", "-journal":
        journal.with_name(journal.name + suffix).unlink(missing_ok=True)


class JournalReader:
    """Sees one moment of a journal, and never holds its writer up."""

    def __init__(self, journal: Path) -> None:
        uri = (
            journal.absolute()
            .as_uri()
            .replace("file://", "file:////", journal.drive.startswith("\\"))
        )
        self._db = sqlite3.connect(uri + "?mode=ro", uri=True)
        self._db.execute("BEGIN")

    def meta(self) -> dict[str, Any]:
        return {key: json.loads(value) for key, value in self._db.execute("SELECT * FROM meta")}

    def runs(self, first: int = 1) -> list[RunInfo]:
        found = self._db.execute("SELECT info FROM runs WHERE id >= ? ORDER BY id", (first,))
        return [RunInfo(**json.loads(info)) for (info,) in found]

    def last_run(self) -> int:
        return int(self._db.execute("SELECT max(id) FROM runs").fetchone()[0] or 0)

    def tasks(self, run: int) -> list[TaskInfo]:
        query = "SELECT number, status, start, stop, cells FROM tasks WHERE run = ? ORDER BY number"
        return [TaskInfo(*task) for task in self._db.execute(query, (run,))]

    def task(self, run: int, number: int) -> TaskInfo | None:
        query = "SELECT number, status, start, stop, cells FROM tasks WHERE run = ? AND number = ?"
        found = self._db.execute(query, (run, number)).fetchone()
        return TaskInfo(*found) if found else None

    def rows(self, run: int) -> list[Row]:
        found = self._db.execute("SELECT rows FROM results WHERE run = ? ORDER BY task", (run,))
        return [row for (rows,) in found for row in json.loads(rows)]

    def notes(self, run: int, task: int) -> Notes:
        found = self._db.execute(
            "SELECT arrays FROM notes WHERE run = ? AND task = ?", (run, task)
        ).fetchone()
        return plain_notes(np.load(io.BytesIO(found[0]))) if found else {}

    def incidents(self) -> list[Incident]:
        return [Incident(*incident) for incident in self._db.execute("SELECT * FROM incidents")]

    def count(self) -> int:
        return int(self._db.execute("SELECT max(stop) FROM readings").fetchone()[0] or 0)

    def read(self, start: int, stop: int) -> Records:
        parts = [np.empty(0, READING)]
        for end, first, blob in self._db.execute(
            "SELECT * FROM readings WHERE stop > ? ORDER BY stop", (start,)
        ):
            parts.append(np.frombuffer(blob, READING)[max(start - first, 0) : max(stop - first, 0)])
            if end >= stop:
                break
        records = np.concatenate([part.view(np.uint8) for part in parts]).view(
            READING
        )  # as bytes, for speed
        query = "SELECT start, stop FROM incidents WHERE stop > ? AND start < ?"
        for first, end in self._db.execute(query, (start, stop)):
            records["uncertain"][max(first - start, 0) : end - start] = True
        return records

    def close(self) -> None:
        self._db.close()


class Journal(JournalReader):
    """The writer. Nothing is on disk before `commit`."""

    def __init__(self, journal: Path | None) -> None:
        """None keeps it in memory."""
        new = not (journal and journal.exists())
        self._db = sqlite3.connect(journal or ":memory:", check_same_thread=False)
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")  # a commit then survives a power cut too
        if new:
            self._db.executescript(_SCHEMA)

    def put_meta(self, meta: dict[str, Any]) -> None:
        self._db.executemany(
            "REPLACE INTO meta VALUES (?, ?)", [(k, json.dumps(v)) for k, v in meta.items()]
        )

    def put_run(self, info: RunInfo) -> None:
        self._db.execute("REPLACE INTO runs VALUES (?, ?)", (info.id, json.dumps(asdict(info))))

    def put_task(self, run: int, task: TaskInfo) -> None:
        self._db.execute("REPLACE INTO tasks VALUES (?, ?, ?, ?, ?, ?)", (run, *task))

    def put_rows(self, run: int, rows: Sequence[Row]) -> None:
        """They replace the earlier rows of their tasks."""
        tasks: dict[int, list[Row]] = {}
        for row in rows:
            tasks.setdefault(row["task"], []).append(row)
        self._db.executemany(
            "REPLACE INTO results VALUES (?, ?, ?)",
            [(run, n, json.dumps(r)) for n, r in tasks.items()],
        )

    def put_notes(self, run: int, task: int, notes: Notes) -> None:
        if notes:
            np.savez(arrays := io.BytesIO(), **notes)
            self._db.execute("REPLACE INTO notes VALUES (?, ?, ?)", (run, task, arrays.getvalue()))

    def put_incident(self, incident: Incident) -> None:
        self._db.execute("INSERT INTO incidents VALUES (?, ?, ?, ?, ?)", incident)

    def put_readings(self, start: int, records: Records) -> None:
        if len(records):
            self._db.execute(
                "REPLACE INTO readings VALUES (?, ?, ?)",
                (start + len(records), start, records.tobytes()),
            )

    def put_all(self, source: Source) -> None:
        self.put_meta(source.meta())
        self.put_notes(0, 0, source.notes(0, 0))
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
        """A task whose writer died ends where the readings do."""
        self._db.execute("UPDATE tasks SET stop = max(start, ?) WHERE stop < 0", (self.count(),))

    def commit(self) -> None:
        self._db.commit()
