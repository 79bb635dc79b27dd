"""Whether the file at a path is the one that the journal beside it belongs to."""

import hashlib
import os
import sqlite3
from collections.abc import Mapping
from contextlib import closing, suppress
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from arcontrol.storage.hdf5 import Hdf5Reader
from arcontrol.storage.journal import JournalReader, journal_path
from arcontrol.storage.records import REPLACES, Source

_SAMPLED = 2**18  # bytes at each end of a file, which hold its attributes and its latest runs
_COMPARED = 1000  # readings
_IDENTITY = ("file_id", "created", "port", "analysed_from")


def fingerprint(path: Path) -> str:
    """Empty if there is no file."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            digest = hashlib.sha256(file.read(_SAMPLED))
            file.seek(max(size - _SAMPLED, 0))
            digest.update(file.read(_SAMPLED))
    except FileNotFoundError:
        return ""
    return f"{size} {digest.hexdigest()}"


def may_replace(journal: Source, path: Path) -> bool:
    """True if there is no file, if it is the one that the journal was started over, or if it holds nothing more."""
    meta = journal.meta()
    if fingerprint(path) in ("", meta.get(REPLACES)):
        return True
    if REPLACES not in meta and _was_there_before(path, meta):
        return True
    try:
        with closing(Hdf5Reader(path)) as file:
            return _holds_all_of(journal, file)
    except (OSError, KeyError):
        return False


def has_a_stray_journal(path: Path) -> bool:
    """Whether a journal lies beside a file that is not its own."""
    if not (path.exists() and journal_path(path).exists()):
        return False
    try:
        with closing(JournalReader(journal_path(path))) as journal:
            return not may_replace(journal, path)
    except sqlite3.Error:  # a journal that cannot be read can show no right to the file
        return journal_path(path).exists()


def set_the_journal_aside(path: Path) -> Path:
    """Give it a data file's name that is free, and return that."""
    names = (
        path.with_stem(f"{path.stem}-recovered" + ("" if n == 1 else f"-{n}")) for n in count(1)
    )
    free = next(name for name in names if not (name.exists() or journal_path(name).exists()))
    old, new = journal_path(path), journal_path(free)
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(old)) as database,
    ):  # so that one rename moves all of it
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    old.rename(new)
    log = old.with_name(old.name + "-wal")
    if log.exists():  # a reader kept it from being folded in
        log.rename(new.with_name(new.name + "-wal"))
    return free


def _holds_all_of(journal: Source, file: Source) -> bool:
    ours, theirs = journal.meta(), file.meta()
    if any(ours.get(key) != theirs.get(key) for key in _IDENTITY):
        return False
    count = file.count()
    if count > journal.count() or len(file.runs()) > len(journal.runs()):
        return False
    first = max(count - _COMPARED, 0)
    return file.read(first, count)["time"].tobytes() == journal.read(first, count)["time"].tobytes()


def _was_there_before(path: Path, meta: Mapping[str, Any]) -> bool:
    """The first release's journals do not name the file that they overwrite. On POSIX, putting one there sets ctime."""
    if os.name != "posix" or "created" not in meta:
        return False
    return path.stat().st_ctime < datetime.fromisoformat(meta["created"]).timestamp()
