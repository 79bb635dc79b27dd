"""Ctrl-C and its like, which must never cut a job or a file in half."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # each system has some of them
_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


@contextmanager
def on_signals(action: Callable[[], object]) -> Iterator[None]:
    """Inside it, they only call `action`. It does nothing off the main thread, which gets them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {}
    for number in _SIGNALS:
        ignored = signal.getsignal(number) == signal.SIG_IGN  # as under nohup
        if number == signal.SIGINT or not ignored:
            before[number] = signal.signal(number, lambda *_: action())
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
