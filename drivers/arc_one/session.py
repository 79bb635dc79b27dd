"""A connection to an ArC ONE: the handshake, its settings, and the frame around every job."""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from drivers.arc_one.capabilities import POINT_TIME
from drivers.arc_one.link import Link
from drivers.arc_one.open_job import OpenJob
from drivers.arc_one.recovery import end_open_job
from drivers.arc_one.wire import Wire
from drivers.base.errors import InputError, LinkError
from drivers.board import Board, Cell
from drivers.profile import Profile
from drivers.requests import Pulse

READ_MODES = {"classic": 0, "tia": 1, "four-point": 2}
_ROUTINGS = {"socket": 0, "bnc": 1, "matrix": 2}
_WRITE_SCHEMES = {"V/3": 0, "V/2": 1, "floating": 256}
_EMULATOR_MINOR = 9999  # the minor version by which the emulator makes itself known on any port
_WAIT_SLICE = 0.1  # s between looks at Stop while waiting
_TIME_GRAIN = 0.25  # s; a job's time is rounded up to this, so that its record is seldom rewritten
NO_PULSE = Pulse(0.0, 0.0)

# time, word, bit, resistance, amplitude, width, v_read, stage, index
Reading = tuple[float, int, int, float, float, float, float, int, int]


@lru_cache
def open_job(code: str, grains: int, zeros: int, endable: bool) -> OpenJob:
    return OpenJob(code, grains * _TIME_GRAIN, zeros, endable)


class Observer:
    """Hears of everything that a board does. This one ignores it."""

    def before_job(self) -> None:
        """May block, to pause, or raise, to stop."""

    def reading(self, reading: Reading) -> None: ...

    def keep(self, notes: dict[str, Any]) -> None: ...

    def doubt(self, count: int, reason: str) -> None:
        """The last `count` readings, and their pulses, are uncertain."""


