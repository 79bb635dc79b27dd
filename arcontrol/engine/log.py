"""The text log beside a data file: what happened, and when."""

import contextlib
from collections.abc import Callable
from pathlib import Path

from arcontrol.storage.records import timestamp


class Log:
    def __init__(self, data_file: Path) -> None:
        self.path = data_file.absolute().with_name(data_file.name.removesuffix(".h5") + ".log")
        self.on_warning: Callable[[str], object] = len  # shows one to the user too

    def note(self, message: str) -> None:
        """A log that cannot be written stops nothing."""
        with (
            contextlib.suppress(OSError),
            self.path.open("a", encoding="utf-8", errors="replace") as file,
        ):
            file.write(f"{timestamp()} {' '.join(message.splitlines())}\n")

    def warn(self, message: str) -> None:
        self.note(f"WARNING {message}")
        self.on_warning(message)
