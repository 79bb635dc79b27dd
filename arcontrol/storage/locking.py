"""The lock that gives a data file one writer.

It is SQLite's lock on an empty file beside the data file. That works on every system, and ends
with the process that holds it, so a kill leaves nothing locked.
"""

import contextlib
import sqlite3
from pathlib import Path

# A reader takes the lock for an instant, to see whether it is free. A writer waits that out.
_WRITER_WAITS = 1.0  # s
_READER_WAITS = 0.05  # s; each look at a file that is being written takes this long


class WriterLock:
    """Held from when it is made. Raises sqlite3.Error if another writer has it."""

    def __init__(self, path: Path) -> None:
        self._path = _lock_path(path)
        self._held = _take(self._path, _WRITER_WAITS)

    def release(self) -> None:
        self._held.close()
        with contextlib.suppress(OSError):
            self._path.unlink()


def being_written(path: Path) -> bool:
    """Whether a writer has the data file open, in this process or in another."""
    lock_path = _lock_path(path)
    try:
        if lock_path.exists():
            _take(lock_path, _READER_WAITS).close()
    except sqlite3.OperationalError as error:
        return "locked" in str(error)
    return False


def _lock_path(path: Path) -> Path:
    return path.with_name(path.name + ".lock")


def _take(lock_path: Path, timeout: float) -> sqlite3.Connection:
    lock = sqlite3.connect(
        lock_path, timeout=timeout, isolation_level=None, check_same_thread=False
    )
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error:
        lock.close()
        raise
    return lock
