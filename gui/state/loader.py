"""Readings from a data file: all of them if there is no board, or else those from before."""

import math
import threading
import time
from collections.abc import Sequence

import numpy as np

from arcontrol import DataFile, ReadingsTaken, Run
from gui.state.feed import Inbox

_PIECE = 2**15  # readings handed over at once; more would hold up a frame
_MOST_WAITING = 8  # pieces in the inbox, so that a large file is never in memory whole
_TURN = 0.5  # s of loading, before the watcher looks at what the operator wants again


class Loader:
    """It hands over the readings of one die, a piece at a time, on the watcher's thread."""

    def __init__(
        self, file: DataFile, inbox: Inbox, ending: threading.Event, until: float = math.inf
    ) -> None:
        """Once `ending` is set, it loads no more. Nor does it go beyond the reading `until`."""
        self.caught_up = False  # it has found nothing more to load
        self._until = until
        self._file = file
        self._inbox = inbox
        self._ending = ending
        self._die: str | None = None
        self._next = 0  # among the file's readings

    def turn_to(self, die: str, runs: Sequence[Run]) -> None:
        """If it is another die, start at its first reading. `runs` are all of the file's."""
        if die != self._die:
            self._die = die
            self._next = min(run.first_reading for run in runs if run.die == die)

    def load(self, runs: Sequence[Run]) -> None:
        """Go on from where it left off, for one turn."""
        own = [run.id for run in runs if run.die == self._die]
        if self._die is None or not own:
            self.caught_up = True
            return
        later_starts = [run.first_reading for run in runs if run.id > own[-1]]
        deadline = time.monotonic() + _TURN
        while self._may_go_on(deadline):
            stop = int(min([self._next + _PIECE, self._until, *later_starts]))
            records = self._file.readings(self._next, stop)
            records = records[records["run"] <= runs[-1].id]  # the rest wait till theirs is known
            self.caught_up = not len(records)
            if self.caught_up:
                return
            self._next += len(records)
            of_this_die = np.isin(records["run"], own)
            self._inbox.append(ReadingsTaken(records[of_this_die], self._die))

    def _may_go_on(self, deadline: float) -> bool:
        has_room = len(self._inbox) < _MOST_WAITING
        return has_room and time.monotonic() < deadline and not self._ending.is_set()
