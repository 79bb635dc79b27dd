"""The page on which the work is done: the chip at the left, plots in the middle, and Measure."""

from PyQt5.QtCore import QSettings
from PyQt5.QtWidgets import QSplitter, QTabWidget, QWidget

from arcontrol import Protocol
from gui.layout import Stretched, column, fill
from gui.panels.manual import ManualPanel
from gui.panels.measure import MeasurePanel
from gui.state.session import Session
from gui.views.array_map import ArrayMap
from gui.views.card import CellCard
from gui.views.history import History
from gui.views.live import LiveView
from gui.views.run import RunView

_FIRST_WIDTHS = (370, 620, 340)  # pixels of the map, the views and the panels
_SHARES = (2, 3, 0)  # of the room that a larger window adds


class ChipPage(QSplitter):
    """It turns to the plot or the panel that the operator will want next."""

    def __init__(self, session: Session, settings: QSettings) -> None:
        super().__init__()
        self._session = session
        self._results_awaited = False
        self._started = False  # the operator may yet say no to it
        self.map = ArrayMap(session)
        self.card = CellCard(session)
        self.manual = ManualPanel(session)
        self.live = LiveView(session)
        self.run = RunView(session)
        self.measure = MeasurePanel(session, settings)
        self.history = History(session)
        self.views = _tabs({"Live": self.live, "Results": self.run})
        self.panels = _tabs({"Measure": self.measure, "Runs": self.history})
        left = fill(QWidget(), column(Stretched(self.map), self.card, self.manual), margin=0)
        for number, part in enumerate([left, self.views, self.panels]):
            self.addWidget(part)
            self.setStretchFactor(number, _SHARES[number])
        self.setChildrenCollapsible(False)
        self.setSizes(_FIRST_WIDTHS)

        self.card.run_chosen.connect(self.history.open_run)
        self.history.run_opened.connect(lambda: self.views.setCurrentWidget(self.run))
        self.history.settings_wanted.connect(self._fill_form)
        self.manual.started.connect(lambda: self.views.setCurrentWidget(self.live))
        self.measure.started.connect(self.await_results)
        session.opened.connect(self._show_file)
        session.control.starting.connect(self._note_start)
        session.worker.idle.connect(self._show_results)

    def await_results(self) -> None:
        """Turn to Results once the run that is being started has ended."""
        self._results_awaited = True

    def _show_results(self) -> None:
        if self._results_awaited and self._started:
            self.views.setCurrentWidget(self.run)
        self._results_awaited = False
        self._started = False

    def _note_start(self) -> None:
        self._started = True

    def _fill_form(self, protocol: Protocol) -> None:
        self.panels.setCurrentWidget(self.measure)
        self.measure.take_settings(protocol)

    def _show_file(self) -> None:
        session = self._session
        self.panels.setCurrentWidget(self.measure if session.bench else self.history)
        self.views.setCurrentWidget(self.run if session.file.count else self.live)


def _tabs(pages: dict[str, QWidget]) -> QTabWidget:
    tabs = QTabWidget()
    for title, page in pages.items():
        tabs.addTab(page, title)
    return tabs
