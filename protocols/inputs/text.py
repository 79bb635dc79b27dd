"""Text files, in whatever encoding they were saved."""

import codecs
import gzip
import zlib
from pathlib import Path

from drivers.base.errors import InputError

LARGEST_TEXT = 500 * 2**20  # bytes, after unpacking


def read_text(path: Path, largest: int = LARGEST_TEXT) -> str:
    """UTF-8, UTF-16 or cp1252, gzipped or not, with its line ends made \\n."""
    too_large = InputError(f"{path} is larger than the limit of {largest // 2**20} MB")
    try:
        if path.stat().st_size > largest:
            raise too_large
        with path.open("rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            data = bytearray()
            while len(data) <= largest and (
                piece := source.read(2**20)
            ):  # one read would reserve the whole limit
                data += piece
    except (OSError, EOFError, zlib.error) as error:
        raise unreadable(path, error) from None
    if len(data) > largest:
        raise too_large
    text = _decode(data)
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def unreadable(path: Path, error: Exception) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: there is no such file")
    return InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}")


def _decode(data: bytearray) -> str:
    head = data[:400]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head.count(0) > len(head) / 3:  # UTF-16 with no mark: every other byte of ASCII is zero
        encoding = "utf-16-le" if head[1::2].count(0) > head[0::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        return data.decode(encoding)
    except UnicodeError:
        return data.decode("cp1252", "replace")
