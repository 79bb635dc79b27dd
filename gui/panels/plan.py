"""A plan, as a list of steps with forms, or as the TOML that `arcontrol run` takes. The text is the plan."""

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

from arcontrol.plans.documents import parse_toml, read_document
from arcontrol.plans.plan import parse_plan
from drivers.base.errors import InputError
from gui.panels.step_editor import StepEditor
from gui.state.session import Session
from gui.widgets import ask, button, choose_file, column, fill, label, reporting, row, scrolling
from protocols.core.registry import known_protocols


class PlanPanel(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._path: Path | None = None
        self._saved = ""
        self._document = tomlkit.document()
        self.text, self.steps, self.cells = QPlainTextEdit(), QListWidget(), QLineEdit()
        self.text.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
        self.cells.setPlaceholderText("all, w1-8b1-8, or a cell list")
        self.cells.textEdited.connect(self._write_cells)
        self.steps.setMaximumHeight(6 * self.fontMetrics().height() + 14)
        self.steps.currentRowChanged.connect(self._edit)
        self.editor: StepEditor | None = None
        self._area = scrolling(QWidget())
        self.add, menu = QPushButton("Add"), QMenu(self)
        for name in known_protocols():
            menu.addAction(name, partial(self._add, name))
        self.add.setMenu(menu)
        self.up, self.down = (
            button("Up", lambda: self._move(-1)),
            button("Down", lambda: self._move(1)),
        )
        self.remove = button("Remove", lambda: self._move(None))
        tools = self.add, self.up, self.down, self.remove
        for made in tools:
            made.setMinimumWidth(50)
        self.tabs = QTabWidget()
        self.tabs.setDocumentMode(True)
        form = column(row(label("Cells"), self.cells), self.steps, row(*tools), (self._area, 1))
        self.tabs.addTab(fill(QWidget(), form, 2), "Steps")
        self.tabs.addTab(self.text, "Text")
        self.tabs.currentChanged.connect(lambda tab: None if tab else self._parse())
        self.name = label("New plan", "heading")
        self.name.setMinimumWidth(1)
        self.load, self.save = button("Load…", self._load), button("Save…", self._save)
        self.go = button("Run the plan", self._run, role="pulse")
        fill(self, column(row((self.name, 1), self.load, self.save), (self.tabs, 1), self.go))
        session.changed.connect(self._show_state)
        self.text.textChanged.connect(self._show_state)
        self._show_state()

    def may_discard(self) -> bool:
        return self.text.toPlainText() == self._saved or ask(
            self, "The plan has changes that are not saved.", "Discard them"
        )

    def _tables(self) -> list[Any]:
        steps = self._document.get("step")
        return [step for step in steps if isinstance(step, dict)] if isinstance(steps, list) else []

    def _parse(self) -> None:
        try:
            parse_toml(self.text.toPlainText(), self.name.text())
        except InputError as error:
            self._session.message.emit(str(error))
            self.tabs.setCurrentWidget(self.text)
            return
        self._document = tomlkit.parse(self.text.toPlainText())
        cells = self._document.get("cells", "")
        self.cells.setText(", ".join(map(str, cells)) if isinstance(cells, list) else str(cells))
        self._list(0)

    def _list(self, current: int) -> None:
        self.steps.clear()
        self.steps.addItems(_title(number, step) for number, step in enumerate(self._tables(), 1))
        self.steps.setCurrentRow(min(current, self.steps.count() - 1))

    def _edit(self, number: int) -> None:
        known, tables = self._session.watcher.registry, self._tables()
        cls = (
            known.get(str(tables[number].get("protocol")).lower())
            if 0 <= number < len(tables)
            else None
        )
        self.editor = None
        if not cls:
            self._area.setWidget(label("Edit this step under Text." if number >= 0 else "", "hint"))
            return
        conditions = [
            f'"{step.get("name", earlier.name)}.{key}" = "{choice}"'
            for step in tables[:number]
            if (earlier := known.get(str(step.get("protocol"))))
            for key, declared in earlier.columns.items()
            for choice in declared.choices
        ]
        self.editor = StepEditor(tables[number], cls, conditions)
        self.editor.changed.connect(
            lambda: self.steps.item(number).setText(_title(number + 1, tables[number]))
        )
        self.editor.changed.connect(self._write)
        self._area.setWidget(self.editor)

    def _write(self) -> None:
        self.text.setPlainText(tomlkit.dumps(self._document))

    def _write_cells(self, text: str) -> None:
        self._document["cells"] = text
        self._write()

    def _add(self, protocol: str) -> None:
        self._arrange([*self._tables(), {"protocol": protocol}], len(self._tables()))

    def _move(self, by: int | None) -> None:
        """None removes it."""
        tables, at = self._tables(), self.steps.currentRow()
        if at >= 0 and (by is None or 0 <= at + by < len(tables)):
            moved = tables.pop(at)
            self._arrange(
                tables if by is None else [*tables[: at + by], moved, *tables[at + by :]],
                at + (by or 0),
            )

    def _arrange(self, tables: list[Any], current: int) -> None:
        self._document["step"] = steps = tomlkit.aot()
        for table in tables:
            steps.append(
                table if isinstance(table, tomlkit.items.Table) else tomlkit.item(dict(table))
            )
        self._write()
        self._parse()
        self.steps.setCurrentRow(min(current, len(tables) - 1))

    def _load(self) -> None:
        if self.may_discard() and (path := choose_file(self, "Load a plan", "*.toml")):
            with reporting(self._session.message.emit):
                self.text.setPlainText(read_document(path))
                self._keep(path)
                self._parse()

    def _save(self) -> None:
        if path := choose_file(self, "Save the plan", "*.toml", self._path or "plan.toml"):
            with reporting(self._session.message.emit):
                path.write_text(self.text.toPlainText(), encoding="utf-8")
                self._keep(path)

    def _keep(self, path: Path) -> None:
        self._path, self._saved = path, self.text.toPlainText()
        self.name.setText(path.name)

    def _run(self) -> None:
        text, path = self.text.toPlainText(), self._path or Path("plan")
        self._session.start(lambda profile: parse_plan(text, profile, path.parent, path.name))

    def _show_state(self) -> None:
        self.go.setEnabled(self._session.ready and bool(self.text.toPlainText().strip()))


def _title(number: int, step: Any) -> str:
    kind = step.get("protocol", "wait" if "wait" in step else "loop")
    return f"{number}. {kind}" + (f" ({step['name']})" if "name" in step else "")
