"""What a format's module is asked, and what it must give."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from protocols.inputs.recording import Recording


@dataclass(frozen=True)
class Request:
    """A file, and what the user has said of it."""

    path: Path
    variable: str | None  # the array, column or stream that holds the signal
    sample_type: str | None  # of raw binary
    channels: int | None  # of raw binary

    @property
    def suffix(self) -> str:
        """In lower case, with its dot."""
        return self.path.suffix.lower()


class Format(Protocol):
    """A module with these two functions. It imports any heavy library inside them."""

    def claims(self, request: Request) -> bool:
        """Whether the file is of this format."""

    def read(self, request: Request) -> Recording:
        """An InputError reaches the user as it is; any other error stands for a damaged file."""
