"""The file's runs, by time or by cell."""

from collections.abc import Callable
from functools import lru_cache

from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem, QWidget

from arcontrol import Cell, Run
from arcontrol.plans.cells import expand
from gui.state.session import Session
from gui.widgets import button, column, combo, fill, row

_MOST_CELLS, _MOST_RUNS = 32, 2000  # listed at once


class HistoryPanel(QWidget):
    run_opened = pyqtSignal()

    def __init__(self, session: Session, open_file: Callable[[], object]) -> None:
        super().__init__()
        self._session = session
        self._runs: list[Run] = []
        self._stale = True
        self.order = combo(["By time", "By selected cell"], self._outdate)
        self.tree = QTreeWidget()
        self.tree.setHeaderLabels(["Run", "Started", "Cells", "Status"])
        header = self.tree.header()
        header.setStretchLastSection(False)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        header.setResizeContentsPrecision(30)
        self.tree.setIndentation(10)
        self.tree.currentItemChanged.connect(self._open)
        self.tree.itemClicked.connect(self._open)
        latest = button(
            "Latest",
            lambda: setattr(session.watcher, "wanted", None),
            "Follow the latest run again",
        )
        fill(
            self,
            column(row((self.order, 1), latest, button("Open file…", open_file)), (self.tree, 1)),
        )
        session.watcher.runs_changed.connect(self._take)
        session.selection_changed.connect(
            lambda: self._outdate() if self.order.currentIndex() else None
        )

    def refresh(self) -> None:
        if not self._stale:
            return
        self._stale = False
        self.tree.blockSignals(True)
        self.tree.clear()
        runs = self._runs[: -_MOST_RUNS - 1 : -1]
        if self.order.currentIndex() == 0:
            self.tree.addTopLevelItems(map(_item, runs))
        else:
            for cell in self._session.selection[:_MOST_CELLS]:
                parent = QTreeWidgetItem(self.tree, [str(cell)])
                parent.addChildren(_item(run) for run in runs if cell in _cells(run.cell_names))
                parent.setExpanded(True)
        self.tree.blockSignals(False)

    def _take(self, runs: list[Run]) -> None:
        self._runs, self._stale = runs, True

    def _outdate(self) -> None:
        self._stale = True

    def _open(self, item: QTreeWidgetItem | None) -> None:
        if item and (number := item.data(0, Qt.ItemDataRole.UserRole)):
            self._session.watcher.wanted = number
            self.run_opened.emit()


@lru_cache(maxsize=512)
def _cells(text: str) -> frozenset[Cell]:
    return frozenset(expand(text))


def _item(run: Run) -> QTreeWidgetItem:
    cells = _cells(run.cell_names)
    name = f"{run.id} {run.name}" + (f", {run.die}" if run.die else "")
    item = QTreeWidgetItem(
        [
            name,
            run.started[11:19],
            run.cell_names if len(cells) == 1 else str(len(cells)),
            run.status,
        ]
    )
    item.setData(0, Qt.ItemDataRole.UserRole, run.id)
    item.setToolTip(1, run.started)
    return item
