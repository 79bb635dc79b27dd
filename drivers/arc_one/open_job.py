"""The record of the job that a board is in, which outlives a host that is killed."""

import contextlib
import json
import os
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

_WINDOWS_PORT = re.compile(r"(?:[\\/]{2}[.?][\\/])?(COM\d+):?", re.IGNORECASE)
_RECORD_SIZE = 96  # bytes; one write of a fixed size replaces the record whole


class OpenJob(NamedTuple):
    """What the next host must know to bring the board back to its prompt."""

    code: str
    seconds: float = 0.0  # for which the board may stay silent while it works
    zeros: int = 0  # lines that it may still want, beyond those of the longest plain job
    endable: bool = True  # False: no harmless ending is known, so only a reset will do


NO_JOB = OpenJob("")
# Of a host that left no record, and played no waveform. Our jobs are shorter than these seconds
# but for their pulse, and the longest list of addresses has fewer lines than these zeros.
ANY_PLAIN_JOB = OpenJob("?", seconds=2.0, zeros=128)
ANY_JOB = OpenJob("?", endable=False)
CUT_LINE = OpenJob("cut", endable=False)  # part of a line may be out, and 9e-08 cut short is 9 s


def canonical(port: str) -> str:
    """One name for each port.

    On Windows, `realpath` would open COM5, and take COM10 for a file in this folder.
    """
    windows = _WINDOWS_PORT.fullmatch(port)
    if windows:
        return windows[1].upper()
    if "://" in port or os.name != "posix":
        return port
    return os.path.realpath(port)


class JobRecord:
    """A small file, there while a host has the port open or has left its board in a job."""

    def __init__(self, port: str) -> None:
        name = canonical(port)
        # A device that is plugged in again is a new one, whose board has been without power.
        made = ""
        if name.startswith("/"):
            made = str(Path(name).stat().st_ctime_ns)
        self._path = Path(tempfile.gettempdir(), re.sub(r"\W+", "-", f"arcontrol {name} {made}"))
        self.found = self._read()
        self._file = None
        with contextlib.suppress(OSError):
            self._path.touch()
            self._file = self._path.open("r+b", buffering=0)
        if self.found is None:
            self.write(NO_JOB)

    def write(self, job: OpenJob) -> None:
        """A record that cannot be written stops no measurement."""
        if self._file:
            with contextlib.suppress(OSError):
                self._file.seek(0)
                self._file.write(json.dumps(job).encode("ascii").ljust(_RECORD_SIZE))

    def close(self, keep: bool) -> None:
        if self._file:
            self._file.close()
            self._file = None
            if not keep:
                with contextlib.suppress(OSError):
                    self._path.unlink()

    def _read(self) -> OpenJob | None:
        try:
            return OpenJob(*json.loads(self._path.read_bytes()))
        except FileNotFoundError:
            return None
        except (OSError, ValueError, TypeError):  # the first release left an empty file
            return ANY_JOB
