"""One run: what came of it in words, its figure above its results, and the ways out."""

from collections.abc import Iterator
from functools import partial

from PyQt5.QtCore import Qt, QUrl
from PyQt5.QtGui import QDesktopServices
from PyQt5.QtWidgets import (
    QApplication,
    QMenu,
    QPlainTextEdit,
    QPushButton,
    QTabWidget,
    QWidget,
)

from arcontrol import Cell, Run
from gui.dialogs import file_to_write
from gui.kinds import Registry
from gui.layout import INNER_MARGIN, Stretched, column, fill, row, split
from gui.state.exports import EXPORTS, Export, is_offered, points_text, write_export, write_report
from gui.state.follower import Shown
from gui.state.session import Session
from gui.views.cursor import Cursor
from gui.views.figure import FigureView
from gui.views.results import Results, table_of
from gui.widgets import button, clipped_label

_FIRST_HEIGHTS = (380, 150)  # pixels of the figure, and of the table


class RunView(QWidget):
    """`shown` is the run that the watcher last handed over."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.shown: Shown | None = None
        self._stale = False  # the figure is older than `shown`
        self._drawing: Iterator[bool] = iter(())  # what is left to draw of it
        self.title = clipped_label(role="heading")
        self.summary = clipped_label(lines=2)
        self.figure = FigureView()
        self.cursor_on_plots = Cursor(self.figure, lambda: self.figure.plots)
        self.results = Results()
        self.table = table_of(self.results)
        self.parameters = QPlainTextEdit()
        self.parameters.setReadOnly(True)
        self.copy = button("Copy points", self._copy, "To paste into a spreadsheet")
        self.export = QPushButton("Export")
        self.export.setMenu(QMenu(self))
        for export in EXPORTS:
            self.export.menu().addAction(f"{export.title}…", partial(self.save_as, export))
        self.report = button("Report", self._report, "Make the whole file's report, and open it")
        self._lay_out()

        self.table.selectionModel().selectionChanged.connect(self._select_cells)
        session.watcher.run_changed.connect(self._take)
        session.opened.connect(self._clear)
        self._clear()

    def refresh(self) -> None:
        """Draw the next piece of the figure. A newer one waits until this one is whole."""
        drew_a_piece = next(self._drawing, False)
        if drew_a_piece or not self._stale:
            return
        self._stale = False
        if self.shown:
            self._drawing = self.figure.draw(self.shown.figure, key=self.shown.run.id)
        else:
            self._drawing = self.figure.draw([])

    def save_as(self, export: Export) -> None:
        """Ask where, and write the run that is shown now."""
        session = self._session
        shown = self.shown
        file = session.file
        if not (shown and file):
            return
        suggestion = session.folder / f"{file.path.stem}-run{shown.run.id}{export.ending}"
        path = file_to_write(self, export.title, f"*{suggestion.suffix}", suggestion)
        if path:
            writing = partial(write_export, file, shown, export, path)
            session.errands.submit(writing, lambda _: session.news.emit(f"Saved {path}"))

    def _lay_out(self) -> None:
        below = QTabWidget()
        below.setDocumentMode(True)
        below.setTabPosition(QTabWidget.TabPosition.South)
        below.addTab(self.table, "Table")
        below.addTab(self.parameters, "Settings")
        above = column(self.figure.legend, Stretched(self.figure), self.cursor_on_plots.readout)
        above.setSpacing(0)
        parts = [fill(QWidget(), above, margin=0), below]
        self.splitter = split(Qt.Orientation.Vertical, parts, _FIRST_HEIGHTS)
        self.splitter.setStretchFactor(0, 1)
        top = row(Stretched(self.title), self.copy, self.export, self.report)
        fill(self, column(top, self.summary, Stretched(self.splitter)), INNER_MARGIN)

    def _clear(self) -> None:
        self._set_shown(None)
        self.title.setText("No run yet")
        self.summary.setText("Select cells on the map, and choose what to measure.")
        self.results.set_rows([], {})
        self.parameters.clear()

    def _take(self, shown: Shown) -> None:
        """What has not changed is left alone, and so keeps the operator's place in it."""
        before = self.shown
        run = shown.run
        self._set_shown(shown)
        self.title.setText(f"{shown.title}: {run.status}")
        self.summary.setText(_summary_text(shown))
        if before is None or before.run.id != run.id:
            self._show_results(shown)
            self.parameters.setPlainText(_parameters_text(run, self._session.watcher.registry))
        elif before.rows != shown.rows:
            self._show_results(shown)

    def _set_shown(self, shown: Shown | None) -> None:
        self.shown = shown
        self._stale = True
        for each in self.copy, self.export, self.report:
            each.setEnabled(shown is not None)
        for export, action in zip(EXPORTS, self.export.menu().actions(), strict=True):
            action.setEnabled(shown is not None and is_offered(export, shown))

    def _show_results(self, shown: Shown) -> None:
        names_before = self.results.names
        self.results.set_rows(shown.rows, shown.run.units)
        if self.results.names != names_before:
            self.table.resizeColumnsToContents()

    def _select_cells(self) -> None:
        """The figure then has their curves."""
        cells = []
        for index in self.table.selectionModel().selectedRows():
            result = self.results.rows[index.row()]
            cells.append(Cell(result["word"], result["bit"]))
        on_the_array = set(self._session.profile.cells)  # a whole line's row has the word 0
        cells = [cell for cell in dict.fromkeys(cells) if cell in on_the_array]
        if cells:
            self._session.select(cells, cells[-1])

    def _copy(self) -> None:
        def put(text: str) -> None:
            QApplication.clipboard().setText(text)
            self._session.news.emit("The points are copied. Paste them into a spreadsheet.")

        if self.shown:
            self._session.errands.submit(partial(points_text, self.shown, "\t"), put)

    def _report(self) -> None:
        session = self._session
        if session.file is None:
            return
        path = session.folder / f"{session.file.path.stem}.html"

        def show(_: object) -> None:
            session.news.emit(f"The report is {path}")
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(path.absolute())))

        session.news.emit("Making the report…")
        writing = partial(write_report, session.file, session.watcher.registry, path)
        session.errands.submit(writing, show)


def _summary_text(shown: Shown) -> str:
    parts = [shown.summary, shown.run.error]
    if shown.left_out:
        numbers = ", ".join(map(str, shown.left_out))
        parts.insert(0, f"Not drawn, since it has other plots: run {numbers}")
    return ". ".join(part.removesuffix(".") for part in parts if part)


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
