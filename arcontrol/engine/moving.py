"""Getting the probes onto the next die, and telling of a run's end."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from arcontrol.engine.connection import Connection
from arcontrol.engine.log import Log
from arcontrol.engine.programs import call_hook, run_command
from arcontrol.plans.wafer import Command, Die, Wafer
from drivers.base.errors import ArcontrolError
from sim_board.link import SimulatedLink
from sim_board.preset import PresetError


@dataclass
class Question:
    """Any thread may answer it: True to go on, False to skip the die, or an error to end the run."""

    text: str
    answer: bool | ArcontrolError | None = None


def move_to(
    die: Die,
    wafer: Wafer,
    connection: Connection,
    ask: Callable[[Question], object],
    check: Callable[[], None],
) -> bool:
    """False if the operator skips the die. A failed move ends the run, or the wrong die would be pulsed."""
    if isinstance(connection.link, SimulatedLink):
        try:
            connection.link.emulator.load_die(
                die.name, _radius(die, wafer), wafer.emulator.get(die.name, {})
            )
        except PresetError as error:
            raise ArcontrolError(f"die {die.name}: {error}") from None
    if (
        connection.emulated and not wafer.settings.move_on_emulator
    ):  # a rehearsal must not move a real prober
        return True
    if not (wafer.prober or wafer.hook):
        ask(question := Question(f"Put the probes on die {die.name} (x {die.x:g}, y {die.y:g})."))
        while question.answer is None:
            check()
            time.sleep(0.05)
        if isinstance(question.answer, ArcontrolError):
            raise question.answer
        return question.answer
    try:
        if wafer.hook:
            call_hook(wafer.hook, die, wafer.settings.move_timeout)
        elif wafer.prober:
            values: dict[str, object] = {
                "name": die.name,
                "x": f"{die.x:.12g}",
                "y": f"{die.y:.12g}",
            }
            run_command(wafer.prober, values, wafer.settings.move_timeout)
    except Exception as error:
        raise ArcontrolError(f"cannot move to die {die.name}: {error}") from None
    return True


def _radius(die: Die, wafer: Wafer) -> float:
    """0 at the wafer's centre, and 1 at its farthest die."""
    _, xs, ys = zip(*wafer.dies, strict=True)
    centre = (min(xs) + max(xs)) / 2, (min(ys) + max(ys)) / 2
    return math.dist(die[1:], centre) / (
        max(math.dist(other[1:], centre) for other in wafer.dies) or 1
    )


@contextmanager
def notifying(command: Command | None, path: Path, log: Log) -> Iterator[None]:
    """Run `command` however the block ends. Its own failure changes nothing but the log."""
    status, message = 0, "done"
    try:
        yield
    except BaseException as error:
        status, message = (
            (130, "interrupted")
            if isinstance(error, KeyboardInterrupt)
            else (getattr(error, "exit_status", 1), str(error))
        )
        raise
    finally:
        try:
            if command:
                run_command(
                    command, {"status": status, "message": message, "file": path.absolute()}, 60
                )
        except ArcontrolError as error:
            log.warn(f"notify: {error}")
