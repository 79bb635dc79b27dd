"""Reads a data file for the window, off its thread, and follows it while it grows.

It works in the same way whether this window writes the file, or a script does, or nobody.
"""

import threading
from collections.abc import Sequence
from functools import partial

from PyQt5.QtCore import QObject, pyqtSignal

from arcontrol import Cell, DataFile, InputError
from arcontrol.frontend import Plan, known_protocols
from gui.state.feed import History, Inbox
from gui.state.follower import Follower, Wish
from gui.state.loader import Loader
from gui.state.worker import Worker

_LOOK = 0.05  # s between looks for a change, of the file or of what the operator wants to see


class Watcher(QObject):
    """Set `wanted` and `cells`, and the signals follow."""

    runs_changed = pyqtSignal(list)  # every Run of the file
    run_changed = pyqtSignal(object)  # a Shown
    chip_changed = pyqtSignal(object)  # a Chip: the shown run's die

    def __init__(self) -> None:
        super().__init__()
        self.registry = known_protocols()  # and those of the plans that this window has run
        self.wanted: tuple[int, ...] = ()  # the ids of the runs to show; none follows the latest
        self.cells: Sequence[Cell] = ()  # whose curves its figure should have
        self._follower: Follower | None = None
        self._loader: Loader | None = None
        self._history: History | None = None  # that the loader is filling
        self._ending = threading.Event()
        self.worker = Worker(self._look, _LOOK)

    def watch(self, file: DataFile, readings_to: Inbox) -> None:
        """Turn to a file with no board, and read its readings too."""
        self.follow_latest()
        self.worker.submit(partial(self._turn_to, file, readings_to))

    def watch_from(self, file: DataFile, history: History, count: int) -> None:
        """Turn to a file that a board writes. Its first `count` readings go into `history`."""
        self.follow_latest()
        history.loading = count > 0
        self.worker.submit(partial(self._turn_to_live, file, history, count))

    def follow_latest(self) -> None:
        """Show each new run as it starts."""
        self.wanted = ()

    def follow_plan(self, plan: Plan) -> None:
        """Show the runs of a plan that is starting, which may bring a lab's own protocols."""
        self.registry |= {step.protocol.name: type(step.protocol) for step in plan.steps}
        self.follow_latest()

    def finish(self) -> None:
        """End the thread."""
        self._ending.set()
        self.worker.finish()

    # On the thread

    def _turn_to(self, file: DataFile, readings_to: Inbox) -> None:
        self._follower = Follower(file)
        self._loader = Loader(file, readings_to, self._ending)
        self._history = None

    def _turn_to_live(self, file: DataFile, history: History, count: int) -> None:
        self._follower = Follower(file)
        self._loader = None
        self._history = history
        try:
            if count:
                runs = [run for run in file.runs if run.first_reading < count]
                self._loader = Loader(file, history.inbox, self._ending, until=count)
                self._loader.turn_to(runs[-1].die, runs)
        finally:
            history.loading = self._loader is not None

    def _load(self, loader: Loader, follower: Follower) -> None:
        loader.load(follower.runs)
        if self._history and loader.caught_up:
            self._history.loading = False
            self._loader = None

    def _look(self) -> None:
        follower = self._follower
        if follower is None:
            return
        wish = Wish(self.wanted, tuple(self.cells))
        try:
            if follower.is_due(wish):
                with follower.reading(wish):
                    self._report(follower, wish)
            if self._loader:
                self._load(self._loader, follower)
        except InputError:
            if self._history:
                self._history.loading = False
            self._follower = None  # or the same message would come at every look
            raise

    def _report(self, follower: Follower, wish: Wish) -> None:
        before = [run.status for run in follower.runs]
        runs = follower.read_runs()
        if not runs or before != [run.status for run in runs]:
            self.runs_changed.emit(runs)
        if not runs:
            return
        shown = follower.read_run(wish, self.registry)
        self.run_changed.emit(shown)
        if self._loader and not self._history:
            self._loader.turn_to(shown.run.die, runs)
        self.chip_changed.emit(follower.read_chip(shown.run.die, self.registry))
