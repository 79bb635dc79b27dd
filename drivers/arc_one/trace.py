"""Recording the bytes of a link, and playing such a trace back as a port.

A trace has one JSON list on each line: seconds, a mark, and the bytes as Latin-1 text. The marks are > sent,
< received, = found waiting without a wait, ! an error of the port, and # opened (with the board's open job).
"""

import json
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from drivers.arc_one.link import Link
from drivers.arc_one.open_job import ANY_PLAIN_JOB, OpenJob
from drivers.base.errors import InputError


class TracedLink:
    def __init__(self, link: Link, out: TextIO) -> None:
        self._link, self._out = link, out
        self.open_job = link.open_job
        self._note("#", json.dumps(link.open_job).encode() if link.open_job else b"")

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
        self._note(">", data)

    def read(self, size: int, timeout: float) -> bytes:
        with self._noting_errors():
            data = self._link.read(size, timeout)
        if data or size:
            self._note("<" if size else "=", data)
        return data

    def close(self, clean: bool = True) -> None:
        self._link.close(clean)

    @contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._note("!", str(error).encode())
            raise

    def _note(self, mark: str, data: bytes) -> None:
        with suppress(
            OSError, ValueError
        ):  # a trace that cannot be written is no fault of the link
            self._out.write(json.dumps([round(self.now(), 6), mark, data.decode("latin-1")]) + "\n")


class ReplayLink:
    """Answers as the board did, for as long as the host sends what it sent then."""

    def __init__(self, path: Path, text: str) -> None:
        self._path = path
        self._events: deque[tuple[int, float, str, bytes]] = deque()
        for number, line in enumerate(text.split("\n"), 1):
            try:
                if line.strip():
                    time, mark, data = json.loads(line)
                    self._events.append((number, float(time), mark, data.encode("latin-1")))
            except (ValueError, TypeError, AttributeError):
                raise InputError(f"{path}, line {number}: this is no line of a trace") from None
        if not self._events or self._events[0][2] != "#":
            raise InputError(f"{path} is not a trace")
        _, self._now, _, job = self._events[0]
        self.open_job: OpenJob | None = None
        if job:
            self.open_job = OpenJob(*json.loads(job)) if job.startswith(b"[") else ANY_PLAIN_JOB

    def note(self, job: OpenJob) -> None:
        self.open_job = job

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        self._now += seconds

    def write(self, data: bytes) -> None:
        line = self._next_line()
        if (recorded := self._take(">")) != data:
            was = "nothing" if recorded is None else repr(recorded)
            raise InputError(
                f"{self._path}, line {line}: the host now sends {data!r}, and then sent {was}"
            )

    def read(self, size: int, timeout: float) -> bytes:
        data = self._take("<" if size else "=")
        self._now += timeout if data is None else 0
        return data or b""

    def send_break(self) -> None:
        """A trace has only bytes."""

    def close(self, clean: bool = True) -> None:
        """There is nothing to release."""

    def _next_line(self) -> int | str:
        while self._events and self._events[0][2] == "#":
            self._events.popleft()
        return self._events[0][0] if self._events else "after the last"

    def _take(self, mark: str) -> bytes | None:
        self._next_line()
        if not self._events or self._events[0][2] not in (mark, "!"):
            return None
        _, time, found, data = self._events.popleft()
        self._now = max(self._now, time)
        if found == "!":
            raise OSError(data.decode(errors="replace"))
        return data
