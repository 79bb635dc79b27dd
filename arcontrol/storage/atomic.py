"""Making a file under another name and then renaming it, so that it appears whole or not at all."""

import contextlib
import os
import time
from collections.abc import Callable
from pathlib import Path

# Five seconds in all. Our own readers hold a file only for a moment.
_TRIES = 50
_BETWEEN_TRIES = 0.1  # s


def partial_path(path: Path) -> Path:
    """The name that a file has until it is whole."""
    return path.with_name(path.name + ".partial")


def put_in_place(partial: Path, path: Path) -> None:
    """Rename a whole file. Once this returns, the other copy of its data may be removed."""
    # First its contents, or a power cut could leave the new name on an empty file.
    with partial.open("r+b") as file:
        os.fsync(file.fileno())
    patiently(lambda: partial.replace(path))
    # Then its name, or a power cut could undo the rename after the other copy is gone.
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        with contextlib.suppress(OSError):
            os.fsync(folder)
        os.close(folder)


def patiently(action: Callable[[], object]) -> None:
    """Try for a while: Windows will not replace or remove a file while a reader has it open."""
    for _ in range(_TRIES):
        with contextlib.suppress(PermissionError):
            action()
            return
        time.sleep(_BETWEEN_TRIES)
    action()
