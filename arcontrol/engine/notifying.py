"""Telling someone of a run's end, by the plan's own command."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from arcontrol.engine.programs import run_command
from arcontrol.plans.wafer import Command
from drivers.base.errors import INTERRUPTED, ArcontrolError

_TIMEOUT = 60  # s; a mail or a message takes far less


@contextmanager
def notifying(command: Command | None, path: Path, warn: Callable[[str], object]) -> Iterator[None]:
    """Run `command` however the block ends. Its own failure is only warned of."""
    status = 0
    message = "done"
    try:
        yield
    except KeyboardInterrupt:
        status = INTERRUPTED
        message = "interrupted"
        raise
    except BaseException as error:
        status = getattr(error, "exit_status", ArcontrolError.exit_status)
        message = str(error)
        raise
    finally:
        if command:
            values = {"status": status, "message": message, "file": path.absolute()}
            try:
                run_command(command, values, _TIMEOUT)
            except ArcontrolError as failure:
                warn(f"notify: {failure}")
