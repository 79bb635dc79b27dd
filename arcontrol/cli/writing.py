"""Writing a text file that a command was asked for."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from arcontrol.cli.display import say
from arcontrol.storage.store import Mode, check_apart, check_output, exists
from drivers.base.errors import InputError


def mode_of(overwrite: bool) -> Mode:
    """Of a file that a command makes."""
    return "overwrite" if overwrite else "new"


def check_page(path: Path) -> None:
    """An earlier page may be replaced, but no other kind of file."""
    if path.suffix.lower() not in (".html", ".htm") and exists(path):
        raise InputError(f"{path} already exists, and is no page; name a .html file")


@contextmanager
def writing(path: Path, overwrite: bool, source: Path | None = None) -> Iterator[TextIO]:
    """It never replaces `source`, the file that it is made from. A name in .gz is compressed."""
    check_apart(path, source)
    check_output(path, mode_of(overwrite))
    opener = gzip.open if path.suffix == ".gz" else open
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with opener(path, "wt", encoding="utf-8", newline="") as out:
            yield out
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    say(f"wrote {path}")
