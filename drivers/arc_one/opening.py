"""Getting a link to an ArC ONE: at first, and again when the board has been lost."""

from typing import Protocol

from drivers.arc_one.link import Link, SerialLink
from drivers.arc_one.open_job import ANY_JOB, NO_JOB, OpenJob
from drivers.arc_one.ports import find_ports, serial_number
from drivers.arc_one.trace import traced
from drivers.base.errors import LinkError


class Opener(Protocol):
    """Where a driver's links come from."""

    port: str
    is_real: bool  # False if no board can be behind it

    def open(self, after_reset: bool) -> Link:
        """A link that knows which job the board may be in: none, after a reset."""

    def close(self, clean: bool) -> None:
        """`clean`: the board is in no job, so no record of one need be kept."""


class SerialOpener:
    """A serial port. A board that was unplugged may come back under another name."""

    is_real = True

    def __init__(self, port: str, suspected: OpenJob | None = None) -> None:
        """`suspected` is the job that the board may be in, if the port's record names none."""
        self.port = port
        self._suspected = suspected
        self._link: SerialLink | None = None
        self._serial_number = ""

    def open(self, after_reset: bool) -> Link:
        if self._link is None:
            link = self._open_first()
        else:
            link = self._open_again(self._link)
        self._link = link
        if after_reset:
            link.note(NO_JOB)
        return traced(link)

    def close(self, clean: bool) -> None:
        if self._link:
            self._link.close(clean)

    def _open_first(self) -> SerialLink:
        link = SerialLink(self.port)
        self._serial_number = serial_number(self.port)
        if self._suspected and link.open_job in (None, ANY_JOB):
            link.note(self._suspected)
        return link

    def _open_again(self, lost: SerialLink) -> SerialLink:
        lost.close(clean=False)
        if self._serial_number:  # then whatever else has taken its name is left alone
            self.port = self._find()
        link = SerialLink(self.port)
        link.note(lost.open_job or NO_JOB)  # it may have kept its power, and its job
        return link

    def _find(self) -> str:
        for port in find_ports(""):
            if port.serial_number == self._serial_number:
                return port.device
        raise LinkError(f"no port has the board's USB serial number, {self._serial_number}")


class OwnLink:
    """A link inside this process, which is never replaced: to the emulator, or to a trace."""

    is_real = False  # a replay is no new measurement either

    def __init__(self, port: str, link: Link, traceable: bool = True) -> None:
        """One that is no part of a measurement is kept out of any trace."""
        self.port = port
        self._traceable = traceable
        self.link = link

    def open(self, after_reset: bool) -> Link:
        if after_reset:
            self.link.note(NO_JOB)
        if not self._traceable:
            return self.link
        return traced(self.link)

    def close(self, clean: bool) -> None:
        self.link.close(clean)
