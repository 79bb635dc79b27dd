"""Opening whichever form of a data file holds its data: the journal, or the finished file."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from arcontrol.storage.hdf5 import Hdf5Reader
from arcontrol.storage.journal import JournalReader, journal_path
from arcontrol.storage.locking import being_written
from arcontrol.storage.ownership import has_a_stray_journal
from arcontrol.storage.records import Source
from drivers.base.errors import InputError


@contextmanager
def open_source(path: Path) -> Iterator[Source]:
    """Hold it only for a moment, so that the writer can always finish the file."""
    try:
        with closing(_open(path)) as source:
            yield source
    except (OSError, sqlite3.Error, KeyError) as error:
        raise InputError(f"{path} is not an arcontrol data file, or is damaged ({error})") from None


def beside_a_stray_journal(path: Path) -> bool:
    """Whether the journal beside this file is that of another run, which was killed."""
    return has_a_stray_journal(path) and not being_written(path)


def _open(path: Path) -> Source:
    """A file's own journal comes first, since it is never behind the file."""
    journal = journal_path(path)
    try:
        if journal.exists() and not beside_a_stray_journal(path):
            reader = JournalReader(journal)
            reader.count()  # the first query fixes the moment that it sees, or fails if it is gone
            return reader
    except sqlite3.Error:
        if journal.exists():  # or else its writer has just finished
            raise
    return Hdf5Reader(path)


class Stamp(NamedTuple):
    """It changes whenever a data file does."""

    written: float  # when, as `time.time` gives it
    size: int  # bytes; Windows may not move the time of a file that is still open


def stamp_of(path: Path) -> Stamp:
    """It opens nothing."""
    commits = Path(f"{journal_path(path)}-wal")  # where SQLite puts them first
    stamp = Stamp(0.0, 0)
    for part in path, commits:
        with suppress(OSError):
            status = part.stat()
            stamp = Stamp(max(stamp.written, status.st_mtime), stamp.size + status.st_size)
    return stamp
