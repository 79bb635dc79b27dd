"""A plan's steps as a list, with a form for the one that is chosen."""

from functools import partial
from typing import Any

import tomlkit
from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import QLineEdit, QListWidget, QMenu, QPushButton, QWidget
from tomlkit.items import Table

from arcontrol import Protocol
from arcontrol.frontend import compress
from gui.kinds import Registry
from gui.layout import Stretched, column, fill, row, scrolling
from gui.panels.step_editor import StepEditor
from gui.state.offers import SCREEN, offers
from gui.state.session import Session
from gui.widgets import button, label

_LEAST_BUTTON_WIDTH = 50  # pixels, so that all four fit under the list
StepTable = dict[str, Any]  # a [[step]] of the document, with its comments


class PlanSteps(QWidget):
    """`editor` is that of the step that is chosen in `list`, if it has a form."""

    edited = pyqtSignal(str)  # the whole plan's text

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._document = tomlkit.document()
        self.cells = QLineEdit()
        self.cells.setPlaceholderText("all, w1-8b1-8, or a cell list")
        self.take = button("Take the selected", self._take_selection, "The map's selected cells")
        self.list = QListWidget()
        self.list.setAccessibleName("Steps")
        self.add = QPushButton("Add")
        self.add.setMenu(self._protocol_menu())
        self.up = button("Up", lambda: self._move(by=-1))
        self.down = button("Down", lambda: self._move(by=1))
        self.remove = button("Remove", self._remove)
        self.editor: StepEditor | None = None
        self._area = scrolling(QWidget())

        tools = [self.add, self.up, self.down, self.remove]
        for tool in tools:
            tool.setMinimumWidth(_LEAST_BUTTON_WIDTH)
        cells = row(label("Cells"), Stretched(self.cells), self.take)
        left = fill(QWidget(), column(cells, Stretched(self.list), row(*tools)), margin=0)
        fill(self, row(Stretched(left), Stretched(self._area)), margin=0)
        self.cells.textEdited.connect(self._write_cells)
        self.list.currentRowChanged.connect(self._edit)
        self._edit(-1)

    def show_text(self, text: str, chosen: int | None = None) -> None:
        """It must be TOML. By default the step that is chosen stays so."""
        if chosen is None:
            chosen = max(self.list.currentRow(), 0)
        self._document = tomlkit.parse(text)
        cells = self._document.get("cells", "")
        if isinstance(cells, list):
            cells = ", ".join(map(str, cells))
        self.cells.setText(str(cells))
        self.list.clear()
        self.list.addItems(_title(index, step) for index, step in enumerate(self._tables()))
        self.list.setCurrentRow(min(chosen, self.list.count() - 1))

    def _protocol_menu(self) -> QMenu:
        menu = QMenu(self)
        groups: dict[str, QMenu] = {}
        for name, offer in offers().items():
            if name == SCREEN:
                continue
            group = offer.listing.group
            if group not in groups:
                groups[group] = QMenu(group, menu)
                menu.addMenu(groups[group])
            add = partial(self._add, {"protocol": name, **offer.first_values})
            groups[group].addAction(f"{offer.title}\t{name}", add)
        return menu

    def _tables(self) -> list[StepTable]:
        steps = self._document.get("step")
        if not isinstance(steps, list):
            return []
        return [step for step in steps if isinstance(step, dict)]

    def _edit(self, index: int) -> None:
        """Show the form of this step. -1 is none."""
        self.editor = None
        if index < 0:
            self._area.setWidget(label("Add a step, or load a plan.", "hint"))
            return
        registry = self._session.watcher.registry
        tables = self._tables()
        cls = None
        if index < len(tables):
            cls = _protocol_of(tables[index], registry)
        if cls is None:  # a wait, a loop, or a lab's protocol that is not loaded
            self._area.setWidget(label("Edit this step in the text.", "hint"))
            return
        step = tables[index]
        self.editor = StepEditor(step, cls, _conditions(tables[:index], registry))
        self.editor.changed.connect(lambda: self._write_step(index, step))
        self._area.setWidget(self.editor)

    def _write(self) -> None:
        self.edited.emit(tomlkit.dumps(self._document))

    def _take_selection(self) -> None:
        self.cells.setText(compress(self._session.selection))
        self._write_cells(self.cells.text())

    def _write_cells(self, text: str) -> None:
        self._document["cells"] = text
        self._write()

    def _write_step(self, index: int, step: StepTable) -> None:
        self.list.item(index).setText(_title(index, step))
        self._write()

    def _add(self, step: StepTable) -> None:
        tables = self._tables()
        self._write_steps([*tables, step], chosen=len(tables))

    def _move(self, by: int) -> None:
        tables = self._tables()
        index = self.list.currentRow()
        target = index + by
        if index >= 0 and 0 <= target < len(tables):
            tables.insert(target, tables.pop(index))
            self._write_steps(tables, chosen=target)

    def _remove(self) -> None:
        tables = self._tables()
        index = self.list.currentRow()
        if index >= 0:
            del tables[index]
            self._write_steps(tables, chosen=index)

    def _write_steps(self, tables: list[StepTable], chosen: int) -> None:
        steps = tomlkit.aot()
        self._document["step"] = steps
        for table in tables:
            if isinstance(table, Table):
                steps.append(table)
            else:  # a new one, or one that was written inline
                steps.append(tomlkit.item(dict(table)))
        self._write()
        self.show_text(tomlkit.dumps(self._document), chosen)


def _title(index: int, step: StepTable) -> str:
    if "protocol" in step:
        kind = step["protocol"]
    elif "wait" in step:
        kind = "wait"
    else:
        kind = "loop"
    title = f"{index + 1}. {kind}"
    if "name" in step:
        title += f" ({step['name']})"
    return title


def _protocol_of(step: StepTable, registry: Registry) -> type[Protocol] | None:
    """A plan may write its name in any letter case."""
    return registry.get(str(step.get("protocol")).lower())


def _conditions(earlier: list[StepTable], registry: Registry) -> list[str]:
    """What `where` could ask of these steps: each label of each of their result columns."""
    conditions = []
    for step in earlier:
        cls = _protocol_of(step, registry)
        if cls is None:
            continue
        name = step.get("name", cls.name)
        for key, declared in cls.columns.items():
            conditions += [f'"{name}.{key}" = "{choice}"' for choice in declared.choices]
    return conditions
