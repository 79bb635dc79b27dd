"""The file's runs, by time or by cell."""

from collections.abc import Callable

from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem, QWidget

from arcontrol import Cell, Run
from gui.layout import Stretched, column, fill, row
from gui.state.session import Session
from gui.widgets import button, combo

_BY_TIME = "By time"
_BY_CELL = "By selected cell"
_HEADINGS = ("Run", "Started", "Cells", "Status")
_NAME_COLUMN = _HEADINGS.index("Run")
_STARTED_COLUMN = _HEADINGS.index("Started")
_RUN_ID = Qt.ItemDataRole.UserRole  # where an item keeps it
_TIME_OF_DAY = slice(11, 19)  # of 2025-01-31T14:05:09
_INDENT = 10  # pixels
# These keep the listing quick, since it is made within one frame.
_MOST_CELLS = 32
_MOST_RUNS = 2000
_ROWS_MEASURED = 30  # for the width of a column
_MOST_CELL_LISTS = 512  # that are remembered, once they have been written out


class HistoryPanel(QWidget):
    """A click on a run has the watcher show it."""

    run_opened = pyqtSignal()

    def __init__(self, session: Session, open_file: Callable[[], object]) -> None:
        super().__init__()
        self._session = session
        self._runs: list[Run] = []
        self._cell_lists: dict[str, frozenset[Cell]] = {}  # by their text
        self._stale = True
        self.order = combo([_BY_TIME, _BY_CELL], self._outdate)
        self.tree = _new_tree()
        self.tree.currentItemChanged.connect(self._open)
        self.tree.itemClicked.connect(self._open)
        latest = button("Latest", session.watcher.follow_latest, "Follow the latest run again")
        top = row(Stretched(self.order), latest, button("Open file…", open_file))
        fill(self, column(top, Stretched(self.tree)))
        session.watcher.runs_changed.connect(self._take)
        session.selection_changed.connect(self._on_selection)

    def refresh(self) -> None:
        """List the runs again, the newest first, if anything has changed."""
        if not self._stale:
            return
        self._stale = False
        runs = list(reversed(self._runs[-_MOST_RUNS:]))
        self.tree.blockSignals(True)
        self.tree.clear()
        if self.order.currentText() == _BY_TIME:
            self.tree.addTopLevelItems(self._item(run) for run in runs)
        else:
            for cell in self._session.selection[:_MOST_CELLS]:
                parent = QTreeWidgetItem(self.tree, [str(cell)])
                parent.addChildren(self._item(run) for run in runs if cell in self._cells(run))
                parent.setExpanded(True)
        self.tree.blockSignals(False)

    def _item(self, run: Run) -> QTreeWidgetItem:
        name = f"{run.id} {run.name}"
        if run.die:
            name += f", {run.die}"
        count = len(self._cells(run))
        cells = run.cell_names if count == 1 else str(count)
        item = QTreeWidgetItem([name, run.started[_TIME_OF_DAY], cells, run.status])
        item.setData(_NAME_COLUMN, _RUN_ID, run.id)
        item.setToolTip(_STARTED_COLUMN, run.started)
        return item

    def _cells(self, run: Run) -> frozenset[Cell]:
        if run.cell_names not in self._cell_lists:
            if len(self._cell_lists) >= _MOST_CELL_LISTS:
                self._cell_lists.clear()
            self._cell_lists[run.cell_names] = frozenset(run.cells)
        return self._cell_lists[run.cell_names]

    def _take(self, runs: list[Run]) -> None:
        self._runs = runs
        self._outdate()

    def _on_selection(self) -> None:
        if self.order.currentText() == _BY_CELL:
            self._outdate()

    def _outdate(self) -> None:
        self._stale = True

    def _open(self, item: QTreeWidgetItem | None) -> None:
        if item is None:
            return
        run_id = item.data(_NAME_COLUMN, _RUN_ID)
        if run_id:  # a cell's own line has none
            self._session.watcher.wanted = run_id
            self.run_opened.emit()


def _new_tree() -> QTreeWidget:
    tree = QTreeWidget()
    tree.setHeaderLabels(_HEADINGS)
    tree.setIndentation(_INDENT)
    header = tree.header()
    header.setStretchLastSection(False)
    header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
    header.setSectionResizeMode(_NAME_COLUMN, QHeaderView.ResizeMode.Stretch)
    header.setResizeContentsPrecision(_ROWS_MEASURED)
    return tree
