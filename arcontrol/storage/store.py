"""A data file that is open for writing: one writer, a journal, and an atomic end."""

import contextlib
import os
import sqlite3
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal, NoReturn

import arcontrol
from arcontrol.storage.hdf5 import Hdf5Reader, write_hdf5
from arcontrol.storage.journal import Journal, JournalReader, journal_path, remove_journal
from arcontrol.storage.ownership import (
    fingerprint,
    has_a_stray_journal,
    may_replace,
    set_the_journal_aside,
)
from arcontrol.storage.records import FORMAT_VERSION, REPLACES, StorageError, timestamp
from drivers.base.errors import InputError

Mode = Literal["new", "overwrite", "append"]


def exists(path: Path) -> bool:
    return path.exists() or journal_path(path).exists()


def check_apart(path: Path, source: Path | None) -> None:
    if source and path.resolve() == source.resolve():
        raise InputError(f"{path} is the file that is being read; name another")


def check_output(path: Path, mode: Mode) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file in it")
    if being_written(path):
        raise InputError(f"{path} is being written by another program")
    if mode == "new" and exists(path):
        raise InputError(f"{path} already exists; name another file, or use --overwrite")


def check_own_journal(path: Path) -> None:
    if has_a_stray_journal(path):
        raise InputError(
            f"the journal beside {path} is of another run, so it is not clear which to carry on; "
            f"`arcontrol recover {path}` gives that run a file of its own"
        )


def being_written(path: Path) -> bool:
    try:
        if _lock_path(path).exists():
            _lock(path, timeout=0.05).close()
    except sqlite3.OperationalError as error:
        return "locked" in str(error)
    return False


class Store:
    def __init__(self, path: Path, mode: Mode, meta: dict[str, Any]) -> None:
        """`meta` describes a new file; one that is appended to keeps its own."""
        self.path = path.absolute()
        self._journal_path = journal_path(self.path)
        check_output(path, mode)
        if mode == "append":
            check_own_journal(path)
        self.set_aside: Path | None = (
            None  # the new file of another run's journal that was in the way
        )
        with contextlib.ExitStack() as on_failure:
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                self._lock = _lock(path, timeout=1.0)
                on_failure.callback(self._unlock)
                if has_a_stray_journal(self.path):
                    self.set_aside = set_the_journal_aside(self.path)
                if not (mode == "append" and self._journal_path.exists()):
                    self._start_journal(meta, copy=mode == "append" and path.exists())
                self.journal = Journal(self._journal_path)
                self.journal.end_open_tasks()
                made = self.journal.meta()
                self.identity = {key: made[key] for key in ("file_id", REPLACES) if key in made}
            except (OSError, sqlite3.Error) as error:
                raise InputError(
                    f"cannot write {path}: {getattr(error, 'strerror', None) or error}"
                ) from None
            on_failure.pop_all()

    def close(self) -> None:
        """Make the HDF5 file. Until it is whole and in place, the journal stays."""
        partial = self.path.with_name(self.path.name + ".partial")
        try:
            with contextlib.closing(self.journal):
                self.journal.commit()
            with contextlib.closing(JournalReader(self._journal_path)) as source:
                write_hdf5(source, partial)
                own = may_replace(source, self.path)
            if not own:
                self._give_way(partial)
            _put_in_place(partial, self.path)
        except (OSError, sqlite3.Error) as error:
            partial.unlink(missing_ok=True)
            raise StorageError(
                f"cannot finish {self.path}: {getattr(error, 'strerror', None) or error}. The data are kept in "
                f"{self._journal_path.name}; once that is mended, `arcontrol recover` makes the file"
            ) from None
        else:
            with contextlib.suppress(PermissionError):  # a journal that stays holds the same data
                _patiently(lambda: remove_journal(self._journal_path))
        finally:
            self._unlock()

    def _give_way(self, partial: Path) -> NoReturn:
        """Another file was put at the path while this one was being written."""
        other = set_the_journal_aside(self.path)
        _put_in_place(partial, other)
        remove_journal(journal_path(other))
        raise StorageError(
            f"another file has been put at {self.path}, and is left as it is. The data are in {other}"
        )

    def _start_journal(self, meta: dict[str, Any], copy: bool) -> None:
        """Made under another name, so that a kill leaves a whole journal or none."""
        partial = self._journal_path.with_name(self._journal_path.name + ".partial")
        remove_journal(partial)
        with contextlib.closing(Journal(partial)) as journal:
            if copy:
                with contextlib.closing(Hdf5Reader(self.path)) as source:
                    journal.put_all(source)
            else:
                journal.put_meta(_made_now() | meta)
            journal.put_meta({REPLACES: fingerprint(self.path)})
            journal.commit()
        remove_journal(self._journal_path)
        _put_in_place(partial, self._journal_path)

    def _unlock(self) -> None:
        self._lock.close()
        with contextlib.suppress(OSError):
            _lock_path(self.path).unlink()


@contextlib.contextmanager
def made_at_once(path: Path, mode: Mode, meta: dict[str, Any]) -> Iterator[Journal]:
    """For data that are on disk elsewhere already: the file appears whole, or not at all."""
    check_output(path, mode)
    partial = path.with_name(path.name + ".partial")
    with contextlib.closing(Journal(None)) as journal:
        journal.put_meta(_made_now() | meta)
        yield journal
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_hdf5(journal, partial)
            if has_a_stray_journal(path):
                set_the_journal_aside(path)
            _put_in_place(partial, path)
            remove_journal(journal_path(path))
        except OSError as error:
            with contextlib.suppress(OSError):
                partial.unlink()
            raise StorageError(f"cannot write {path}: {error.strerror or error}") from None


def _made_now() -> dict[str, Any]:
    versions = {"format_version": FORMAT_VERSION, "program_version": arcontrol.__version__}
    return versions | {"created": timestamp(), "file_id": uuid.uuid4().hex}


def _lock_path(path: Path) -> Path:
    return path.with_name(path.name + ".lock")


def _lock(path: Path, timeout: float) -> sqlite3.Connection:
    """SQLite's lock on an empty file works on every system, and ends with the process that holds it."""
    lock = sqlite3.connect(
        _lock_path(path), timeout=timeout, isolation_level=None, check_same_thread=False
    )
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error:
        lock.close()
        raise
    return lock


def _put_in_place(partial: Path, path: Path) -> None:
    with partial.open("r+b") as file:
        os.fsync(file.fileno())
    _patiently(lambda: partial.replace(path))
    if os.name == "posix":  # or a power cut could undo the rename, after the journal is gone
        folder = os.open(path.parent, os.O_RDONLY)
        with contextlib.suppress(OSError):
            os.fsync(folder)
        os.close(folder)


def _patiently(action: Callable[[], object]) -> None:
    """Windows will not replace or remove a file while a reader has it open."""
    for _ in range(50):
        with contextlib.suppress(PermissionError):
            action()
            return
        time.sleep(0.1)
    action()
