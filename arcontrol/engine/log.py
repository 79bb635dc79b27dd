"""The text log beside a data file: what happened, and when."""

from contextlib import suppress
from pathlib import Path

from arcontrol.storage.records import timestamp


class Log:
    """A log that cannot be written stops nothing."""

    def __init__(self, data_file: Path) -> None:
        name = data_file.name.removesuffix(".h5") + ".log"
        self.path = data_file.absolute().with_name(name)

    def note(self, message: str) -> None:
        """Add one line, with the time."""
        line = " ".join(message.splitlines())
        with suppress(OSError), self.path.open("a", encoding="utf-8", errors="replace") as file:
            file.write(f"{timestamp()} {line}\n")

    def warn(self, message: str) -> None:
        """Add a line that stands out."""
        self.note(f"WARNING {message}")
