"""Opening a port, and finding the board again when it has been lost."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TextIO

from arcontrol.engine.emulation import is_emulator, simulated_link
from drivers.arc_one.driver import ArcOne
from drivers.arc_one.link import Link, SerialLink
from drivers.arc_one.open_job import ANY_JOB, NO_JOB, OpenJob
from drivers.arc_one.ports import find_ports, serial_number
from drivers.arc_one.trace import ReplayLink, TracedLink
from drivers.base.errors import InputError, LinkError
from drivers.profile import Profile
from protocols.inputs.text import read_text

_REPLAY = "replay://"
_trace: TextIO | None = None


@contextmanager
def tracing(path: Path | None) -> Iterator[None]:
    """Inside it, every link that is opened writes its bytes to `path`."""
    global _trace
    try:
        out = path.open("x", encoding="ascii", buffering=1) if path else None
    except OSError as error:
        raise InputError(f"cannot write the trace {path}: {error.strerror}") from None
    with out or nullcontext():
        _trace = out
        try:
            yield
        finally:
            _trace = None


def open_link(port: str) -> Link:
    if port.startswith(_REPLAY):
        return ReplayLink(path := Path(port.removeprefix(_REPLAY)), read_text(path))
    return simulated_link(port) if is_emulator(port) else SerialLink(port)


class Connection:
    def __init__(
        self,
        port: str,
        profile: Profile,
        suspected: OpenJob | None = None,
        driver: type[ArcOne] = ArcOne,
        after_reset: bool = False,
    ) -> None:
        """`suspected` is the job that the board may be in, if the port has no record that names one."""
        self.port = port
        self._in_process = is_emulator(port) or port.startswith(_REPLAY)
        self.link = open_link(port)
        if after_reset:
            self.link.note(NO_JOB)
        elif suspected and self.link.open_job in (None, ANY_JOB) and not self._in_process:
            self.link.note(suspected)
        self.board = driver(self._traced(), profile)
        self._serial_number = serial_number(port)
        try:
            self._greet()
        except BaseException:
            self.board.close()
            raise
        self.emulated = (
            self.board.emulated or self._in_process
        )  # a replay is no new measurement either

    def reconnect(self, after_reset: bool = False) -> None:
        """One attempt. A board that was unplugged may come back under another name."""
        if not self._in_process:
            job = self.link.open_job
            self.link.close(clean=False)
            self.link = open_link(self._find())
            self.link.note(job or NO_JOB)  # it may have kept its power, and its job
        if after_reset:
            self.link.note(NO_JOB)
        self.board.use(self._traced())
        self._greet()
        if self.board.emulated and not self.emulated:
            self.board.close()
            raise LinkError(f"{self.port} is now an emulator, and no longer the board")

    def _traced(self) -> Link:
        return TracedLink(self.link, _trace) if _trace else self.link

    def _find(self) -> str:
        if self._serial_number:  # then whatever else has taken its name is left alone
            same = [
                port.device for port in find_ports("") if port.serial_number == self._serial_number
            ]
            if not same:
                raise LinkError(f"no port has the board's USB serial number, {self._serial_number}")
            self.port = same[0]
        return self.port

    def _greet(self) -> None:
        try:
            self.board.connect()
        except LinkError as error:
            raise type(error)(f"{self.port}: {error}") from None
