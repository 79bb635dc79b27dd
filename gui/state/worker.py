"""A thread that does things for the window, one at a time, and answers on the window's thread."""

import queue
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from PyQt5.QtCore import QObject, pyqtSignal

from arcontrol import ArcontrolError, Stopped

Then = Callable[[Any], object]


@dataclass
class _Errand:
    work: Callable[[], Any]
    then: Then | None = None
    succeeded: bool = False
    result: Any = None


class Worker(QObject):
    """An error is reported before `idle` is. Stopped is no error."""

    submitted = pyqtSignal()
    failed = pyqtSignal(object)  # an ArcontrolError; any other goes to sys.excepthook
    idle = pyqtSignal()  # all that was submitted has been answered
    _done = pyqtSignal(object)  # carries an errand back to the window's thread

    def __init__(
        self, between: Callable[[], object] = lambda: None, interval: float | None = None
    ) -> None:
        """`between` runs on the thread whenever it has had nothing to do for `interval` seconds."""
        super().__init__()
        self.pending = 0  # submitted, and not yet answered
        self._between = between
        self._interval = interval
        self._errands: queue.SimpleQueue[_Errand | None] = queue.SimpleQueue()  # None ends it
        self._done.connect(self._answer)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def submit(self, work: Callable[[], Any], then: Then | None = None) -> None:
        """Do `work` on the thread. Unless it fails, `then` gets its result on the window's."""
        self.pending += 1
        self._errands.put(_Errand(work, then))
        self.submitted.emit()

    def finish(self) -> None:
        """Wait for what was submitted, and end the thread."""
        self._errands.put(None)
        self._thread.join()

    def _answer(self, errand: _Errand) -> None:
        self.pending -= 1
        try:
            if errand.succeeded and errand.then:
                errand.then(errand.result)
        finally:
            if not self.pending:  # `then` may have submitted more
                self.idle.emit()

    # On the thread

    def _serve(self) -> None:
        while True:
            try:
                errand = self._errands.get(timeout=self._interval)
            except queue.Empty:
                self._attempt(_Errand(self._between))
                continue
            if errand is None:
                return
            self._attempt(errand)
            self._done.emit(errand)

    def _attempt(self, errand: _Errand) -> None:
        try:
            errand.result = errand.work()
        except Stopped:
            pass
        except ArcontrolError as error:
            self.failed.emit(error)
        except Exception as error:
            sys.excepthook(type(error), error, error.__traceback__)
        else:
            errand.succeeded = True
