"""Reads a data file for the window, off its thread, and follows it while it grows.

It works in the same way whether this window writes the file, or a script does, or nobody.
"""

import threading
from collections.abc import Sequence
from functools import partial

from PyQt5.QtCore import QObject, pyqtSignal

from arcontrol import Cell, DataFile, InputError
from arcontrol.frontend import Plan, known_protocols
from gui.state.feed import Inbox
from gui.state.follower import Follower, Wish
from gui.state.loader import Loader
from gui.state.worker import Worker

_LOOK = 0.05  # s between looks for a change, of the file or of what the operator wants to see


class Watcher(QObject):
    """Set `wanted` and `cells`, and the signals follow."""

    runs_changed = pyqtSignal(list)  # every Run of the file
    run_changed = pyqtSignal(object)  # a Shown
    results_changed = pyqtSignal(dict)  # the StepResults of the shown die, by the step's name

    def __init__(self) -> None:
        super().__init__()
        self.registry = known_protocols()  # and those of the plans that this window has run
        self.wanted: int | None = None  # the id of the run to show; None follows the latest
        self.cells: Sequence[Cell] = ()  # whose curves its figure should have
        self._follower: Follower | None = None
        self._loader: Loader | None = None
        self._ending = threading.Event()
        self.worker = Worker(self._look, _LOOK)

    def watch(self, file: DataFile, readings_to: Inbox | None = None) -> None:
        """Turn to another file. Its readings are read too, if there is somewhere to put them."""
        self.follow_latest()
        self.worker.submit(partial(self._turn_to, file, readings_to))

    def follow_latest(self) -> None:
        """Show each new run as it starts."""
        self.wanted = None

    def follow_plan(self, plan: Plan) -> None:
        """Show the runs of a plan that is starting, which may bring a lab's own protocols."""
        self.registry |= {step.protocol.name: type(step.protocol) for step in plan.steps}
        self.follow_latest()

    def finish(self) -> None:
        """End the thread."""
        self._ending.set()
        self.worker.finish()

    # On the thread

    def _turn_to(self, file: DataFile, readings_to: Inbox | None) -> None:
        self._follower = Follower(file)
        self._loader = None
        if readings_to is not None:
            self._loader = Loader(file, readings_to, self._ending)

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
                self._loader.load(follower.runs)
        except InputError:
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
        if self._loader:
            self._loader.turn_to(shown.run.die, runs)
        self.results_changed.emit(follower.read_results(shown))
