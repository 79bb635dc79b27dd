"""The array map: what colours it, and the other ways to select cells."""

import math
from functools import partial
from typing import Any, NamedTuple

from PyQt5.QtWidgets import QLineEdit, QMenu, QPushButton, QWidget

from arcontrol import Cell, InputError
from arcontrol.frontend import compress, parse_cells, shown
from gui.dialogs import file_to_read
from gui.layout import Stretched, column, fill, row
from gui.state.follower import StepResults
from gui.state.session import Session
from gui.views.colouring import Colouring, Size, by_number, by_result
from gui.views.grid import Grid
from gui.widgets import clipped_label, combo, counted_cells, label, set_items

_RESISTANCE = "Latest resistance"
_NOT_SHOWN = ("word", "bit", "reason", "note")  # result columns that would make no map
_CHOICES_IN_VIEW = 24  # of the list Colour by, before it scrolls
_MOST_GROUPS = 12  # a column with more labels than this is free text, and gets no menu


class _ResultColumn(NamedTuple):
    values: dict[Cell, Any]  # of the cells that have one
    unit: str


class ArrayMap(QWidget):
    """A result column is named as in a plan: classify.verdict."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._results: dict[str, StepResults] = {}  # by step
        self._drawn: object = None  # what the grid's colours were made from
        self.grid = Grid(self._size())
        self.colour_by = combo([_RESISTANCE])
        self.colour_by.setMaxVisibleItems(_CHOICES_IN_VIEW)
        self.readout = clipped_label(role="hint")
        self.cells = QLineEdit()
        self.cells.setToolTip(
            "all, w3b7, w1-8b1-8, several of those joined by commas, or a cell-list file"
        )
        self.menu = QMenu(self)
        select = QPushButton("Select")
        select.setMenu(self.menu)
        top = row(label("Colour by"), Stretched(self.colour_by))
        bottom = row(Stretched(self.cells), select)
        fill(self, column(top, Stretched(self.grid), self.readout, bottom), margin=0)

        self.cells.editingFinished.connect(self._select_typed)
        self.menu.aboutToShow.connect(self._fill_menu)
        self.grid.selected.connect(session.select)
        self.grid.hovered.connect(self._describe)
        session.selection_changed.connect(self._show_selection)
        session.opened.connect(self._start_afresh)
        session.watcher.results_changed.connect(self._take_results)
        self._show_selection()

    def refresh(self) -> None:
        """Colour the grid again if its data have changed, and mark the cells being measured."""
        name = self.colour_by.currentText()
        source: object = name
        if name == _RESISTANCE:
            source = self._session.traces.version
        if source != self._drawn:
            self._drawn = source
            self.grid.show_colouring(self._colouring(name))
        progress = self._session.control.progress
        if progress:
            self.grid.show_active(progress.cells)
        else:
            self.grid.show_active(())

    # Colours

    def _size(self) -> Size:
        return Size(self._session.profile.words, self._session.profile.bits)

    def _start_afresh(self) -> None:
        self.grid.show_array(self._size())
        self._take_results({})

    def _take_results(self, results: dict[str, StepResults]) -> None:
        self._results = results
        self._drawn = None
        set_items(self.colour_by, [_RESISTANCE, *self._column_names()])

    def _colouring(self, name: str) -> Colouring:
        size = self._size()
        if name == _RESISTANCE:
            return by_number(self._session.traces.latest[: size.words, : size.bits], "Ω")
        values, unit = self._column(name)
        return by_result(size, values, unit, self._declared_labels(name))

    def _column_names(self) -> list[str]:
        names = []
        for step, results in self._results.items():
            if results.rows:
                names += [f"{step}.{key}" for key in results.rows[0] if key not in _NOT_SHOWN]
        return names

    def _column(self, name: str) -> _ResultColumn:
        step, _, key = name.rpartition(".")
        if step not in self._results:
            return _ResultColumn({}, "")
        results = self._results[step]
        values = {}
        for result in results.rows:
            if result.get(key) is not None:
                values[Cell(result["word"], result["bit"])] = result[key]
        return _ResultColumn(values, results.units.get(key, ""))

    def _declared_labels(self, name: str) -> tuple[str, ...]:
        """Those of the first protocol that has a column of this name."""
        _, _, key = name.rpartition(".")
        for cls in self._session.watcher.registry.values():
            if key in cls.columns:
                return cls.columns[key].choices
        return ()

    def _describe(self, cell: Cell | None) -> None:
        """The cell under the mouse; with none, the selection."""
        if cell is None:
            self.readout.setText(f"{counted_cells(len(self._session.selection))} selected")
            return
        ohms = float(self._session.traces.latest[cell.word - 1, cell.bit - 1])
        reading = "no reading" if math.isnan(ohms) else shown(ohms, "Ω")
        values, unit = self._column(self.colour_by.currentText())
        self.readout.setText(f"{cell}   {reading}   {shown(values.get(cell), unit)}")

    # Selecting

    def _show_selection(self) -> None:
        self.grid.show_selection(self._session.selection)
        self.cells.setText(compress(self._session.selection))
        self.cells.setCursorPosition(0)
        self._describe(None)

    def _select_typed(self) -> None:
        if self.cells.isModified():
            self._select_text(self.cells.text())

    def _select_text(self, text: str) -> None:
        """Bad text selects nothing, or a pulse would go to cells that the box no longer names."""
        cells = []
        if text.strip():
            try:
                cells = parse_cells(text, self._session.profile)
            except InputError as error:
                self._session.message.emit(str(error))
        self._session.select(cells)

    def _select_file(self) -> None:
        path = file_to_read(self, "Cell list")
        if path:
            self._select_text(str(path))

    def _fill_menu(self) -> None:
        self.menu.clear()
        self.menu.addAction("All cells", lambda: self._select_text("all"))
        self.menu.addAction("From a cell list…", self._select_file)
        for name in self._column_names():
            groups = _by_label(self._column(name).values)
            if not 0 < len(groups) <= _MOST_GROUPS:
                continue
            self.menu.addSection(name)
            for text in sorted(groups, key=lambda text: len(groups[text]), reverse=True):
                cells = groups[text]
                select = partial(self._session.select, cells)
                self.menu.addAction(f"All {text} ({len(cells)})", select)


def _by_label(values: dict[Cell, Any]) -> dict[str, list[Cell]]:
    """The status done is left out, since nearly every cell has it."""
    groups: dict[str, list[Cell]] = {}
    for cell, value in values.items():
        if isinstance(value, str) and value != "done":
            groups.setdefault(value, []).append(cell)
    return groups
