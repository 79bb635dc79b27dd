"""The window: it lays the panels out, draws them on a timer, and closes safely."""

import gc
import sys
from pathlib import Path

from PyQt5.QtCore import QByteArray, QSettings, Qt, QTimer
from PyQt5.QtGui import QCloseEvent
from PyQt5.QtWidgets import QMainWindow, QSplitter, QTabWidget, QWidget

from arcontrol.plans.plan import Plan
from drivers.base.units import show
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
from gui.widgets import STYLE, ask, choose_file, column, fill

_FRAME = 25  # ms


class Window(QMainWindow):
    def __init__(self, settings: QSettings) -> None:
        super().__init__()
        sys.setswitchinterval(
            2e-4
        )  # every Qt call must win the interpreter back from a busy worker
        self._settings = settings
        self._closing = False
        self._frames = 0
        self._others: list[Window] = []
        self.session = session = Session(self._confirm)
        self.status, self.map, self.manual = (
            StatusStrip(session),
            ArrayMap(session),
            ManualPanel(session),
        )
        self.live, self.run = LiveView(session), RunView(session)
        self.connect_panel, self.protocol = (
            ConnectPanel(session, settings),
            ProtocolPanel(session, settings),
        )
        self.plan, self.history = PlanPanel(session), HistoryPanel(session, self._choose_file)
        self.views = _tabs({"Live": self.live, "Run": self.run})
        self.panels = _tabs(
            {
                "Connect": self.connect_panel,
                "Protocol": self.protocol,
                "Plan": self.plan,
                "History": self.history,
            }
        )
        self.splitter = QSplitter()
        self.splitter.setChildrenCollapsible(False)
        for widget in (
            fill(QWidget(), column((self.map, 1), self.manual), 0),
            self.views,
            self.panels,
        ):
            self.splitter.addWidget(widget)
        self.splitter.setStretchFactor(1, 1)
        self.splitter.setSizes([350, 620, 360])
        self.setCentralWidget(fill(QWidget(), column(self.status, (self.splitter, 1))))
        self.setStyleSheet(STYLE)
        self.setWindowTitle("arcontrol")
        self.resize(1340, 690)
        self.restoreGeometry(settings.value("geometry", QByteArray()))
        self.splitter.restoreState(settings.value("splitter", QByteArray()))
        self.history.run_opened.connect(lambda: self.views.setCurrentWidget(self.run))
        session.opened.connect(self._opened)
        session.reset_needed.connect(self._ask_for_a_reset)
        session.worker.idle.connect(lambda: self.shut_down() if self._closing else None)
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._draw)
        self._timer.start(_FRAME)
        gc.freeze()  # or each full collection would walk every module, and stall a frame

    def open_file(self, path: Path) -> None:
        """In a window of its own, if this one has a board."""
        if self.session.bench:
            self._others.append(Window(self._settings))
            self._others[-1].show()
        (self._others[-1] if self.session.bench else self).session.open(path)

    def shut_down(self) -> None:
        """Stop, finish the file and close, with no question. It is called again each time the worker falls idle."""
        self._closing = True
        self.session.stop()
        if not self.session.busy:
            self.session.disconnect_board()
        if not self.session.busy:
            self.close()

    def closeEvent(self, a0: QCloseEvent | None) -> None:
        session = self.session
        if not self._closing:
            question = "A measurement is running. Everything measured so far is kept."
            if not (
                (not session.runner or ask(self, question, "Stop and close"))
                and self.plan.may_discard()
            ):
                a0.ignore()
                return
        if session.busy or session.bench:
            a0.ignore()
            QTimer.singleShot(0, self.shut_down)
        elif self._timer.isActive():
            self._timer.stop()
            session.finish()
            self._settings.setValue("geometry", self.saveGeometry())
            self._settings.setValue("splitter", self.splitter.saveState())

    def _draw(self) -> None:
        self.session.take_readings()
        self._frames += 1
        slow = (self.status, self.map, self.history)[self._frames % 3]  # these take turns
        for view in self.live, self.run, slow:
            if view.isVisible():
                view.refresh()

    def _confirm(self, plan: Plan) -> bool:
        pulsing = [step for step in plan.steps if step.protocol.pulses]
        count = len({cell for step in pulsing for cell in step.selection.most}) * len(plan.dies)
        if count <= 1:
            return True
        volts = plan.peak_voltage(pulsing)
        width = max(step.protocol.longest_pulse() for step in pulsing)
        up_to = "up to " if any(step.selection.where for step in pulsing) else ""
        strength = f"at up to {show(volts, 'V')}" + (f" for {show(width, 's')}" if width else "")
        question = (
            f"{plan.name}: pulse {up_to}{count} cells, {strength}?\nA pulse cannot be taken back."
        )
        return ask(self, question, f"Pulse {count} cells", "pulse")

    def _ask_for_a_reset(self, cause: str) -> None:
        if ask(
            self, f"{cause}.\nPress the board's reset button before you go on.", "I have pressed it"
        ):
            self.session.after_reset()

    def _choose_file(self) -> None:
        if path := choose_file(
            self,
            "Open a data file",
            "Data files and logs (*.h5 *.h5.journal *.csv *.csv.gz);;All files (*)",
        ):
            self.open_file(path.with_name(path.name.removesuffix(".journal")))

    def _opened(self) -> None:
        session = self.session
        self.setWindowTitle(
            f"{session.file.path.name}{' (EMULATED)' * session.emulated} – arcontrol"
        )
        self.panels.setCurrentWidget(self.protocol if session.bench else self.history)
        self.views.setCurrentWidget(self.live if session.bench else self.run)


def _tabs(pages: dict[str, QWidget]) -> QTabWidget:
    tabs = QTabWidget()
    for name, page in pages.items():
        tabs.addTab(page, name)
    return tabs