class Session(Board):
    def __init__(self, link: Link, profile: Profile) -> None:
        self.profile = profile
        self.limits = profile.limits
        self.observer = Observer()
        self.version: tuple[int, int] | None = None
        self._wire = Wire(link, profile.firmware)
        self._read_time = profile.read_time
        self._origin = link.now()
        self._v_read = self._board_v_read = profile.v_read
        self._cycles = self._board_cycles = profile.read_cycles
        self._halve = profile.routing == "bnc" and profile.firmware.halve_bnc_readings
        self._stage = self._index = 0
        self._selected: Cell | None = None
        self._ready = False  # the board is known to be waiting for a job
        self._recent = 0  # readings of the latest job

    @property
    def emulated(self) -> bool:
        return self.version is not None and self.version[1] == _EMULATOR_MINOR

    def use(self, link: Link) -> None:
        """Take a new link to the same board. `connect` comes next."""
        self._wire, self._ready = Wire(link, self.profile.firmware), False

    def use_profile(self, profile: Profile) -> None:
        """The same bench, with more known of its firmware."""
        self.profile = profile
        self._wire = Wire(self._wire.link, profile.firmware)

    def connect(self) -> None:
        """Reset the board and set it up."""
        profile, wire = self.profile, self._wire
        self._ready = False
        end_open_job(wire, profile)
        wire.note(OpenJob("0"))
        wire.send("00")
        wire.pause(profile.firmware.reset_time)
        wire.drain()
        size = profile.read_cycles, profile.words, profile.bits
        modes = self._read_mode(profile.v_read), _ROUTINGS[profile.routing]
        wire.send("0", *size, *modes, _WRITE_SCHEMES[profile.write_scheme], profile.v_read)
        try:
            answer = wire.line(0.5)
        except LinkError as error:
            raise LinkError(
                f"no ArC ONE answers ({error}); check the cable and the board's power"
            ) from None
        if answer != b"1":
            raise LinkError(
                f"the answer to the handshake was {answer[:20]!r}, not 1; is this an ArC ONE?"
            )
        self._send_read_voltage(profile.v_read)
        wire.pause(0.2)
        wire.send("999")
        reply = wire.offered(4, 2.0)
        if len(reply) not in (0, 4):  # old firmware stays silent
            raise LinkError(f"the firmware version came as {len(reply)} bytes, not 4")
        self.version = struct.unpack("<2H", reply) if reply else None
        self._selected, self._recent, self._ready, self._board_cycles = (
            None,
            0,
            True,
            profile.read_cycles,
        )

    def close(self) -> None:
        self._wire.link.close(clean=self._ready)
        self._ready = False

    def set_clock(self, seconds: float) -> None:
        self._origin = self._wire.link.now() - seconds

    def now(self) -> float:
        return self._wire.link.now() - self._origin

    def wait(self, seconds: float) -> None:
        end = self.now() + seconds
        self.observer.before_job()
        while (left := end - self.now()) > 1e-9:
            self._wire.link.sleep(min(left, _WAIT_SLICE))
            self.observer.before_job()

    def mark(self, stage: int, index: int = 0) -> None:
        if not (0 <= stage <= 255 and abs(index) < 2**31):
            raise InputError(
                f"mark({stage}, {index}): a stage is 0 to 255, and an index fits in 32 bits"
            )
        self._stage, self._index = stage, index

    def keep(self, **notes: Any) -> None:
        self.observer.keep(notes)

    @contextmanager
    def reading_at(self, volts: float) -> Iterator[None]:
        self.profile.check_read_voltage(volts, self.limits)
        before, self._v_read = self._v_read, float(volts)  # the board is told ahead of the next job
        try:
            yield
        finally:
            self._v_read = before

    @contextmanager
    def averaging(self, read_cycles: int) -> Iterator[None]:
        changed = Profile.load(self.profile.model_dump() | {"read_cycles": read_cycles})
        before = self._cycles, self._read_time
        self._cycles, self._read_time = (
            read_cycles,
            changed.read_time,
        )  # the board is told ahead of the next job
        try:
            yield
        finally:
            self._cycles, self._read_time = before

    def select(self, cell: Cell) -> None:
        with self._job(cell, measuring=False):
            self._note("02", 0.0)
            self._tell("02", *cell)

    def confirm(self, patient: bool = False) -> None:
        """Raise if stray bytes have followed the latest reply, which is then in doubt."""
        if patient:  # they may be a USB frame behind
            self._wire.link.sleep(POINT_TIME)
        try:
            self._wire.expect_silence()
        except LinkError as error:
            self._lose(error)
            raise

    @contextmanager
    def _job(
        self, cell: Cell | None, pulse: Pulse = NO_PULSE, measuring: bool = True
    ) -> Iterator[None]:
        """Frame one exchange with `cell`. If it fails, it is marked as uncertain and never sent again."""
        if cell is not None:
            self.profile.check_cell(cell)
        self.limits.check_voltage(self._v_read, "v_read")
        if measuring:
            self.profile.check_can_measure()
        self.observer.before_job()
        if not self._ready:
            raise LinkError("the board is not connected")
        self.confirm()
        self._ready, self._recent, self._selected = False, 0, None
        try:
            if self._board_v_read != self._v_read:
                self._send_read_voltage(self._v_read)
            if self._board_cycles != self._cycles:
                self._tell("011", self._cycles, _WRITE_SCHEMES[self.profile.write_scheme])
                self._board_cycles = self._cycles
            yield
            self._wire.expect_silence(look=False)
        except LinkError as error:
            if cell is not None and pulse != NO_PULSE:
                self._record(
                    cell, math.nan, pulse
                )  # the cell may have had a pulse that it never reported
            self._lose(error)
            raise
        self._ready = True

    def _open(self, code: str, seconds: float, *values: int | float, zeros: int = 0) -> None:
        """Record a job, and send it. `seconds` is the longest that the board may then be silent."""
        self._note(code, seconds, zeros)
        self._wire.send(code, *values)

    def _note(self, code: str, seconds: float, zeros: int = 0, endable: bool = True) -> None:
        self._wire.note(open_job(code, math.ceil(seconds / _TIME_GRAIN), zeros, endable))

    def _lose(self, error: LinkError) -> None:
        self._ready = False
        self.observer.doubt(self._recent, str(error))
        self._recent = 0

    def _record(
        self,
        cell: Cell,
        ohms: float,
        pulse: Pulse = NO_PULSE,
        at: float = -1,
        volts: float | None = None,
    ) -> float:
        when = self._wire.link.now() - self._origin if at < 0 else at
        v_read = self._v_read if volts is None else volts
        ohms = ohms / 2 if self._halve else ohms
        self.observer.reading(
            (when, cell[0], cell[1], ohms, pulse[0], pulse[1], v_read, self._stage, self._index)
        )
        self._recent += 1
        return ohms

    def _keep_up(self, until: float) -> None:
        """A fast emulator runs ahead of the host's clock, which is then put forward."""
        if self.emulated and until > self.now():
            self._origin -= until - self.now()

    def _tell(self, *values: str | int | float, duration: float = 0.0) -> None:
        """Send what has no reply, and leave the board time to deal with it."""
        self._wire.send(*values)
        self._wire.pause(POINT_TIME + duration)

    def _read_mode(self, volts: float) -> int:
        mode = READ_MODES[self.profile.read_mode]
        return 3 if mode == 2 and volts < 0 else mode

    def _send_read_voltage(self, volts: float) -> None:
        self._tell("01", self._read_mode(volts), volts)
        self._board_v_read = volts
