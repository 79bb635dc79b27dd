"""A plan, as a list of steps with forms, or as the TOML that `arcontrol run` takes.

The text is the plan. Each edit under Steps is written into it at once, and it is what is run.
"""

from functools import partial
from pathlib import Path
from typing import Any

import tomlkit
from PyQt5.QtWidgets import (
    QLineEdit,
    QListWidget,
    QMenu,
    QPlainTextEdit,
    QPushButton,
    QTabWidget,
    QWidget,
)
from tomlkit.items import Table

from arcontrol import InputError, Protocol
from arcontrol.frontend import known_protocols, parse_plan, parse_toml, read_document
from gui.dialogs import ask, file_to_read, file_to_write
from gui.kinds import Registry
from gui.layout import INNER_MARGIN, Stretched, column, fill, row, scrolling
from gui.panels.step_editor import StepEditor
from gui.state.session import Session
from gui.widgets import button, clipped_label, label

_STEPS_IN_VIEW = 6  # lines of the list; the rest of the height is for the step's form
_LIST_FRAME = 14  # pixels around those lines
_LEAST_BUTTON_WIDTH = 50  # pixels, so that all four fit under the list
StepTable = dict[str, Any]  # a [[step]] of the document, with its comments


class PlanPanel(QWidget):
    """`editor` is that of the step that is chosen in `steps`, if it has a form."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._path: Path | None = None
        self._saved_text = ""
        self._document = tomlkit.document()  # the text, as it was last parsed or edited

        self.name = clipped_label("New plan", "heading")
        self.load = button("Load…", self._load)
        self.save = button("Save…", self._save)
        self.go = button("Run the plan", self._run, role="pulse")
        self.text = QPlainTextEdit()
        self.text.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
        self.cells = QLineEdit()
        self.cells.setPlaceholderText("all, w1-8b1-8, or a cell list")
        self.steps = QListWidget()
        self.steps.setMaximumHeight(_STEPS_IN_VIEW * self.fontMetrics().height() + _LIST_FRAME)
        self.add = QPushButton("Add")
        self.add.setMenu(self._protocol_menu())
        self.up = button("Up", lambda: self._move(by=-1))
        self.down = button("Down", lambda: self._move(by=1))
        self.remove = button("Remove", self._remove)
        self.editor: StepEditor | None = None
        self._area = scrolling(QWidget())
        self.tabs = QTabWidget()
        self._lay_out()

        self.cells.textEdited.connect(self._write_cells)
        self.steps.currentRowChanged.connect(self._edit)
        self.tabs.currentChanged.connect(self._on_tab)
        self.text.textChanged.connect(self._show_state)
        session.changed.connect(self._show_state)
        self._show_state()

    def may_discard(self) -> bool:
        """True if the plan is saved, or the operator lets it go."""
        if self.text.toPlainText() == self._saved_text:
            return True
        return ask(self, "The plan has changes that are not saved.", "Discard them")

    def _protocol_menu(self) -> QMenu:
        menu = QMenu(self)
        for name in known_protocols():
            menu.addAction(name, partial(self._add, name))
        return menu

    def _lay_out(self) -> None:
        tools = [self.add, self.up, self.down, self.remove]
        for tool in tools:
            tool.setMinimumWidth(_LEAST_BUTTON_WIDTH)
        cells = row(label("Cells"), self.cells)
        steps = column(cells, self.steps, row(*tools), Stretched(self._area))
        self.tabs.setDocumentMode(True)
        self.tabs.addTab(fill(QWidget(), steps, INNER_MARGIN), "Steps")
        self.tabs.addTab(self.text, "Text")
        top = row(Stretched(self.name), self.load, self.save)
        fill(self, column(top, Stretched(self.tabs), self.go))

    def _show_state(self) -> None:
        self.go.setEnabled(self._session.ready and bool(self.text.toPlainText().strip()))

    def _run(self) -> None:
        text = self.text.toPlainText()
        path = self._path or Path("plan")
        self._session.start(lambda profile: parse_plan(text, profile, path.parent, path.name))

    # From the text to the steps

    def _on_tab(self) -> None:
        if self.tabs.currentWidget() is not self.text:
            self._parse()

    def _parse(self) -> None:
        """Show the text as steps. One that is no TOML stays in view, with a message."""
        text = self.text.toPlainText()
        try:
            parse_toml(text, self.name.text())  # its messages say how to mend a mistake
        except InputError as error:
            self._session.message.emit(str(error))
            self.tabs.setCurrentWidget(self.text)
            return
        self._document = tomlkit.parse(text)
        cells = self._document.get("cells", "")
        if isinstance(cells, list):
            cells = ", ".join(map(str, cells))
        self.cells.setText(str(cells))
        self.steps.clear()
        self.steps.addItems(_title(index, step) for index, step in enumerate(self._tables()))
        self._choose_step(0)

    def _tables(self) -> list[StepTable]:
        steps = self._document.get("step")
        if not isinstance(steps, list):
            return []
        return [step for step in steps if isinstance(step, dict)]

    def _choose_step(self, index: int) -> None:
        self.steps.setCurrentRow(min(index, self.steps.count() - 1))

    def _edit(self, index: int) -> None:
        """Show the form of this step. -1 is none."""
        self.editor = None
        if index < 0:
            self._area.setWidget(label("", "hint"))
            return
        registry = self._session.watcher.registry
        tables = self._tables()
        cls = None
        if index < len(tables):
            cls = _protocol_of(tables[index], registry)
        if cls is None:  # a wait, a loop, or a lab's protocol that is not loaded
            self._area.setWidget(label("Edit this step under Text.", "hint"))
            return
        step = tables[index]
        self.editor = StepEditor(step, cls, _conditions(tables[:index], registry))
        self.editor.changed.connect(lambda: self._write_step(index, step))
        self._area.setWidget(self.editor)

    # From the steps to the text

    def _write(self) -> None:
        self.text.setPlainText(tomlkit.dumps(self._document))

    def _write_cells(self, text: str) -> None:
        self._document["cells"] = text
        self._write()

    def _write_step(self, index: int, step: StepTable) -> None:
        self.steps.item(index).setText(_title(index, step))
        self._write()

    def _add(self, protocol: str) -> None:
        tables = self._tables()
        self._write_steps([*tables, {"protocol": protocol}], chosen=len(tables))

    def _move(self, by: int) -> None:
        tables = self._tables()
        index = self.steps.currentRow()
        target = index + by
        if index >= 0 and 0 <= target < len(tables):
            tables.insert(target, tables.pop(index))
            self._write_steps(tables, chosen=target)

    def _remove(self) -> None:
        tables = self._tables()
        index = self.steps.currentRow()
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
        self._parse()
        self._choose_step(chosen)

    # The plan's file

    def _load(self) -> None:
        if not self.may_discard():
            return
        path = file_to_read(self, "Load a plan", "*.toml")
        if path:
            with self._session.reporting():
                self.text.setPlainText(read_document(path))
                self._note_saved(path)
                self._parse()

    def _save(self) -> None:
        path = file_to_write(self, "Save the plan", "*.toml", self._path or Path("plan.toml"))
        if path:
            with self._session.reporting():
                path.write_text(self.text.toPlainText(), encoding="utf-8")
                self._note_saved(path)

    def _note_saved(self, path: Path) -> None:
        self._path = path
        self._saved_text = self.text.toPlainText()
        self.name.setText(path.name)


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
