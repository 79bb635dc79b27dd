"""The window: it lays the panels out, draws them on a timer, and closes safely."""

import gc
import sys
from functools import partial
from itertools import cycle
from pathlib import Path

from PyQt5.QtCore import QByteArray, QSettings, Qt, QTimer
from PyQt5.QtGui import QCloseEvent
from PyQt5.QtWidgets import QMainWindow, QSplitter, QTabWidget, QWidget

from gui.dialogs import ask, confirm_pulses, file_to_read
from gui.layout import Stretched, column, fill
from gui.panels.connect import ConnectPanel
from gui.panels.history import HistoryPanel
from gui.panels.manual import ManualPanel
from gui.panels.plan import PlanPanel
from gui.panels.protocol import ProtocolPanel
from gui.state.session import Session
from gui.views.array_map import ArrayMap
from gui.views.live import LiveView
from gui.views.run import RunView
from gui.views.status import StatusStrip
from gui.widgets import STYLE

_FRAME = 25  # ms between two drawings
# s that a busy thread may keep the interpreter. Every call into Qt must win it back, so Python's
# own 5 ms would add up to a stall.
_SWITCH_INTERVAL = 2e-4
_FIRST_SIZE = (1340, 690)  # pixels; it fits a screen of 1366 × 768
_FIRST_WIDTHS = (350, 620, 360)  # of the map, the views and the panels
_DATA_FILES = "Data files and logs (*.h5 *.h5.journal *.csv *.csv.gz);;All files (*)"


class Window(QMainWindow):
    """The map is on the left, the views in the middle, and the panels on the right."""

    def __init__(self, settings: QSettings) -> None:
        """`settings` keep the layout, the bench profile and the presets between two starts."""
        super().__init__()
        sys.setswitchinterval(_SWITCH_INTERVAL)
        self._settings = settings
        self._closing = False
        self._others: list[Window] = []  # opened from this one; Qt would not keep them alive

        session = Session(confirm=partial(confirm_pulses, self))
        self.session = session
        self.status = StatusStrip(session)
        self.map = ArrayMap(session)
        self.manual = ManualPanel(session)
        self.live = LiveView(session)
        self.run = RunView(session)
        self.connect_panel = ConnectPanel(session, settings)
        self.protocol = ProtocolPanel(session, settings)
        self.plan = PlanPanel(session)
        self.history = HistoryPanel(session, self._choose_file)
        self.views = QTabWidget()
        self.panels = QTabWidget()
        self.splitter = QSplitter()
        self._lay_out()

        self.history.run_opened.connect(lambda: self.views.setCurrentWidget(self.run))
        session.opened.connect(self._show_file)
        session.reset_needed.connect(self._ask_for_a_reset)
        session.worker.idle.connect(self._go_on_closing)

        self._taking_turns = cycle([self.map, self.history, self.status])  # one to a frame
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._draw)
        self._timer.start(_FRAME)
        gc.freeze()  # or each full collection would walk every module, and stall a frame

    def open_file(self, path: Path) -> None:
        """In a window of its own, if this one has a board."""
        window = self
        if self.session.bench:
            window = Window(self._settings)
            self._others.append(window)
            window.show()
        window.session.open(path)

    def shut_down(self) -> None:
        """Stop, finish the file and close, with no question.

        It does as much as needs no waiting, and is called again each time the worker falls idle.
        """
        self._closing = True
        self.session.control.stop()
        if not self.session.busy:
            self.session.disconnect_board()  # which makes it busy again, if there is one
        if not self.session.busy:
            self.close()

    def closeEvent(self, a0: QCloseEvent | None) -> None:
        """The window stays until the run has ended and the file is finished."""
        if not (self._closing or self._may_close()):
            a0.ignore()
        elif self.session.busy or self.session.bench:
            a0.ignore()
            QTimer.singleShot(0, self.shut_down)
        elif self._timer.isActive():  # it was not closed before
            self._timer.stop()
            self.session.finish()
            self._settings.setValue("geometry", self.saveGeometry())
            self._settings.setValue("splitter", self.splitter.saveState())

    def _lay_out(self) -> None:
        self.views.addTab(self.live, "Live")
        self.views.addTab(self.run, "Run")
        self.panels.addTab(self.connect_panel, "Connect")
        self.panels.addTab(self.protocol, "Protocol")
        self.panels.addTab(self.plan, "Plan")
        self.panels.addTab(self.history, "History")
        left = fill(QWidget(), column(Stretched(self.map), self.manual), margin=0)
        for part in left, self.views, self.panels:
            self.splitter.addWidget(part)
        self.splitter.setChildrenCollapsible(False)
        self.splitter.setStretchFactor(self.splitter.indexOf(self.views), 1)
        self.splitter.setSizes(_FIRST_WIDTHS)
        self.setCentralWidget(fill(QWidget(), column(self.status, Stretched(self.splitter))))
        self.setStyleSheet(STYLE)
        self.setWindowTitle("arcontrol")
        self.resize(*_FIRST_SIZE)
        self.restoreGeometry(self._settings.value("geometry", QByteArray()))
        self.splitter.restoreState(self._settings.value("splitter", QByteArray()))

    def _draw(self) -> None:
        self.session.feed.take()
        views: list[LiveView | RunView | ArrayMap | HistoryPanel | StatusStrip] = [
            self.live,
            self.run,
            next(self._taking_turns),
        ]
        for view in views:
            if view.isVisible():
                view.refresh()

    def _may_close(self) -> bool:
        question = "A measurement is running. Everything measured so far is kept."
        if self.session.control.has_run and not ask(self, question, "Stop and close"):
            return False
        return self.plan.may_discard()

    def _go_on_closing(self) -> None:
        if self._closing:
            self.shut_down()

    def _ask_for_a_reset(self, cause: str) -> None:
        request = f"{cause}.\nPress the board's reset button before you go on."
        if ask(self, request, "I have pressed it"):
            self.session.after_reset()

    def _choose_file(self) -> None:
        path = file_to_read(self, "Open a data file", _DATA_FILES)
        if path:
            self.open_file(path.with_name(path.name.removesuffix(".journal")))

    def _show_file(self) -> None:
        name = self.session.file.path.name
        if self.session.emulated:
            name += " (EMULATED)"
        self.setWindowTitle(f"{name} – arcontrol")
        if self.session.bench:
            self.panels.setCurrentWidget(self.protocol)
            self.views.setCurrentWidget(self.live)
        else:
            self.panels.setCurrentWidget(self.history)
            self.views.setCurrentWidget(self.run)
