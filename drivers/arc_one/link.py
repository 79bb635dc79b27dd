"""A byte link with its own clock, and the one made from a serial port."""

import contextlib
import errno
import re
import socket
import time
from typing import Protocol

import serial

from drivers.arc_one.open_job import CUT_LINE, JobRecord, OpenJob, canonical
from drivers.base.errors import InputError, LinkError

BAUD = 921_600
BYTE_TIME = 11 / BAUD  # start, 8 data, parity, stop
NO_PERMISSION = (
    "permission denied; join the group that owns the port (often dialout) and log in again"
)
_WRITE_TIMEOUT = 2.0  # s; a burst takes under a millisecond, so the port is stuck
_POLL = 0.05  # s; pyserial's timeout stays fixed, because changing it sets the port up again


class Link(Protocol):
    """Its methods raise OSError when the port is gone."""

    open_job: OpenJob | None  # that the board was last known to be in; None if there is no record

    def now(self) -> float: ...
    def sleep(self, seconds: float) -> None: ...
    def write(self, data: bytes) -> None: ...
    def send_break(self) -> None: ...
    def note(self, job: OpenJob) -> None: ...  # sets open_job, so that it outlives this process
    def close(self, clean: bool = True) -> None: ...

    def read(self, size: int, timeout: float) -> bytes:
        """At least `size` bytes unless time runs out, and whatever else has already come."""


class SerialLink:
    """A serial port, a pseudo-terminal or socket://HOST:PORT, held exclusively."""

    def __init__(self, port: str) -> None:
        self._port = _open(port)
        self._record = JobRecord(port)
        self.open_job = self._record.found

    now = staticmethod(time.perf_counter)
    sleep = staticmethod(time.sleep)

    def write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except serial.SerialTimeoutException:
            self.note(CUT_LINE)
            raise

    def read(self, size: int, timeout: float) -> bytes:
        deadline = self.now() + timeout
        data = b""
        while len(data) < size:
            # Asked before the read, so that a host that has stalled still gets its reply.
            late = self.now() > deadline
            data += self._port.read(size - len(data))
            if late:
                break
        waiting = self._port.in_waiting
        if waiting:
            data += self._port.read(waiting)
        return data

    def note(self, job: OpenJob) -> None:
        self.open_job = job
        self._record.write(job)

    def send_break(self) -> None:
        self._port.send_break()

    def close(self, clean: bool = True) -> None:
        self._record.close(keep=not clean)
        with contextlib.suppress(OSError):
            self._port.close()


def _open(port: str) -> serial.Serial:
    if "://" in port and not re.fullmatch(r"socket://[^/:]+:\d+", port):
        raise InputError(
            f"'{port}' is no port; "
            "give COM5, /dev/ttyACM0, socket://HOST:N, sim://PRESET or replay://TRACE"
        )
    parity = serial.PARITY_EVEN
    if re.match(r"/dev/(pts/|ttys\d)", canonical(port)):  # a pseudo-terminal refuses parity
        parity = serial.PARITY_NONE
    try:
        opened: serial.Serial = serial.serial_for_url(
            port,
            BAUD,
            parity=parity,
            timeout=_POLL,
            write_timeout=_WRITE_TIMEOUT,
            exclusive=True,
        )
    except (OSError, ValueError) as error:
        raise LinkError(f"cannot open {port}: {_reason(error)}") from None
    connection = getattr(opened, "_socket", None)
    if connection:  # or TCP would gather paced lines into bursts
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return opened


def _reason(error: Exception) -> str:
    code = getattr(error, "errno", None)
    text = str(error)
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in text:  # Windows' word for it
        return "it is busy; close the program that is using it"
    if code == errno.EACCES:
        return NO_PERMISSION
    if code == errno.ENOENT or "FileNotFoundError" in text:
        return "there is no such port; `arcontrol ports` lists them"
    if "refused" in text:
        return "nothing is listening there"
    return text
