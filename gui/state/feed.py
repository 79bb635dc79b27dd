"""Readings on their way from another thread to the plots."""

import time
from collections import deque

from arcontrol import ReadingsTaken
from gui.state.traces import Traces

Inbox = deque[ReadingsTaken]
_SHARE_OF_A_FRAME = 0.012  # s for taking readings; about half, so that the rest is left for drawing


class Feed:
    """Any thread may append to `inbox`. Each frame, `take` moves what is there into the traces."""

    def __init__(self, traces: Traces) -> None:
        self.inbox: Inbox = deque()
        self.die = ""  # whose readings the traces hold
        self._traces = traces
        self._last_taken: float | None = None

    @property
    def silence(self) -> float:
        """Seconds since the last reading came; 0 before the first."""
        if self._last_taken is None:
            return 0.0
        return time.monotonic() - self._last_taken

    def restart(self) -> None:
        """For another file. The inbox is a new one, so that nothing of the last can arrive late."""
        self.inbox = deque()
        self._last_taken = None
        self._traces.clear()

    def take(self) -> None:
        """As many as there is time for. Those of another die replace all that came before."""
        deadline = time.monotonic() + _SHARE_OF_A_FRAME
        while self.inbox and time.monotonic() < deadline:
            batch = self.inbox.popleft()
            if batch.die != self.die:
                self.die = batch.die
                self._traces.clear()
            self._traces.add(batch.readings)
            self._last_taken = time.monotonic()
