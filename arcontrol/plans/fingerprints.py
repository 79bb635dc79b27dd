"""Knowing a plan's input files again by their content, so that they may be moved but not changed.

Data files keep these texts, so their wording cannot change.
"""

import hashlib
import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

_CHECKSUM_BYTES = 2**24  # from the start of a file; a recording may be far too large to read whole
_LEAST_BYTES = 2**16  # of each of a folder's many files; enough to get past a vendor's header
_CHECKSUM_DIGITS = 8  # few enough to be read in a message
# A plan, its data file and its exports may lie beside the recordings, and change as it runs.
_NO_INPUT = re.compile(
    r"""
      \.(h5|journal|lock|partial|toml|html|csv|png|svg|log) ($|[.-])
    | ^(thumbs\.db|desktop\.ini)$  # Windows writes these when a folder is looked at
    """,
    re.VERBOSE | re.IGNORECASE,
)


@lru_cache
def fingerprint(path: Path) -> str:
    """Its name, its size and a checksum. Of a large file, only the start is read."""
    if path.is_dir():
        return _of_folder(path)
    if not path.is_file():
        return path.name
    digest = hashlib.sha256(_start(path, _CHECKSUM_BYTES)).hexdigest()
    return f"{path.name} ({path.stat().st_size} bytes, checksum {digest[:_CHECKSUM_DIGITS]})"


def is_folder_named(text: str, name: str | None) -> bool:
    """Whether `text` is the fingerprint of a folder of that name."""
    return name is not None and text.startswith(f"{name} (folder of ")


def _of_folder(folder: Path) -> str:
    """From the name, the size and the start of each file, in its subfolders too."""
    inside = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    names = sorted(path.as_posix() for path in inside if _is_input(path))
    share = max(_CHECKSUM_BYTES // max(len(names), 1), _LEAST_BYTES)
    checksum = hashlib.sha256()
    for name in names:
        path = folder / name
        checksum.update(ascii((name, path.stat().st_size)).encode())
        with suppress(PermissionError):  # then it cannot be played either
            checksum.update(_start(path, share))
    digest = checksum.hexdigest()[:_CHECKSUM_DIGITS]
    return f"{folder.name} (folder of {len(names)} files, checksum {digest})"


def _is_input(path: Path) -> bool:
    hidden = any(part.startswith(".") for part in path.parts)
    return not hidden and not _NO_INPUT.search(path.name)


def _start(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)
