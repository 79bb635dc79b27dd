"""What a window is doing: its board, its file, its selection. Panels talk to this, and not to each other."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from arcontrol.engine.control import Control
from PyQt5.QtCore import QObject, pyqtSignal

from arcontrol import (
    ArcontrolError,
    Bench,
    Cell,
    DataFile,
    LinkError,
    ResetNeeded,
    connect,
    open_file,
)
from arcontrol.engine.moving import Question, notifying
from arcontrol.engine.runner import Runner
from arcontrol.exchange.importing import import_file
from arcontrol.plans.plan import Plan
from drivers.profile import Profile
from gui.state.traces import Traces
from gui.state.watcher import Inbox, Watcher
from gui.state.worker import Worker
from protocols.core.readings import Records


class Session(QObject):
    changed = pyqtSignal()  # connected, busy, paused or lost
    opened = pyqtSignal()  # another file
    selection_changed = pyqtSignal()
    reset_needed = pyqtSignal(str)  # why; `after_reset` tries again
    message = pyqtSignal(str)  # for the banner; empty clears it
    _asked = pyqtSignal(object)

    def __init__(self, confirm: Callable[[Plan], bool]) -> None:
        super().__init__()
        self.profile = Profile()
        self.bench: Bench | None = None
        self.file: DataFile | None = None
        self.emulated = self.lost = False
        self.runner: Runner | None = None
        self.control = Control()
        self.selection = [Cell(1, 1)]
        self.traces = Traces()
        self.die = ""
        self.question: Question | None = None
        self._asked.connect(self._ask)
        self.heard: float | None = None  # when the last reading came
        self._confirm = confirm
        self._try_again: Callable[[], object] = lambda: None
        self._scratch = TemporaryDirectory(ignore_cleanup_errors=True)  # for imported logs
        self._inbox: Inbox = deque()
        self.watcher = Watcher()
        self.watcher.worker.failed.connect(lambda error: self.message.emit(str(error)))
        self.worker = Worker(self._still_there, 0.5)  # the only thread that touches the port
        self.worker.failed.connect(self._failed)
        self.worker.idle.connect(self._idle)

    @property
    def busy(self) -> bool:
        return self.worker.pending > 0

    @property
    def ready(self) -> bool:
        return bool(self.bench) and not (self.busy or self.lost)

    def select(self, cells: Sequence[Cell]) -> None:
        self.selection = list(cells)
        self.watcher.cells = self.selection
        self.selection_changed.emit()

    def connect_to(self, port: str, path: Path, profile: Profile) -> None:
        def connected(bench: Bench) -> None:
            self.bench, self.lost = bench, False
            bench._recorder.listener = lambda records: self.deliver(
                self.runner.progress.die if self.runner else "", records
            )
            bench._log.on_warning = self.message.emit
            self._show(bench.file, readings=False)

        self._open_link(
            lambda reset: connect(port, path, profile=profile, after_reset=reset), connected
        )

    def reconnect(self) -> None:
        self._open_link(self.bench._connection.reconnect, lambda _: setattr(self, "lost", False))

    def after_reset(self) -> None:
        """The operator has pressed the board's reset button."""
        self._try_again()

    def _open_link(self, opening: Callable[[bool], object], then: Callable[..., object]) -> None:
        self._try_again = lambda: self._submit(lambda: opening(True), then)
        self._submit(lambda: opening(False), then)

    def disconnect_board(self) -> None:
        bench, self.bench, self.lost = self.bench, None, False
        if bench:
            self._submit(bench.close)

    def open(self, path: Path) -> None:
        self._submit(
            lambda: open_or_import(path, self._scratch.name),
            lambda file: self._show(file, readings=True),
        )

    def start(self, make_plan: Callable[[Profile], Plan]) -> None:
        """Check a plan off this thread, since that may read recordings; ask; then run it."""

        def checked(plan: Plan) -> None:
            if not control.stopping and self._confirm(plan) and (bench := self.bench):
                self.watcher.registry |= {
                    step.protocol.name: type(step.protocol) for step in plan.steps
                }
                self.watcher.wanted = None
                runner = self.runner = bench._runner(plan)
                runner.ask = self._asked.emit
                self._submit(lambda: execute(bench, runner))

        def execute(bench: Bench, runner: Runner) -> None:
            with notifying(runner.plan.notify, bench.file.path, bench._log):
                bench._execute(runner, control)

        if self.ready:
            control = self.control = Control()
            self._submit(lambda: make_plan(self.profile), checked)

    def pause(self, paused: bool) -> None:
        self.control.paused = paused
        self.changed.emit()

    def stop(self) -> None:
        self.control.stop()

    def answer(self, go_on: bool) -> None:
        if self.question:
            self.question.answer = go_on
        self._ask(None)

    def deliver(self, die: str, records: Records) -> None:
        """From any thread."""
        self._inbox.append((die, records))

    def take_readings(self, seconds: float = 0.012) -> None:
        deadline = time.monotonic() + seconds
        while self._inbox and time.monotonic() < deadline:
            die, records = self._inbox.popleft()
            if die != self.die:
                self.die = die
                self.traces.clear()
            self.traces.add(records)
            self.heard = time.monotonic()

    def finish(self) -> None:
        self.watcher.finish()
        self.worker.finish()
        self._scratch.cleanup()

    def _show(self, file: DataFile, readings: bool) -> None:
        self.file, self.emulated, self.heard = file, file.emulated, None
        self.profile = Profile.load(file.meta.get("bench", {}))
        self._inbox = deque()  # a new one, so that nothing of the last file can arrive late
        self.traces.clear()
        self.watcher.watch(file, self._inbox if readings else None)
        self.select(
            [
                c
                for c in self.selection
                if c.word <= self.profile.words and c.bit <= self.profile.bits
            ]
        )
        self.opened.emit()

    def _submit(self, job: Callable[[], object], then: Callable[..., object] | None = None) -> None:
        self.message.emit("")
        self.worker.submit(job, then)
        self.changed.emit()

    def _ask(self, question: Question | None) -> None:
        self.question = question
        self.message.emit(question.text if question else "")
        self.changed.emit()

    def _still_there(self) -> None:
        """Notices a pulled cable while nothing runs. It sends nothing."""
        if (bench := self.bench) and not self.lost:
            bench._board.confirm()

    def _failed(self, error: ArcontrolError) -> None:
        lost = isinstance(error, LinkError) and self.bench is not None
        self.lost |= lost
        self.message.emit(
            f"The board is lost: {error}. Every reading so far is in the file."
            if lost
            else str(error)
        )
        self.changed.emit()
        if isinstance(error, ResetNeeded) and not self.runner:
            self.reset_needed.emit(error.cause)

    def _idle(self) -> None:
        if self.question:
            self._ask(None)
        self.runner, self.control.paused = None, False
        self.changed.emit()


def open_or_import(path: Path, scratch: str) -> DataFile:
    if path.suffix.lower() not in (".csv", ".gz", ".tsv", ".txt"):
        return open_file(path)
    return import_file(path, Path(scratch, f"{path.name}.h5"), "overwrite")
