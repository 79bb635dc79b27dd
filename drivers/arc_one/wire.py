"""The wire format: ASCII lines out, bare little-endian floats back, a deadline on every read."""

import re
import struct
from functools import lru_cache

from drivers.arc_one.capabilities import POINT_TIME
from drivers.arc_one.firmware import SAFE_BURST, Firmware
from drivers.arc_one.link import BYTE_TIME, Link
from drivers.arc_one.open_job import CUT_LINE, NO_JOB, OpenJob
from drivers.base.errors import LinkError, PortLost

_FLOAT = struct.Struct("<f")
_TRIPLET = struct.Struct("<3f")
_TRIPLET_SIZE = _TRIPLET.size
_STAMPED = re.compile(rb"(-?\d{1,12})\r?\n(.{4})", re.DOTALL)
_SHORTEST_STAMPED = 6  # bytes: one digit, a newline and a float
_LONGEST_STAMPED = 19  # bytes: a sign, twelve digits, a line's end and a float
_LONGEST_LINE = 64  # bytes; another device may never end its line
_LONGEST_JOB = 15.0  # s; the longest pulse, and a margin
_QUIET = 0.05  # s of silence after which nothing more is on its way
_DEADLINE = 2  # times a reply's expected time, beside the profile's reply_margin


def encode(*values: str | int | float) -> bytes:
    """One line a value. Floats keep nine digits, so 90 ns goes as 9e-08."""
    return b"".join(map(_line, values))


@lru_cache(maxsize=1024, typed=True)
def _line(value: str | int | float) -> bytes:
    if isinstance(value, float):
        value = float(f"{value:.9g}") + 0.0  # adding 0 turns -0.0 into 0.0
    return f"{value}\n".encode("ascii")


def bursts(data: bytes, most: int) -> list[bytes]:
    """Whole lines, unless one is longer than `most`.

    They are filled from the end, so that a job's address, which comes last, stays whole.
    """
    filled = [b""]
    for line in reversed(data.splitlines(keepends=True)):
        if len(line) + len(filled[-1]) <= most:
            filled[-1] = line + filled[-1]
        else:
            filled += [line[start : start + most] for start in reversed(range(0, len(line), most))]
    return [burst for burst in reversed(filled) if burst]


class Wire:
    """Each method that reads takes the seconds that its reply is `expected` to need."""

    def __init__(self, link: Link, firmware: Firmware) -> None:
        self.link = link
        self._firmware = firmware
        self._buffer = bytearray()
        self._burst = min(firmware.input_buffer, SAFE_BURST)
        self._unpaused = 0  # bytes sent since the last pause, or the last reply

    def note(self, job: OpenJob) -> None:
        """Before the lines that open it."""
        if job != self.link.open_job:
            self.link.note(job)

    def send(self, *values: str | int | float) -> None:
        """In bursts that the board is known to take, with a pause between them."""
        data = encode(*values)
        try:
            if self._unpaused + len(data) > self._burst:
                self._send_paced(data)
            else:
                self.link.write(data)
                self._unpaused += len(data)
        except OSError as error:
            raise PortLost(f"the port failed: {error}") from None

    def pause(self, seconds: float) -> None:
        """Leave the board time to empty its input buffer."""
        self.link.sleep(seconds)
        self._unpaused = 0

    def _send_paced(self, data: bytes) -> None:
        job = self.link.open_job or NO_JOB
        for burst in bursts(data, self._burst):
            if self._unpaused:
                self.pause(POINT_TIME)
            whole = burst.endswith(b"\n")
            if not whole:
                self.note(CUT_LINE)
            self.link.write(burst)
            self._unpaused = len(burst)
            if whole:
                self.note(job)

    def number(self, expected: float) -> float:
        """One float."""
        value: float = _FLOAT.unpack(self.take(_FLOAT.size, expected))[0]
        return value

    def triplet(self, expected: float) -> tuple[float, float, float]:
        """Three floats. `take` is written out, since every streamed reading comes through here."""
        if len(self._buffer) < _TRIPLET_SIZE:
            self._need(_TRIPLET_SIZE, expected)
        values = _TRIPLET.unpack_from(self._buffer)
        del self._buffer[:_TRIPLET_SIZE]
        return values

    def stamped(self, count: int, expected: float) -> tuple[list[int], tuple[float, ...]]:
        """`count` times an integer line and a float, which may itself hold a newline."""
        stamps: list[int] = []
        floats = []
        at = 0
        while len(stamps) < count:
            match = _STAMPED.match(self._buffer, at)
            if match:
                stamps.append(int(match[1]))
                floats.append(match[2])
                at = match.end()
            elif len(self._buffer) - at >= _LONGEST_STAMPED:
                raise LinkError(f"reading {len(stamps) + 1} of a batch has no timestamp")
            else:
                at_least = at + _SHORTEST_STAMPED * (count - len(stamps))
                self._need(max(at_least, len(self._buffer) + 1), expected)
        del self._buffer[:at]
        return stamps, struct.unpack(f"<{count}f", b"".join(floats))

    def line(self, expected: float) -> bytes:
        """One line of text, without its end."""
        while b"\n" not in self._buffer and len(self._buffer) < _LONGEST_LINE:
            self._need(len(self._buffer) + 1, expected)
        size = _LONGEST_LINE
        if b"\n" in self._buffer:
            size = self._buffer.index(b"\n") + 1
        return self.take(size, 0).strip()

    def take(self, size: int, expected: float) -> bytes:
        """So many bytes."""
        if len(self._buffer) < size:
            self._need(size, expected)
        data = bytes(self._buffer[:size])
        del self._buffer[:size]
        return data

    def offered(self, size: int, timeout: float) -> bytes:
        """Whatever comes within `timeout`, for a reply that the board need not give."""
        self._fill(size, timeout)
        return self.take(len(self._buffer), 0)

    def expect_silence(self, look: bool = True) -> None:
        """Raise if bytes are left over: then the floats before them were shifted."""
        if look:
            self._fill(0, 0)
        if self._buffer:
            raise LinkError(
                f"the board sent {len(self._buffer)} more bytes than the job should return"
            )

    def drain(self, quiet: float = _QUIET, longest: float = 0.0) -> bytes:
        """Take input until the board has been silent for `quiet` seconds."""
        deadline = self.link.now() + _LONGEST_JOB + max(longest, 2 * quiet)
        data = bytearray()
        while more := self.offered(1, quiet):
            data += more
            if self.link.now() > deadline:
                raise LinkError("the port keeps sending data; is it an ArC ONE?")
        return bytes(data)

    def _need(self, size: int, expected: float) -> None:
        timeout = _DEADLINE * (expected + size * BYTE_TIME) + self._firmware.reply_margin
        self._fill(size, timeout)
        if len(self._buffer) < size:
            raise LinkError(
                f"the board sent {len(self._buffer)} of {size} bytes within {timeout:.1f} s"
            )

    def _fill(self, size: int, timeout: float) -> None:
        try:
            self._buffer += self.link.read(max(0, size - len(self._buffer)), timeout)
        except OSError as error:
            raise PortLost(f"the port failed: {error}") from None
        if size:  # the board has answered, or has had a long time
            self._unpaused = 0
