"""The only code that calls pyarc2. It runs as a process of its own.

Any error of the USB library kills the process that it is in, and its calls hold Python's lock. So
the parent sends each request as a line of JSON, and gets a line back. When the requests end, since
the parent has closed or died, the board is set to 0 V and this process ends.
"""

import faulthandler
import json
import os
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, TextIO

from drivers.arc_two.steps import Delay, Fast, Hold, Sample, Step, check, from_lists

_IDLE_TIME = 5.0  # s that the last grounding may take


class Library:
    """Each public method is a request."""

    def __init__(self) -> None:
        import pyarc2

        self._pyarc2 = pyarc2
        self._board: Any = None

    def find(self) -> list[int]:
        """The numbers of the boards that are plugged in."""
        return list(self._pyarc2.find_ids())

    def open(self, number: int, firmware: str, logic: Any) -> str:
        """Loading the firmware sets no channel's state, so the board goes to idle at once."""
        self._board = self._pyarc2.Instrument(number, firmware)
        self.idle()
        if logic:
            levels, directions = logic
            named = [getattr(self._pyarc2.IODir, direction) for direction in directions]
            self._board.set_logic(levels, *named).execute().wait()
        return f"{Path(firmware).name}, through pyarc2 {version('pyarc2')}"

    def run(self, lists: list[Any]) -> list[list[float]]:
        """The currents of each Sample's channels. Nothing is sent until all is queued."""
        steps = from_lists(lists)
        check(steps)
        for step in steps:
            self._queue(step)
        self._board.execute().wait()
        return self._currents([step for step in steps if isinstance(step, Sample)])

    def idle(self) -> None:
        """Every channel at 0 V, and none open or shorted."""
        if self._board:
            self._board.finalise_operation(self._pyarc2.IdleMode.SoftGnd)
            self._board.wait()

    def forget_the_queue(self) -> None:
        """Going to idle sends whatever is queued, and half a sequence must not be sent."""
        self._board = None

    def _queue(self, step: Step) -> None:
        board = self._board
        if isinstance(step, Hold):
            board.config_channels([(channel, float(volts)) for channel, volts in step.levels], None)
        elif isinstance(step, Fast) and len(step.highs) == 1:
            board.pulse_one(step.low, step.highs[0], step.volts, step.nanos)
        elif isinstance(step, Fast):
            board.pulse_slice_masked(step.low, step.volts, step.nanos, step.highs)
        elif isinstance(step, Delay):
            board.delay(step.nanos)
        elif isinstance(step, Sample):
            board.read_slice_open_deferred(step.channels, False)
        else:
            board.ground_all_fast()

    def _currents(self, samples: Sequence[Sample]) -> list[list[float]]:
        if not samples:
            return []
        results = self._board.get_iter(self._pyarc2.DataMode.All)
        pairs = zip(samples, results, strict=True)
        return [[float(every[each]) for each in sample.channels] for sample, (every,) in pairs]


def serve(requests: TextIO, replies: TextIO) -> None:
    """Until the requests end, or one fails."""
    library = Library()
    try:
        for line in requests:
            name, arguments, seconds = json.loads(line)
            # If the library hangs and the parent is gone too, this ends the process.
            faulthandler.dump_traceback_later(2 * seconds, exit=True)
            try:
                result = getattr(library, name)(*arguments)
            except BaseException:  # the library's panics are no Exception
                library.forget_the_queue()
                raise
            faulthandler.cancel_dump_traceback_later()
            replies.write(json.dumps(result) + "\n")
            replies.flush()
    finally:
        faulthandler.dump_traceback_later(_IDLE_TIME, exit=True)
        library.idle()


def main() -> None:
    """Signals are for the parent, which ends this process between two sequences."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "w", encoding="utf-8")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # whatever the library prints is no reply
    serve(sys.stdin, replies)


if __name__ == "__main__":
    main()
