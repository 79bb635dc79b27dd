"""An ArC TWO on USB: finding it, holding it, and getting it back to 0 V after a failure."""

import os
import sqlite3
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from drivers.arc_two.instrument import Instrument
from drivers.arc_two.mapping import Mapping
from drivers.arc_two.pieces import Currents
from drivers.arc_two.process import Child
from drivers.arc_two.settings import ArcTwoSettings
from drivers.arc_two.steps import Sample, Step, as_lists, durations
from drivers.base.errors import InputError, LinkError

SCHEME = "arc2://"
NO_LIBRARY = 'an ArC TWO needs the vendor\'s pyarc2: pip install "arcontrol[arc2]"'
NO_BOARD = (
    "no ArC TWO was found; check its cable and power, and install the CESYS USB driver "
    "(udk3usb) that the vendor supplies"
)

_STARTING_TIME = 30.0  # s for Python and the library to start, or for the firmware to load
_SPARE_TIME = 5.0  # s beyond a sequence's own time, after which the library counts as hung


def is_installed() -> bool:
    """Whether pyarc2 is there. It is never imported in this process."""
    return find_spec("pyarc2") is not None


def find_boards() -> list[str]:
    """The ports of the ArC TWOs that are plugged in. It opens none. Raises LinkError."""
    if not is_installed() or os.environ.get("ARCONTROL_SKIP_ARC2"):
        return []
    child = Child()
    try:
        return [f"{SCHEME}{number}" for number in _numbers(child)]
    finally:
        child.end()


def _numbers(child: Child) -> list[int]:
    try:
        return list(child.ask("find", seconds=_STARTING_TIME))
    except LinkError as error:
        raise LinkError(f"{NO_BOARD}; {error}") from None


class UsbBoard(Instrument):
    """The board that a port such as arc2://0 names."""

    def __init__(self, port: str) -> None:
        number = port.removeprefix(SCHEME)
        if not (number.isascii() and number.isdecimal()):
            raise InputError(f"{port}: an ArC TWO's port is its number, as in {SCHEME}0")
        self._port = port
        self._number = int(number)
        self.child: Child | None = None
        self._claim: sqlite3.Connection | None = None

    def check(self, settings: ArcTwoSettings) -> None:
        if not is_installed():
            raise InputError(NO_LIBRARY)
        if not (settings.firmware and settings.firmware.is_file()):
            problem = f"{settings.firmware} is not there" if settings.firmware else "none is named"
            raise InputError(
                f"an ArC TWO needs the vendor's firmware file, and {problem}; get it with the "
                "vendor's program, and give it as firmware under [arc2] in the bench profile"
            )
        if not settings.mapping:  # a guess would pulse the wrong cells
            raise InputError(
                "an ArC TWO needs the mapping of its daughterboard, such as the vendor's "
                "standard32.toml; give it as mapping under [arc2] in the bench profile"
            )

    def open(self, settings: ArcTwoSettings, mapping: Mapping) -> str:
        self._claim = self._claim or self._claimed()
        self._opening = (self._number, str(settings.firmware), mapping.logic)
        return self._start()

    def run(self, steps: Sequence[Step]) -> list[Currents]:
        self.confirm()
        assert self.child
        seconds = sum(durations(steps)) / 1e9 + _SPARE_TIME
        try:
            found = self.child.ask("run", as_lists(steps), seconds=seconds)
        except LinkError as error:
            raise self._made_safe(str(error)) from None
        samples = [step for step in steps if isinstance(step, Sample)]
        pairs = zip(samples, found, strict=True)
        return [dict(zip(sample.channels, currents, strict=True)) for sample, currents in pairs]

    def confirm(self) -> None:
        if self.child is None:
            raise LinkError(f"{self._port} is not connected")
        if not self.child.alive:
            raise self._made_safe(f"pyarc2 failed ({self.child.end()})")

    def close(self) -> None:
        if self.child and not self.child.alive:
            self._made_safe("")
        self._end_child()
        if self._claim:
            self._claim.close()
            self._claim = None

    def _start(self) -> str:
        self._end_child()
        self.child = Child()
        try:
            numbers = _numbers(self.child)
            if not numbers:
                raise LinkError(NO_BOARD)
            if self._number not in numbers:
                others = ", ".join(f"{SCHEME}{number}" for number in numbers)
                raise LinkError(f"there is no such board, only {others}")
            return self._load_firmware(self.child)
        except LinkError as error:
            self._end_child()
            raise LinkError(f"{self._port}: {error}") from None

    def _load_firmware(self, child: Child) -> str:
        try:
            return str(child.ask("open", *self._opening, seconds=_STARTING_TIME))
        except LinkError as error:
            raise LinkError(
                f"{error}; check that no other program has the board, that you may use its USB "
                "device, and that the firmware file is the one for it"
            ) from None

    def _made_safe(self, cause: str) -> LinkError:
        """After the child's death the bias is not known. Whoever called may not connect again."""
        with suppress(LinkError):
            self._start()
            return LinkError(f"{self._port}: {cause}; the board is back at 0 V")
        return LinkError(f"{self._port}: {cause}; it could not be set to 0 V, so check its power")

    def _end_child(self) -> None:
        if self.child:
            self.child.end()
            self.child = None

    def _claimed(self) -> sqlite3.Connection:
        """A second run would load the firmware under the first. The lock ends with its process."""
        path = Path(tempfile.gettempdir(), f"arcontrol-arc2-{self._number}.lock")
        lock = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
        try:
            lock.execute("begin exclusive")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                lock.close()
                raise LinkError(f"{self._port} is in use by another arcontrol") from None
        return lock
