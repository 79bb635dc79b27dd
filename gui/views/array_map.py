"""The array map: what colours it, and the other ways to select cells."""

import math
from functools import partial
from typing import Any

from PyQt5.QtWidgets import QLineEdit, QMenu, QPushButton, QWidget

from arcontrol import Cell, InputError
from arcontrol.frontend import compress, parse_cells, shown
from gui.dialogs import file_to_read
from gui.layout import Stretched, column, fill, row
from gui.state.chip import Die
from gui.state.session import Session
from gui.views.colouring import Colouring, Size, by_number, by_result
from gui.views.grid import Grid
from gui.views.wafer_map import WaferMap
from gui.widgets import clipped_label, combo, counted, label, set_items

_RESISTANCE = "Latest resistance"
_VERDICT = "classify.verdict"
_BEST = 5
_NOT_SHOWN = ("word", "bit", "status", "reason", "note")  # result columns that would make no map
_CHOICES_IN_VIEW = 24  # of the list Colour by, before it scrolls
_MOST_GROUPS = 12  # a column with more labels than this is free text, and gets no menu


class ArrayMap(QWidget):
    """A result column is named as in a plan: classify.verdict."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._chosen = False  # the operator has said what colours it
        self._drawn: object = None  # what the grid's colours were made from
        self.grid = Grid(self._size())
        self.wafer = WaferMap()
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
        bottom = row(Stretched(self.cells), select, Stretched(self.readout))
        fill(self, column(top, self.wafer, Stretched(self.grid), bottom), margin=0)
        self.wafer.hide()

        self.cells.editingFinished.connect(self._select_typed)
        self.menu.aboutToShow.connect(self._fill_menu)
        self.grid.selected.connect(session.select)
        self.grid.hovered.connect(self._describe)
        session.selection_changed.connect(self._show_selection)
        session.opened.connect(self._start_afresh)
        session.chip_changed.connect(self._take_chip)
        self.colour_by.activated.connect(self._on_choice)
        self.wafer.chosen.connect(self._show_die)
        self._show_selection()

    def refresh(self) -> None:
        """Colour the grid again if its data have changed, and mark the cells being measured."""
        name = self.colour_by.currentText()
        source = [name, self._session.chip_version]
        if name == _RESISTANCE:
            source.append(self._session.traces.version)
        if source != self._drawn:
            self._drawn = source
            self.grid.show_colouring(self._colouring(name))
        progress = self._session.control.progress
        if progress:
            self.grid.show_active(progress.cells)
        else:
            self.grid.show_active(())

    def best(self) -> list[Cell]:
        """The five best of the cells that classify has found to work."""
        return self._session.chip.working()[:_BEST]

    def select_best(self) -> None:
        """And say what makes them so."""
        cells = self.best()
        self._session.select(cells)
        names = ", ".join(map(str, cells))
        self._session.news.emit(f"The widest windows against their own noise: {names}")

    # Colours

    def _size(self) -> Size:
        return Size(self._session.profile.words, self._session.profile.bits)

    def _start_afresh(self) -> None:
        self.grid.show_array(self._size())
        self._chosen = False
        self._drawn = None

    def _on_choice(self) -> None:
        self._chosen = True

    def _take_chip(self) -> None:
        """Until the operator chooses, verdicts take the place of resistances once there are any."""
        chip = self._session.chip
        names = self._column_names()
        set_items(self.colour_by, [_RESISTANCE, *names])
        if _VERDICT in names and not self._chosen:
            self.colour_by.setCurrentText(_VERDICT)
        self.wafer.show_dies(chip.wafer, chip.die)

    def _show_die(self, die: Die) -> None:
        """The last die is followed, since more runs of it may come."""
        watcher = self._session.watcher
        if die.last_run and die.last_run != self._session.runs.all[-1].id:
            watcher.wanted = (die.last_run,)
        else:
            watcher.follow_latest()

    def _colouring(self, name: str) -> Colouring:
        size = self._size()
        chip = self._session.chip
        if name != _RESISTANCE:
            return by_result(size, chip.column(name), chip.unit(name), self._declared_labels(name))
        if not self._session.traces_are_of_the_chip:
            return by_result(size, chip.column("read.resistance"), "Ω", ())
        return by_number(self._session.traces.latest[: size.words, : size.bits], "Ω")

    def _column_names(self) -> list[str]:
        names = []
        for protocol, rows in self._session.chip.results.items():
            first = next(iter(rows.values()))
            names += [f"{protocol}.{key}" for key in first if key not in _NOT_SHOWN]
        return names

    def _declared_labels(self, name: str) -> tuple[str, ...]:
        protocol, _, key = name.rpartition(".")
        cls = self._session.watcher.registry.get(protocol)
        if cls and key in cls.columns:
            return cls.columns[key].choices
        return ()

    def _describe(self, cell: Cell | None) -> None:
        """The cell under the mouse; with none, the selection."""
        session = self._session
        if cell is None:
            self.readout.setText(f"{counted(len(session.selection))} selected")
            return
        parts = [str(cell)]
        ohms = float(session.traces.latest[cell.word - 1, cell.bit - 1])
        if session.traces_are_of_the_chip and not math.isnan(ohms):
            parts.append(shown(ohms, "Ω"))
        name = self.colour_by.currentText()
        protocol, _, key = name.rpartition(".")
        parts.append(shown(session.chip.row(protocol, cell).get(key), session.chip.unit(name)))
        self.readout.setText("   ".join(parts))

    # Selecting

    def _show_selection(self) -> None:
        self.grid.show_selection(self._session.selection, self._session.current)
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
        self.menu.addAction("The best five\tCtrl+B", self.select_best).setEnabled(bool(self.best()))
        self.menu.addAction("All cells", lambda: self._select_text("all"))
        self.menu.addAction("From a cell list…", self._select_file)
        for name in self._column_names():
            groups = _by_label(self._session.chip.column(name))
            if not 0 < len(groups) <= _MOST_GROUPS:
                continue
            self.menu.addSection(name)
            for text in sorted(groups, key=lambda text: len(groups[text]), reverse=True):
                cells = groups[text]
                select = partial(self._session.select, cells)
                self.menu.addAction(f"All {text} ({len(cells)})", select)


def _by_label(values: dict[Cell, Any]) -> dict[str, list[Cell]]:
    groups: dict[str, list[Cell]] = {}
    for cell, value in sorted(values.items()):
        if isinstance(value, str):
            groups.setdefault(value, []).append(cell)
    return groups
