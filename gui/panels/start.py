"""The first page: a board to connect to, a file to carry on in, or the emulator to try."""

from PyQt5.QtCore import QSettings
from PyQt5.QtWidgets import QWidget

from gui.layout import Stretched, column, fill, row
from gui.panels.connect import ConnectPanel
from gui.panels.recent import RecentFiles
from gui.state.session import Session
from gui.widgets import button, clipped_label, label

# A chip that needs forming, and fast enough to be screened in about half a minute.
TRIAL_PORT = "sim://tiox-pristine?seed=1&speed=10"
TRIAL_CELLS = "w1-8b1-8"
_MARGIN = 16  # pixels


class StartPage(QWidget):
    """Nothing on it pulses."""

    def __init__(self, session: Session, settings: QSettings) -> None:
        super().__init__()
        self._session = session
        self.board = ConnectPanel(session, settings)
        self.recent = RecentFiles(session, settings)
        self.trial = button("Try it on the emulator", self._try, role="start")
        self.trial.setFixedHeight(2 * self.fontMetrics().height())
        advice = "It needs no board, and gives you a new chip to screen."
        left = column(
            label("New here?", "title"),
            clipped_label(advice, "hint"),
            self.trial,
            label(),
            Stretched(self.recent),
        )
        both = row(Stretched(fill(QWidget(), left, margin=0)), Stretched(self.board))
        both.setSpacing(2 * _MARGIN)
        fill(self, both, _MARGIN)
        self.recent.carry_on_wanted.connect(self.board.carry_on)
        session.changed.connect(self._show_state)

    def _try(self) -> None:
        self.board.connect_to(TRIAL_PORT)

    def _show_state(self) -> None:
        self.trial.setEnabled(not (self._session.bench or self._session.busy))
