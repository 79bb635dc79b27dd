"""Starting a run, and steering it. Its state lives in the engine, and is only passed on here."""

from collections.abc import Callable
from functools import partial

from PyQt5.QtCore import QObject, pyqtSignal

from arcontrol import Asked, Bench, Event, Progress, Question, Run, RunHandle, State, StateChanged
from arcontrol.frontend import Plan
from gui.state.worker import Worker


class RunControl(QObject):
    """A plan is checked on the worker, confirmed by the operator, and then run by the engine.

    The worker waits for the run, so it is busy until the end, and reports the run's error.
    """

    starting = pyqtSignal(object)  # the Plan
    changed = pyqtSignal()  # the state, or the question
    stopped = pyqtSignal()  # Stop was pressed

    def __init__(self, worker: Worker, confirm: Callable[[Plan], bool]) -> None:
        """`confirm` is asked whether a checked plan may run."""
        super().__init__()
        # The one that the operator has been shown. The engine may already be at its next one, and
        # no click must answer that unseen.
        self.question: Question | None = None
        self._worker = worker
        self._confirm = confirm
        self._handle: RunHandle[list[Run]] | None = None
        self._start_wanted = False  # Stop withdraws a plan that the engine does not have yet
        worker.idle.connect(self._forget_run)

    @property
    def has_run(self) -> bool:
        """From the start of a run until its outcome has been reported."""
        return self._handle is not None

    @property
    def state(self) -> State | None:
        """The engine's, as of now; None if there is no run."""
        if self._handle is None:
            return None
        return self._handle.state

    @property
    def progress(self) -> Progress | None:
        """The engine's, as of now; None if there is no run."""
        if self._handle is None:
            return None
        return self._handle.progress

    def start(self, bench: Bench, make_plan: Callable[[], Plan]) -> None:
        """`make_plan` is called on the worker, since checking a plan may read recordings."""
        self._start_wanted = True
        self._worker.submit(make_plan, partial(self._confirm_and_start, bench))

    def pause(self) -> None:
        """Hold before the next job."""
        if self._handle:
            self._handle.pause()

    def resume(self) -> None:
        """Go on after a pause."""
        if self._handle:
            self._handle.resume()

    def stop(self) -> None:
        """End the run before its next job. A plan being checked or confirmed never starts."""
        self._start_wanted = False
        if self._handle:
            self._handle.stop()
        self.stopped.emit()

    def go_on(self) -> None:
        """Answer the question: it has been done."""
        if self.question:
            self.question.go_on()
            self._set_question(None)

    def skip(self) -> None:
        """Answer the question: leave this die out, or stop since the chip is another."""
        if self.question:
            self.question.skip()
            self._set_question(None)

    def hear(self, event: Event) -> None:
        """Take note of one of the bench's events."""
        if isinstance(event, Asked):
            self._set_question(event.question)
        elif isinstance(event, StateChanged):
            if self.question and event.state != State.WAITING:
                self._set_question(None)
            self.changed.emit()

    def _confirm_and_start(self, bench: Bench, plan: Plan) -> None:
        """On the thread that Stop comes from, so none slips in between the check and the start."""
        if not self._start_wanted:
            return
        agreed = self._confirm(plan)
        if agreed and self._start_wanted:  # Stop may have come while the dialog was open
            self.starting.emit(plan)
            self._handle = bench.start_plan(plan)
            self._worker.submit(self._handle.wait)

    def _set_question(self, question: Question | None) -> None:
        self.question = question
        self.changed.emit()

    def _forget_run(self) -> None:
        self._handle = None
