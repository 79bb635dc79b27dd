"""One run: its figure, its results and its parameters, with export."""

import io
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from PyQt5.QtCore import QAbstractTableModel, QModelIndex, Qt
from PyQt5.QtWidgets import QPlainTextEdit, QTableView, QTabWidget, QWidget

from arcontrol import Cell, InputError
from arcontrol.exchange import tables
from gui.state.session import Session
from gui.state.watcher import Shown
from gui.views.figure import FigureView
from gui.widgets import button, choose_file, column, fill, label, row
from protocols.core.parts import Row

_TOP = QModelIndex()


class Results(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[Row] = []
        self.names: list[str] = []
        self._units: dict[str, str] = {}
        self._order = -1, Qt.SortOrder.AscendingOrder

    def set_rows(self, rows: Sequence[Row], units: dict[str, str]) -> None:
        self.rows, self.names, self._units = list(rows), list(rows[0]) if rows else [], units
        self.sort(*self._order)

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        """By value and not by text, with the empty ones last."""
        self.beginResetModel()
        self._order = column, order
        if 0 <= column < len(self.names):
            name = self.names[column]
            known = [row for row in self.rows if row[name] is not None]
            known.sort(
                key=lambda r: (isinstance(r[name], str), r[name]),
                reverse=order == Qt.SortOrder.DescendingOrder,
            )
            self.rows = known + [row for row in self.rows if row[name] is None]
        self.endResetModel()

    def rowCount(self, parent: QModelIndex = _TOP) -> int:
        return len(self.rows)

    def columnCount(self, parent: QModelIndex = _TOP) -> int:
        return len(self.names)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        name = self.names[index.column()]
        return tables.shown(self.rows[index.row()][name], self._units.get(name, ""))

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole
    ) -> Any:
        return (
            self.names[section]
            if role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
            else None
        )


class RunView(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.shown: Shown | None = None
        self._stale = False
        self._drawing: Iterator[bool] = iter(())
        self.title = label(role="heading", wrap=True)
        self.figure, self.results, self.table, self.parameters = (
            FigureView(),
            Results(),
            QTableView(),
            QPlainTextEdit(),
        )
        self.parameters.setReadOnly(True)
        self.table.setModel(self.results)
        self.table.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.table.horizontalHeader().setResizeContentsPrecision(12)
        self.table.horizontalHeader().setStretchLastSection(True)
        self.table.setSortingEnabled(True)
        self.table.verticalHeader().hide()
        self.table.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        self.table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.table.clicked.connect(self._select_cells)
        self.tabs = QTabWidget()
        self.tabs.setDocumentMode(True)
        for widget, name in (
            (self.figure, "Figure"),
            (self.table, "Results"),
            (self.parameters, "Parameters"),
        ):
            self.tabs.addTab(widget, name)
        self.exports = {
            kind: button(kind.upper(), partial(self._export, kind))
            for kind in ("csv", "png", "svg")
        }
        for made in self.exports.values():
            made.setFixedWidth(50)
        fill(
            self,
            column(row((self.title, 1), label("Export"), *self.exports.values()), (self.tabs, 1)),
        )
        session.watcher.run_changed.connect(self._take)
        session.opened.connect(lambda: self._take(None))
        self._take(None)

    def refresh(self) -> None:
        if (
            self.tabs.currentWidget() is self.figure
            and not next(self._drawing, False)
            and self._stale
        ):
            self._stale = False
            self._drawing = self.figure.draw(
                self.shown.figure if self.shown else [], self.shown and self.shown.run.id
            )

    def _take(self, shown: Shown | None) -> None:
        before, self.shown, self._stale = self.shown, shown, True
        for made in self.exports.values():
            made.setEnabled(shown is not None)
        if not shown:
            self.title.setText("No run yet. Start a protocol, or open a file under History.")
            self.results.set_rows([], {})
            self.parameters.clear()
            return
        run = shown.run
        self.title.setText(
            f"{_title(shown)}: {run.status}" + (f" ({run.error})" if run.error else "")
        )
        if not before or (before.run.id, before.rows) != (run.id, shown.rows):
            names = self.results.names
            self.results.set_rows(shown.rows, run.units)
            if names != self.results.names:
                self.table.resizeColumnsToContents()
        if not before or before.run.id != run.id:
            cls = self._session.watcher.registry.get(run.protocol)
            fields = cls.parameters() if cls else {}
            values = {
                k: fields[k].text(v) if k in fields else v
                for k, v in run.parameters.items()
                if v is not None
            }
            facts = {"protocol": run.protocol, "started": run.started, "cells": run.cell_names}
            self.parameters.setPlainText(
                "\n".join(f"{name} = {value}" for name, value in (facts | values).items())
            )

    def _select_cells(self) -> None:
        rows = [
            self.results.rows[index.row()] for index in self.table.selectionModel().selectedRows()
        ]
        self._session.select(list(dict.fromkeys(Cell(row["word"], row["bit"]) for row in rows)))

    def _export(self, kind: str) -> None:
        shown, file = self.shown, self._session.file
        if not (shown and file):
            return

        def save(path: Path) -> None:
            from arcontrol.report.drawing import save_figure

            data, text = io.BytesIO(), io.StringIO()
            if kind == "csv":
                tables.write_rows(tables.flat_rows(file, [shown.run]), text)
                data.write(
                    text.getvalue().encode("utf-8-sig")
                )  # the mark tells a spreadsheet the encoding
            else:
                save_figure(shown.figure, data, kind, _title(shown))
            try:
                path.write_bytes(data.getvalue())
            except OSError as error:
                raise InputError(f"cannot write {path}: {error.strerror}") from None

        suggestion = file.path.with_name(f"{file.path.stem}-run{shown.run.id}.{kind}")
        if path := choose_file(self, "Export", f"*.{kind}", suggestion):
            self._session.watcher.worker.submit(lambda: save(path))


def _title(shown: Shown) -> str:
    run = shown.run
    return f"Run {run.id}, {run.title(shown.protocol)}" + " (emulated)" * shown.emulated
