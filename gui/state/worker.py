"""A thread that does things for the window, one at a time, and answers on the window's thread."""

import queue
import sys
import threading
from collections.abc import Callable
from typing import Any

from PyQt5.QtCore import QObject, pyqtSignal

from arcontrol import ArcontrolError, Stopped

Then = Callable[[Any], object]


class Worker(QObject):
    failed = pyqtSignal(object)  # an ArcontrolError; any other goes to sys.excepthook
    idle = pyqtSignal()
    _answered = pyqtSignal(object, object)

    def __init__(self, between: Callable[[], object], interval: float) -> None:
        """`between` runs on the thread whenever it has had nothing to do for `interval` seconds."""
        super().__init__()
        self.pending = 0
        self._between, self._interval = between, interval
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Then | None] | None] = (
            queue.SimpleQueue()
        )
        self._answered.connect(self._answer)
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def submit(self, job: Callable[[], Any], then: Then | None = None) -> None:
        """`then` gets the job's result, unless it fails."""
        self.pending += 1
        self._jobs.put((job, then))

    def finish(self) -> None:
        """Wait for what was submitted, and end the thread."""
        self._jobs.put(None)
        self._thread.join()

    def _work(self) -> None:
        while True:
            try:
                item = self._jobs.get(timeout=self._interval)
            except queue.Empty:
                self._attempt(self._between)
                continue
            if item is None:
                return
            succeeded, result = self._attempt(item[0])
            self._answered.emit(item[1] if succeeded else None, result)

    def _attempt(self, job: Callable[[], Any]) -> tuple[bool, Any]:
        try:
            return True, job()
        except Stopped:
            pass
        except ArcontrolError as error:
            self.failed.emit(error)
        except Exception as error:
            sys.excepthook(type(error), error, error.__traceback__)
        return False, None

    def _answer(self, then: Then | None, result: Any) -> None:
        self.pending -= 1
        try:
            if then:
                then(result)
        finally:
            if not self.pending:
                self.idle.emit()
