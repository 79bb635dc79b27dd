"""A window's board, file and selection. Panels talk to this, and not to each other."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from PyQt5.QtCore import QObject, pyqtSignal

from arcontrol import (
    ArcontrolError,
    Bench,
    Cell,
    DataFile,
    Event,
    InputError,
    LinkError,
    Protocol,
    ReadingsTaken,
    ResetNeeded,
    Warned,
    connect,
    open_file,
)
from arcontrol.frontend import Plan, Profile, import_file, one_step
from gui.state.control import RunControl
from gui.state.feed import Feed
from gui.state.traces import Traces
from gui.state.watcher import Watcher
from gui.state.worker import Then, Worker

_LINK_CHECK = 0.5  # s between looks at the link while nothing runs
_IMPORTED = (".csv", ".gz", ".tsv", ".txt")  # the endings of other programs' files


class Session(QObject):
    """It has a board with the file that is being written, or a file alone, or neither."""

    changed = pyqtSignal()  # connected, busy or lost, or the run's state or question
    opened = pyqtSignal()  # another file, and with it another profile
    selection_changed = pyqtSignal()
    reset_needed = pyqtSignal(str)  # why; `after_reset` tries again
    message = pyqtSignal(str)  # for the banner; empty clears it
    _event_came = pyqtSignal(object)  # carries an event from the engine's threads to this one

    def __init__(self, confirm: Callable[[Plan], bool]) -> None:
        """`confirm` is asked whether a checked plan may run."""
        super().__init__()
        self.bench: Bench | None = None
        self.lost = False  # the bench's board does not answer
        self.file: DataFile | None = None  # it stays when the board is disconnected
        self.emulated = False  # of that file
        self.profile = Profile()  # of that file; it gives the array's size
        self.selection = [Cell(1, 1)]

        self.worker = Worker(self._check_link, _LINK_CHECK)
        self.control = RunControl(self.worker, confirm)
        self.traces = Traces()
        self.feed = Feed(self.traces)
        self.watcher = Watcher()
        self._try_after_reset: Callable[[], object] = lambda: None
        self._scratch = TemporaryDirectory(ignore_cleanup_errors=True)  # for imported files

        self.worker.submitted.connect(self._on_busy)
        self.worker.failed.connect(self._on_failure)
        self.worker.idle.connect(self.changed)
        self.control.starting.connect(self.watcher.follow_plan)
        self.control.changed.connect(self.changed)
        self.control.asked.connect(self.message)
        self.watcher.worker.failed.connect(lambda error: self.message.emit(str(error)))
        self._event_came.connect(self._on_event)

    @property
    def busy(self) -> bool:
        """It is connecting, opening a file, checking a plan, running one, or closing."""
        return self.worker.pending > 0

    @property
    def ready(self) -> bool:
        """Whether a run can be started."""
        return self.bench is not None and not (self.busy or self.lost)

    def select(self, cells: Sequence[Cell]) -> None:
        """These are the cells that are plotted, and that a protocol or a manual pulse goes to."""
        self.selection = list(cells)
        self.watcher.cells = self.selection
        self.selection_changed.emit()

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Inside it, bad input or a file that cannot be written becomes a message."""
        try:
            yield
        except (InputError, OSError) as error:
            self.message.emit(str(error))

    def finish(self) -> None:
        """End the threads. The board must have been disconnected."""
        self.watcher.finish()
        self.worker.finish()
        self._scratch.cleanup()

    # The board

    def connect_to(self, port: str, path: Path, profile: Profile) -> None:
        """Readings will go to the new file `path`."""
        self._open_link(partial(connect, port, path, profile=profile), self._on_connected)

    def reconnect(self) -> None:
        """Try to get a lost board back, and go on in the same file."""
        self._open_link(self.bench.reconnect, self._on_reconnected)

    def after_reset(self) -> None:
        """The operator has pressed the board's reset button, so try the same again."""
        self._try_after_reset()

    def disconnect_board(self) -> None:
        """Stop, let the board go, and finish its file."""
        bench = self.bench
        if bench is None:
            return
        self.control.stop()
        self.bench = None
        self.lost = False
        self.worker.submit(bench.close)

    def _open_link(self, opening: Callable[..., object], then: Then) -> None:
        self._try_after_reset = lambda: self.worker.submit(partial(opening, after_reset=True), then)
        self.worker.submit(opening, then)

    def _on_connected(self, bench: Bench) -> None:
        self.bench = bench
        self.lost = False
        self.feed.restart()
        self.watcher.watch(bench.file)
        bench.subscribe(self._hand_over)
        self._show(bench.file, bench.profile)

    def _on_reconnected(self, _: None) -> None:
        self.lost = False

    def _check_link(self) -> None:
        """On the worker: notices a pulled cable while nothing runs. It sends nothing."""
        bench = self.bench  # the window's thread may disconnect it meanwhile
        if bench and not self.lost:
            bench.check_link()

    # Runs

    def start(self, make_plan: Callable[[Profile], Plan]) -> None:
        """Check a plan against the bench, confirm it, and run it. Nothing, unless it is `ready`."""
        if self.bench and self.ready:
            self.control.start(self.bench, partial(make_plan, self.bench.profile))

    def measure(self, protocol: Protocol, cells: Sequence[Cell]) -> None:
        """As `start`, for a single protocol."""
        self.start(partial(one_step, protocol, cells))

    def _hand_over(self, event: Event) -> None:
        """On the engine's threads, so it touches nothing of the window's."""
        if isinstance(event, ReadingsTaken):
            self.feed.inbox.append(event)
        else:
            self._event_came.emit(event)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, Warned):
            self.message.emit(event.text)
        self.control.hear(event)

    # Files

    def open(self, path: Path) -> None:
        """Show a data file, or another program's file, with no board."""
        self.worker.submit(partial(self._open_or_import, path), self._on_opened)

    def _open_or_import(self, path: Path) -> DataFile:
        """On the worker."""
        if path.suffix.lower() in _IMPORTED:
            return import_file(path, Path(self._scratch.name, f"{path.name}.h5"), "overwrite")
        return open_file(path)

    def _on_opened(self, file: DataFile) -> None:
        profile = Profile.load(file.meta.get("bench", {}))
        self.feed.restart()
        self.watcher.watch(file, readings_to=self.feed.inbox)
        self._show(file, profile)

    def _show(self, file: DataFile, profile: Profile) -> None:
        self.file = file
        self.emulated = file.emulated
        self.profile = profile
        array = set(profile.cells)
        self.select([cell for cell in self.selection if cell in array])
        self.opened.emit()

    # What the worker reports

    def _on_busy(self) -> None:
        self.message.emit("")
        self.changed.emit()

    def _on_failure(self, error: ArcontrolError) -> None:
        if isinstance(error, LinkError) and self.bench:
            self.lost = True
            self.message.emit(f"The board is lost: {error}. Every reading so far is in the file.")
        else:
            self.message.emit(str(error))
        self.changed.emit()
        # After a run, the operator first presses Reconnect, which then asks for the reset.
        if isinstance(error, ResetNeeded) and not self.control.has_run:
            self.reset_needed.emit(error.cause)
