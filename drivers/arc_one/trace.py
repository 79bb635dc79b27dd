"""Recording the bytes of a link, and playing such a trace back as a port.

A trace has one JSON list on each line: seconds, a mark, and the bytes as Latin-1 text.
"""

import json
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TextIO

from drivers.arc_one.link import Link
from drivers.arc_one.open_job import ANY_PLAIN_JOB, OpenJob
from drivers.base.errors import InputError
from drivers.base.tracing import open_trace

_SENT = ">"
_RECEIVED = "<"
_WAITING = "="  # found there, without a wait
_ERROR = "!"  # of the port
_OPENED = "#"  # with the board's open job


def traced(link: Link) -> Link:
    """The link itself, unless a trace is being written."""
    out = open_trace()
    if out is None:
        return link
    return TracedLink(link, out)


class TracedLink:
    """Passes everything on to another link, and writes it down."""

    def __init__(self, link: Link, out: TextIO) -> None:
        self._link = link
        self._out = out
        self.open_job = link.open_job
        job = json.dumps(link.open_job) if link.open_job else ""
        self._note(_OPENED, job.encode())

    def note(self, job: OpenJob) -> None:
        self.open_job = job
        self._link.note(job)

    def now(self) -> float:
        return self._link.now()

    def sleep(self, seconds: float) -> None:
        self._link.sleep(seconds)

    def send_break(self) -> None:
        self._link.send_break()

    def write(self, data: bytes) -> None:
        with self._noting_errors():
            self._link.write(data)
        self._note(_SENT, data)

    def read(self, size: int, timeout: float) -> bytes:
        with self._noting_errors():
            data = self._link.read(size, timeout)
        if size:
            self._note(_RECEIVED, data)
        elif data:
            self._note(_WAITING, data)
        return data

    def close(self, clean: bool = True) -> None:
        self._link.close(clean)

    @contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._note(_ERROR, str(error).encode())
            raise

    def _note(self, mark: str, data: bytes) -> None:
        line = json.dumps([round(self.now(), 6), mark, data.decode("latin-1")])
        with suppress(OSError, ValueError):  # a trace that fails is no fault of the link
            self._out.write(line + "\n")


class _Entry(NamedTuple):
    line: int
    time: float
    mark: str
    data: bytes


class ReplayLink:
    """Answers as the board did, for as long as the host sends what it sent then."""

    def __init__(self, path: Path, text: str) -> None:
        self._path = path
        self._entries = _entries(path, text)
        if not self._entries or self._entries[0].mark != _OPENED:
            raise InputError(f"{path} is not a trace")
        opening = self._entries[0]
        self._now = opening.time
        self.open_job: OpenJob | None = None
        if opening.data.startswith(b"["):
            self.open_job = OpenJob(*json.loads(opening.data))
        elif opening.data:  # the first release only marked that there was one
            self.open_job = ANY_PLAIN_JOB

    def note(self, job: OpenJob) -> None:
        self.open_job = job

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        self._now += seconds

    def write(self, data: bytes) -> None:
        entry = self._next()
        recorded = self._take(_SENT)
        if recorded != data:
            line = entry.line if entry else "after the last"
            was = "nothing" if recorded is None else repr(recorded)
            raise InputError(
                f"{self._path}, line {line}: the host now sends {data!r}, and then sent {was}"
            )

    def read(self, size: int, timeout: float) -> bytes:
        mark = _RECEIVED if size else _WAITING
        data = self._take(mark)
        if data is None:
            self._now += timeout
            return b""
        return data

    def send_break(self) -> None:
        """A trace has only bytes."""

    def close(self, clean: bool = True) -> None:
        """There is nothing to release."""

    def _next(self) -> _Entry | None:
        while self._entries and self._entries[0].mark == _OPENED:
            self._entries.popleft()
        if not self._entries:
            return None
        return self._entries[0]

    def _take(self, mark: str) -> bytes | None:
        """The next entry's bytes, if it has this mark. An error of the port is raised again."""
        entry = self._next()
        if entry is None or entry.mark not in (mark, _ERROR):
            return None
        self._entries.popleft()
        self._now = max(self._now, entry.time)
        if entry.mark == _ERROR:
            raise OSError(entry.data.decode(errors="replace"))
        return entry.data


def _entries(path: Path, text: str) -> deque[_Entry]:
    entries: deque[_Entry] = deque()
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip():
            continue
        try:
            time, mark, data = json.loads(line)
            entries.append(_Entry(number, float(time), mark, data.encode("latin-1")))
        except (ValueError, TypeError, AttributeError):
            raise InputError(f"{path}, line {number}: this is no line of a trace") from None
    return entries
