"""The file's runs: to look at one, to draw several over each other, or to run one again."""

from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtWidgets import QCheckBox, QHeaderView, QTreeWidget, QTreeWidgetItem, QWidget

from arcontrol import Protocol, Run
from gui.layout import SPACE, Stretched, column, fill, row
from gui.state.follower import Shown
from gui.state.session import Session
from gui.widgets import button, label, set_role

_HEADINGS = ("Run", "Started", "Cells", "Status")
_NAME_COLUMN = _HEADINGS.index("Run")
_RUN_ID = Qt.ItemDataRole.UserRole  # where an item keeps it
_DAY_AND_TIME = slice(5, 16)  # of 2025-01-31T14:05:09
_MOST_OVERLAID = 8  # as many as there are colours
# These keep the listing quick, since it is made within one frame.
_MOST_RUNS = 1000
_ROWS_MEASURED = 30  # for the width of a column


def run_line(run: Run) -> str:
    """For a menu."""
    return f"{_name(run)}, {_started(run)}, {run.status}"


class History(QWidget):
    """The runs that are chosen here are those that the watcher shows."""

    run_opened = pyqtSignal()
    settings_wanted = pyqtSignal(object)  # a Protocol, to fill the form with

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._stale = True
        self._shown: Shown | None = None
        self.of_cell = QCheckBox("Of the current cell")
        self.tree = _new_tree()
        latest = button("Latest", self._follow_latest, "Follow the latest run again")
        self.use = button("Use its settings", self._use, "Fill in the form under Measure")
        self.again = button("Run again", self._run_again, "With its settings, on its cells")
        hint = label("Hold Ctrl or Shift to draw several runs over each other.", "hint", wrap=True)
        top = row(self.of_cell, SPACE, latest)
        fill(self, column(top, Stretched(self.tree), hint, row(self.use, self.again)))

        self.of_cell.toggled.connect(self._outdate)
        self.tree.itemSelectionChanged.connect(self._open)
        session.watcher.runs_changed.connect(self._outdate)
        session.watcher.run_changed.connect(self._take)
        session.opened.connect(lambda: self._take(None))
        session.selection_changed.connect(self._on_selection)
        session.changed.connect(self._show_state)
        self._show_state()

    def refresh(self) -> None:
        """List the runs again, the newest first, if anything has changed."""
        if not self._stale:
            return
        self._stale = False
        session = self._session
        runs = session.runs.all[::-1]
        if self.of_cell.isChecked() and session.current:
            runs = session.runs.of_cell(session.current, session.chip.die)
        self.tree.blockSignals(True)
        self.tree.clear()
        items = {run.id: self._item(run) for run in runs[:_MOST_RUNS]}
        self.tree.addTopLevelItems(items.values())
        for number in session.watcher.wanted:
            if number in items:
                items[number].setSelected(True)
        self.tree.blockSignals(False)

    def open_run(self, number: int) -> None:
        """As a click on it does."""
        self._session.watcher.wanted = (number,)
        self._outdate()
        self.run_opened.emit()

    def _item(self, run: Run) -> QTreeWidgetItem:
        count = len(self._session.runs.cells(run))
        cells = run.cell_names if count == 1 else str(count)
        item = QTreeWidgetItem([_name(run), _started(run), cells, run.status])
        item.setData(_NAME_COLUMN, _RUN_ID, run.id)
        return item

    def _on_selection(self) -> None:
        if self.of_cell.isChecked():
            self._outdate()

    def _outdate(self) -> None:
        self._stale = True

    def _follow_latest(self) -> None:
        self._session.watcher.follow_latest()
        self._outdate()

    def _open(self) -> None:
        chosen = [item.data(_NAME_COLUMN, _RUN_ID) for item in self.tree.selectedItems()]
        self._session.watcher.wanted = tuple(chosen[:_MOST_OVERLAID])
        self.run_opened.emit()

    # Running one again

    def _take(self, shown: Shown | None) -> None:
        self._shown = shown
        self._show_state()

    def _show_state(self) -> None:
        shown = self._shown
        known = shown is not None and _has_its_settings(shown)
        self.use.setEnabled(known)
        self.again.setEnabled(known and self._session.ready)
        self.again.setText(f"Run {shown.run.id} again" if known else "Run again")
        set_role(self.again, "pulse" if known and shown.protocol.pulses else "")

    def _use(self) -> None:
        self.settings_wanted.emit(self._shown.protocol)

    def _run_again(self) -> None:
        run = self._shown.run
        caution = f"These are the settings and the cells of run {run.id}, under the bench's limits."
        self._session.measure(self._shown.protocol, run.cells, caution)


def _has_its_settings(shown: Shown) -> bool:
    """An imported run has none, and a lab's protocol may not be loaded."""
    cls = type(shown.protocol)
    return cls is not Protocol and (bool(shown.run.parameters) or not cls.parameters())


def _name(run: Run) -> str:
    name = f"{run.id} {run.name}"
    if run.die:
        name += f", {run.die}"
    return name


def _started(run: Run) -> str:
    return run.started[_DAY_AND_TIME].replace("T", " ")


def _new_tree() -> QTreeWidget:
    tree = QTreeWidget()
    tree.setHeaderLabels(_HEADINGS)
    tree.setRootIsDecorated(False)
    tree.setUniformRowHeights(True)
    tree.setSelectionMode(QTreeWidget.SelectionMode.ExtendedSelection)
    header = tree.header()
    header.setStretchLastSection(False)
    header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
    header.setSectionResizeMode(_NAME_COLUMN, QHeaderView.ResizeMode.Stretch)
    header.setResizeContentsPrecision(_ROWS_MEASURED)
    return tree
