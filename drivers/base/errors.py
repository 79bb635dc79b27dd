"""The failures that a user is told of in one line, each with its exit status."""

import difflib
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

INTERRUPTED = 130  # the exit status after Ctrl-C, as shells have it


class ArcontrolError(Exception):
    """A failure whose message is meant for the user."""

    exit_status = 1


class InputError(ArcontrolError, ValueError):
    """A plan, a parameter or a file is wrong. Nothing was pulsed."""

    exit_status = 2


class LinkError(ArcontrolError):
    """The board or its link failed."""

    exit_status = 3


class PortLost(LinkError):
    """The port itself has gone, as when the cable is pulled."""


class ResetNeeded(LinkError):
    """The board is inside a job that has no harmless ending. Its reset button must be pressed."""

    @property
    def cause(self) -> str:
        """The message without its last sentence, which says what to type."""
        return str(self).rpartition(". ")[0]


@contextmanager
def place(where: object) -> Iterator[None]:
    """Put `where` in front of the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Word the complaint about a name that is not among `known`, with the nearest one."""
    names = list(known)
    near = difflib.get_close_matches(str(name).lower(), names, n=1)
    if near:
        return f"unknown {kind} '{name}'; did you mean '{near[0]}'?"
    return f"unknown {kind} '{name}'; choose from {', '.join(names) or '(none)'}"


def located(error: BaseException, module: str) -> str:
    """Word a fault in someone's code, with the last line of their module that it passed through."""
    where = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        if frame.f_globals.get("__name__") == module:
            where = f"{Path(frame.f_code.co_filename).name}, line {line}: "
    if isinstance(error, SystemExit):
        return f"{where}it called sys.exit({error.code!r})"
    return f"{where}{type(error).__name__}: {error}"
