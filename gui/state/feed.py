"""Readings on their way from another thread to the plots."""

import time
from collections import deque

from arcontrol import ReadingsTaken
from gui.state.traces import Traces

Inbox = deque[ReadingsTaken]
_SHARE_OF_A_FRAME = 0.012  # s for taking readings; about half, so that the rest is left for drawing


class History:
    """The readings that a file held when it was connected to. They come before any new one."""

    def __init__(self) -> None:
        self.inbox: Inbox = deque()
        self.loading = False


class Feed:
    """Any thread may append to `inbox`. Each frame, `take` moves what is there into the traces."""

    def __init__(self, traces: Traces) -> None:
        self.inbox: Inbox = deque()
        self.history = History()
        self.die = ""  # whose readings the traces hold
        self.has_news = False  # a reading has come since the latest run started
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
        self.history = History()
        self.die = ""
        self._last_taken = None
        self._traces.clear()

    def expect(self) -> None:
        """A run is starting, so the silence counts from now."""
        self._last_taken = time.monotonic()
        self.has_news = False

    def take(self) -> None:
        """As many as there is time for. Those of another die replace all that came before."""
        deadline = time.monotonic() + _SHARE_OF_A_FRAME
        loading = self.history.loading  # asked first, or its last piece could slip behind
        while self.history.inbox and time.monotonic() < deadline:
            self._add(self.history.inbox.popleft())
        if loading or self.history.inbox:
            return
        while self.inbox and time.monotonic() < deadline:
            self._add(self.inbox.popleft())
            self._last_taken = time.monotonic()
            self.has_news = True

    def _add(self, batch: ReadingsTaken) -> None:
        if batch.die != self.die:
            self.die = batch.die
            self._traces.clear()
        self._traces.add(batch.readings)
