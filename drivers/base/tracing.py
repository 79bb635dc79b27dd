"""The file that `--trace` names, to which any driver writes what it sends and gets."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from drivers.base.errors import InputError

_traces: list[TextIO] = []  # the one that is being written, if any


@contextmanager
def tracing(path: Path | None) -> Iterator[None]:
    """Inside it, every board that is opened writes its traffic to `path`."""
    if path is None:
        yield
        return
    try:
        out = path.open("x", encoding="ascii", buffering=1)
    except OSError as error:
        raise InputError(f"cannot write the trace {path}: {error.strerror}") from None
    with out:
        _traces.append(out)
        try:
            yield
        finally:
            _traces.remove(out)


def open_trace() -> TextIO | None:
    """The one that is being written."""
    return _traces[-1] if _traces else None
