"""A run's results, as a table that sorts."""

from collections.abc import Sequence
from typing import Any

from PyQt5.QtCore import QAbstractTableModel, QModelIndex, Qt
from PyQt5.QtWidgets import QTableView

from arcontrol.frontend import shown
from gui.kinds import Row

_TOP = QModelIndex()
_UNSORTED = -1  # in place of a column
_ROWS_MEASURED = 12  # for the width of a column; all of them would stall a frame
_ROW_PADDING = 6  # pixels


class Results(QAbstractTableModel):
    """`rows` are in the order in which they are shown, and `names` are the columns."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[Row] = []
        self.names: list[str] = []
        self._units: dict[str, str] = {}
        self._sorted_by = _UNSORTED
        self._order = Qt.SortOrder.AscendingOrder

    def set_rows(self, rows: Sequence[Row], units: dict[str, str]) -> None:
        """They are sorted as the last were."""
        self.rows = list(rows)
        self.names = list(rows[0]) if rows else []
        self._units = units
        self.sort(self._sorted_by, self._order)

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        """By value and not by text, with the empty ones last."""
        self.beginResetModel()
        self._sorted_by = column
        self._order = order
        if 0 <= column < len(self.names):
            name = self.names[column]
            known = [row for row in self.rows if row[name] is not None]
            empty = [row for row in self.rows if row[name] is None]
            descending = order == Qt.SortOrder.DescendingOrder
            known.sort(key=lambda row: _numbers_before_text(row[name]), reverse=descending)
            self.rows = known + empty
        self.endResetModel()

    def rowCount(self, parent: QModelIndex = _TOP) -> int:
        return len(self.rows)

    def columnCount(self, parent: QModelIndex = _TOP) -> int:
        return len(self.names)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        name = self.names[index.column()]
        return shown(self.rows[index.row()][name], self._units.get(name, ""))

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole
    ) -> Any:
        if role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal:
            return self.names[section]
        return None


def table_of(results: Results) -> QTableView:
    """A click on a heading sorts it, and one on a result selects the whole row."""
    table = QTableView()
    table.setModel(results)
    headings = table.horizontalHeader()
    headings.setSortIndicator(_UNSORTED, Qt.SortOrder.AscendingOrder)
    headings.setResizeContentsPrecision(_ROWS_MEASURED)
    headings.setStretchLastSection(True)
    table.setSortingEnabled(True)
    table.verticalHeader().hide()
    table.verticalHeader().setDefaultSectionSize(table.fontMetrics().height() + _ROW_PADDING)
    table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
    return table


def _numbers_before_text(value: Any) -> tuple[bool, Any]:
    """A key to sort by, since a column may hold both."""
    return isinstance(value, str), value
