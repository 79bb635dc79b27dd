"""The array map: what colours it, and the other ways to select cells."""

from collections.abc import Sequence
from typing import Any

from PyQt5.QtWidgets import QLineEdit, QMenu, QPushButton, QWidget

from arcontrol import Cell, InputError
from arcontrol.exchange.tables import shown
from arcontrol.plans.cells import compress, parse_cells
from gui.state.session import Session
from gui.views.colouring import by_number, by_result
from gui.views.grid import Grid
from gui.widgets import choose_file, column, combo, fill, label, row, set_items
from protocols.core.parts import Row

_RESISTANCE = "Latest resistance"
_NOT_SHOWN = ("word", "bit", "reason", "note")


class ArrayMap(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._results: dict[str, tuple[Sequence[Row], dict[str, str]]] = {}
        self._drawn: object = None
        self.grid = Grid()
        self.colour_by = combo([_RESISTANCE])
        self.colour_by.setMaxVisibleItems(24)
        self.readout = label(role="hint")
        self.readout.setMinimumWidth(1)
        self.cells = QLineEdit()
        self.cells.setToolTip(
            "all, w3b7, w1-8b1-8, several of those joined by commas, or a cell-list file"
        )
        self.cells.editingFinished.connect(
            lambda: self._select_text(self.cells.text()) if self.cells.isModified() else None
        )
        self.menu = QMenu(self)
        self.menu.aboutToShow.connect(self._fill_menu)
        select = QPushButton("Select")
        select.setMenu(self.menu)
        self.grid.selected.connect(session.select)
        self.grid.hovered.connect(self._describe)
        session.selection_changed.connect(self._show_selection)
        session.opened.connect(lambda: self._take_results({}))
        session.watcher.results_changed.connect(self._take_results)
        top = row(label("Colour by"), (self.colour_by, 1))
        fill(self, column(top, (self.grid, 1), self.readout, row((self.cells, 1), select)), 0)
        self._show_selection()

    def refresh(self) -> None:
        session, grid, name = self._session, self.grid, self.colour_by.currentText()
        active = session.runner.progress.cells if session.runner else ()
        size = session.profile.words, session.profile.bits
        data = session.traces.version if name == _RESISTANCE else id(self._results)
        if (state := (name, data, size)) != self._drawn or active != grid.active:
            if state != self._drawn and name == _RESISTANCE:
                grid.colouring = by_number(session.traces.latest, "Ω")
            elif state != self._drawn:
                key = name.rpartition(".")[2]
                declared = (
                    cls.columns[key].choices
                    for cls in session.watcher.registry.values()
                    if key in cls.columns
                )
                grid.colouring = by_result(*self._values(name), next(declared, ()))
            self._drawn, grid.active, (grid.words, grid.bits) = state, active, size
            grid.update()

    def _values(self, name: str) -> tuple[dict[Cell, Any], str]:
        step, _, key = name.rpartition(".")
        rows, units = self._results.get(step, ((), {}))
        return {
            Cell(r["word"], r["bit"]): r[key] for r in rows if r.get(key) is not None
        }, units.get(key, "")

    def _names(self) -> list[str]:
        return [
            f"{step}.{key}"
            for step, (rows, _) in self._results.items()
            for key in (rows or [{}])[0]
            if key not in _NOT_SHOWN
        ]

    def _take_results(self, results: dict[str, tuple[Sequence[Row], dict[str, str]]]) -> None:
        self._results, self._drawn = results, None
        set_items(self.colour_by, [_RESISTANCE, *self._names()])

    def _describe(self, cell: Cell | None) -> None:
        if cell is None:
            count = len(self._session.selection)
            self.readout.setText(f"{count} cell{'s' * (count != 1)} selected")
            return
        ohms = float(self._session.traces.latest[cell.word - 1, cell.bit - 1])
        values, unit = self._values(self.colour_by.currentText())
        self.readout.setText(
            f"{cell}   {shown(ohms, 'Ω') if ohms == ohms else 'no reading'}   {shown(values.get(cell), unit)}"
        )

    def _show_selection(self) -> None:
        self.grid.show_selection(self._session.selection)
        self.cells.setText(compress(self._session.selection))
        self.cells.setCursorPosition(0)
        self._describe(None)

    def _select_text(self, text: str) -> None:
        try:
            self._session.select(parse_cells(text, self._session.profile) if text.strip() else [])
        except InputError as error:
            self._session.message.emit(str(error))
            self._session.select([])  # or a pulse would go to cells that the box no longer names

    def _fill_menu(self) -> None:
        self.menu.clear()
        self.menu.addAction("All cells", lambda: self._select_text("all"))
        self.menu.addAction("From a cell list…", self._select_file)
        for name in self._names():
            groups: dict[str, list[Cell]] = {}
            for cell, value in self._values(name)[0].items():
                if isinstance(value, str) and value != "done":
                    groups.setdefault(value, []).append(cell)
            if 0 < len(groups) <= 12:
                self.menu.addSection(name)
                for value, cells in sorted(groups.items(), key=lambda group: -len(group[1])):
                    self.menu.addAction(
                        f"All {value} ({len(cells)})",
                        lambda cells=cells: self._session.select(cells),
                    )

    def _select_file(self) -> None:
        if path := choose_file(self, "Cell list"):
            self._select_text(str(path))
