"""What a format's module is asked, and what it must give."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from drivers.base.errors import InputError
from drivers.base.units import scale
from protocols.inputs.recording import Recording

_MOST_LISTED = 12  # choices in a refusal, which must stay a line


@dataclass(frozen=True)
class Request:
    """A file, and what the user has said of it."""

    path: Path
    variable: str | None  # the array, column or stream that holds the signal
    sample_type: str | None  # of raw binary
    channels: int | None  # of raw binary
    rate: float | None = None  # Hz; it tells the unit of times that name none

    @property
    def suffix(self) -> str:
        """In lower case, with its dot."""
        return self.path.suffix.lower()

    def head(self, size: int) -> bytes:
        """The file's first bytes."""
        with self.path.open("rb") as file:
            return file.read(size)

    def choose(self, cause: str, choices: Iterable[str]) -> InputError:
        """The refusal of an ambiguous file, for the caller to raise."""
        return InputError(f"{self.path} {cause}; set variable to one of: {listed(choices)}")


class Format(Protocol):
    """A module with these two functions. It imports any heavy library inside them."""

    def claims(self, request: Request) -> bool:
        """Whether the file is of this format."""

    def read(self, request: Request) -> Recording:
        """An InputError reaches the user as it is; any other error stands for a damaged file."""


def listed(choices: Iterable[str]) -> str:
    """With commas between them. Of very many, the first few and the last."""
    names = list(choices)
    if len(names) > _MOST_LISTED:
        left_out = len(names) - _MOST_LISTED
        names = [*names[: _MOST_LISTED - 1], f"({left_out} more)", names[-1]]
    return ", ".join(names)


def natural_order(name: str) -> str:
    """A key for sorting that puts CSC2 before CSC10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.lower())


def text_of(value: object) -> str:
    """Libraries give text as bytes or as a string, alone or in an array of one."""
    if getattr(value, "size", None) == 1:
        value = np.asarray(value).item()
    if isinstance(value, bytes):
        try:
            return value.decode("utf-8").strip("\0 ")
        except UnicodeError:
            return value.decode("latin-1").strip("\0 ")
    return str(value).strip("\0 ")


def volts_in(unit: object) -> float | None:
    """What one of this unit is in volts; None if it is no voltage."""
    symbol = text_of(unit).lower().strip("()[]")  # no recording is in megavolts
    for word, prefix in (("micro", "µ"), ("milli", "m"), ("nano", "n")):
        symbol = symbol.replace(word, prefix)
    symbol = re.sub(r"[\s_-]", "", symbol)
    if symbol in ("nv", "nvolt", "nvolts"):
        return 1e-9
    factor = scale(symbol, "V")
    if factor is None:
        return None
    return float(factor)
