"""Pause, resume and stop, from another thread or from a signal."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]


class Stopped(KeyboardInterrupt):
    """The run was stopped between two jobs. Everything measured until then is in the file."""


class Control:
    """Plain flags, which a signal handler can set without risk of a deadlock."""

    def __init__(self) -> None:
        self.paused = False
        self.stopping = False

    def stop(self) -> None:
        self.stopping = True

    def check(self) -> None:
        """Called before every job."""
        while self.paused and not self.stopping:
            time.sleep(0.02)
        if self.stopping:
            raise Stopped


@contextmanager
def on_signals(action: Callable[[], object]) -> Iterator[None]:
    """Have Ctrl-C and its like call `action`, so that they never cut a job or a file in half."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    heeded = [
        s for s in _SIGNALS if s == signal.SIGINT or signal.getsignal(s) != signal.SIG_IGN
    ]  # as under nohup
    before = {number: signal.signal(number, lambda *_: action()) for number in heeded}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
