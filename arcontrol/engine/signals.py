"""Ctrl-C and its like, which must never cut a job or a file in half."""

# What `signal` wraps. Its wrappers turn each handler into an enum, which takes half as long as
# an emulated pulse, and `bench.pulse` comes here for each one.
import _signal  # type: ignore[import-not-found]
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # each system has some of them
_SIGNALS = [getattr(_signal, name) for name in _NAMES if hasattr(_signal, name)]


@contextmanager
def on_signals(action: Callable[[], object]) -> Iterator[None]:
    """Inside it, they only call `action`. It does nothing off the main thread, which gets them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {}
    for number in _SIGNALS:
        ignored = _signal.getsignal(number) == _signal.SIG_IGN  # as under nohup
        if number == _signal.SIGINT or not ignored:
            before[number] = _signal.signal(number, lambda *_: action())
    try:
        yield
    finally:
        for number, handler in before.items():
            _signal.signal(number, handler or _signal.SIG_DFL)
