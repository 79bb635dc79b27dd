"""One run: its figure, its results and its parameters, with export."""

import io
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from PyQt5.QtWidgets import QPlainTextEdit, QTabWidget, QWidget

from arcontrol import Cell, DataFile, InputError, Run
from arcontrol.frontend import flat_rows, save_figure, write_rows
from gui.dialogs import file_to_write
from gui.kinds import Registry
from gui.layout import Stretched, column, fill, row
from gui.state.follower import Shown
from gui.state.session import Session
from gui.views.figure import FigureView
from gui.views.results import Results, table_of
from gui.widgets import button, label

_EXPORTS = ("csv", "png", "svg")
_EXPORT_WIDTH = 50  # pixels of each one's button


class RunView(QWidget):
    """`shown` is the run that the watcher last handed over."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.shown: Shown | None = None
        self._stale = False  # the figure is older than `shown`
        self._drawing: Iterator[bool] = iter(())  # what is left to draw of it
        self.title = label(role="heading", wrap=True)
        self.figure = FigureView()
        self.results = Results()
        self.table = table_of(self.results)
        self.table.clicked.connect(self._select_cells)
        self.parameters = QPlainTextEdit()
        self.parameters.setReadOnly(True)
        self.tabs = QTabWidget()
        self.tabs.setDocumentMode(True)
        self.tabs.addTab(self.figure, "Figure")
        self.tabs.addTab(self.table, "Results")
        self.tabs.addTab(self.parameters, "Parameters")
        self.exports = {}
        for kind in _EXPORTS:
            self.exports[kind] = button(kind.upper(), partial(self._export, kind))
            self.exports[kind].setFixedWidth(_EXPORT_WIDTH)
        top = row(Stretched(self.title), label("Export"), *self.exports.values())
        fill(self, column(top, Stretched(self.tabs)))
        session.watcher.run_changed.connect(self._take)
        session.opened.connect(self._clear)
        self._clear()

    def refresh(self) -> None:
        """Draw the next piece of the figure. A newer one waits until this one is whole."""
        if self.tabs.currentWidget() is not self.figure:
            return
        drew_a_piece = next(self._drawing, False)
        if drew_a_piece or not self._stale:
            return
        self._stale = False
        if self.shown:
            self._drawing = self.figure.draw(self.shown.figure, key=self.shown.run.id)
        else:
            self._drawing = self.figure.draw([])

    def _clear(self) -> None:
        self._set_shown(None)
        self.title.setText("No run yet. Start a protocol, or open a file under History.")
        self.results.set_rows([], {})
        self.parameters.clear()

    def _take(self, shown: Shown) -> None:
        """What has not changed is left alone, and so keeps the operator's place in it."""
        before = self.shown
        run = shown.run
        self._set_shown(shown)
        title = f"{shown.title}: {run.status}"
        if run.error:
            title += f" ({run.error})"
        self.title.setText(title)
        if before is None or before.run.id != run.id:
            self._show_results(shown)
            self.parameters.setPlainText(_parameters_text(run, self._session.watcher.registry))
        elif before.rows != shown.rows:
            self._show_results(shown)

    def _set_shown(self, shown: Shown | None) -> None:
        self.shown = shown
        self._stale = True
        for export in self.exports.values():
            export.setEnabled(shown is not None)

    def _show_results(self, shown: Shown) -> None:
        names_before = self.results.names
        self.results.set_rows(shown.rows, shown.run.units)
        if self.results.names != names_before:
            self.table.resizeColumnsToContents()

    def _select_cells(self) -> None:
        cells = []
        for index in self.table.selectionModel().selectedRows():
            result = self.results.rows[index.row()]
            cells.append(Cell(result["word"], result["bit"]))
        self._session.select(list(dict.fromkeys(cells)))

    def _export(self, kind: str) -> None:
        shown = self.shown
        file = self._session.file
        if not (shown and file):
            return
        suggestion = file.path.with_name(f"{file.path.stem}-run{shown.run.id}.{kind}")
        path = file_to_write(self, "Export", f"*.{kind}", suggestion)
        if path:  # on the watcher's thread, since the other may be waiting for a run
            self._session.watcher.worker.submit(partial(_write_export, file, shown, kind, path))


def _parameters_text(run: Run, registry: Registry) -> str:
    fields = {}
    if run.protocol in registry:
        fields = registry[run.protocol].parameters()
    facts = {"protocol": run.protocol, "started": run.started, "cells": run.cell_names}
    for name, value in run.parameters.items():
        if value is None:
            continue
        if name in fields:
            facts[name] = fields[name].text(value)
        else:
            facts[name] = str(value)
    return "\n".join(f"{name} = {text}" for name, text in facts.items())


def _write_export(file: DataFile, shown: Shown, kind: str, path: Path) -> None:
    """It is made whole in memory first, so that a failure leaves no half of a file."""
    data = io.BytesIO()
    if kind == "csv":
        text = io.StringIO()
        write_rows(flat_rows(file, [shown.run]), text)
        data.write(text.getvalue().encode("utf-8-sig"))  # the mark tells a spreadsheet the encoding
    else:
        save_figure(shown.figure, data, kind, shown.title)
    try:
        path.write_bytes(data.getvalue())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
