"""A form made from a declaration: a protocol's parameters, or the bench profile."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from PyQt5.QtCore import QEvent, QObject, pyqtSignal
from PyQt5.QtWidgets import QCheckBox, QComboBox, QFormLayout, QLineEdit, QWidget

from drivers.base.errors import InputError
from drivers.base.settings import Parameter, Settings
from gui.widgets import button, choose_file, column, combo, label, row


class Form(QWidget):
    """A field shows its help while it has the focus, and its error while it is wrong."""

    changed = pyqtSignal()

    def __init__(self, cls: type[Settings], check: Callable[[Any], object] = id) -> None:
        """`check` raises InputError for settings that are sound but cannot be used."""
        super().__init__()
        self.cls = cls
        self.editors: dict[str, QLineEdit | QComboBox | QCheckBox | Form] = {}
        self.errors = {"": label(role="error", wrap=True)}
        self._check = check
        self._fields = cls.parameters()
        self._hints: dict[QObject, QWidget] = {}
        self._layout = QFormLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setVerticalSpacing(3)
        for field in self._fields.values():
            self._add(field)
        self._layout.addRow(self.errors[""])
        self.set_values({})

    def values(self) -> dict[str, Any]:
        """As typed, and only those that differ from their defaults."""
        values: dict[str, Any] = {}
        for name, editor in self.editors.items():
            field = self._fields[name]
            if isinstance(editor, Form):
                values |= {name: inner} if (inner := editor.values()) else {}
            elif isinstance(editor, QCheckBox):
                values |= {name: editor.isChecked()} if editor.isChecked() != field.default else {}
            else:
                text = (
                    editor.currentText() if isinstance(editor, QComboBox) else editor.text()
                ).strip()
                if text and text != field.text(field.default):
                    values[name] = int(text) if field.kind is int and text.isdecimal() else text
        return values

    def set_values(self, values: Mapping[str, Any]) -> None:
        self.blockSignals(True)
        for name, editor in self.editors.items():
            field = self._fields[name]
            value = values.get(name, field.default)
            if isinstance(editor, Form):
                editor.set_values(value if isinstance(value, Mapping) else {})
            elif isinstance(editor, QCheckBox):
                editor.setChecked(bool(value))
            elif isinstance(editor, QComboBox):
                editor.setCurrentText(field.text(value))
            else:
                editor.setText(field.text(value))
                editor.setCursorPosition(0)
        self.blockSignals(False)
        self._edited()

    def settings(self) -> Any:
        """The checked settings; or None, with each error shown beside its field."""
        made, problems = None, self.cls.problems(self.values())
        if not problems:
            try:
                self._check(made := self.cls.load(self.values()))
            except InputError as error:
                made, problems = None, {"": str(error)}
        if (
            first := problems.get("", "").split(" ")[0]
        ) in self.errors:  # a message starts with its field
            problems[first] = problems.pop("", "")
        for name, shown in self.errors.items():
            shown.setText(problems.get(name, ""))
            shown.setVisible(bool(shown.text()))
        return made

    def eventFilter(self, a0: QObject | None, a1: QEvent | None) -> bool:
        if a1.type() == (
            QEvent.Type.MouseButtonRelease if isinstance(a0, QCheckBox) else QEvent.Type.FocusIn
        ):
            # A check box must not move from under the mouse in the middle of a click.
            for editor, hint in self._hints.items():
                hint.setVisible(editor is a0)
        return False

    def _add(self, field: Parameter) -> None:
        editor: QLineEdit | QComboBox | QCheckBox | Form
        if issubclass(field.kind, Settings):
            editor = self.editors[field.name] = Form(field.kind)
            editor.changed.connect(self._edited)
            self._layout.addRow(label(field.help.rstrip("."), "heading"))
            self._layout.addRow(editor)
            return
        beside = []
        if field.choices:
            editor = combo(
                [""] * (field.default is None) + [str(choice) for choice in field.choices],
                self._edited,
            )
        elif field.kind is bool:
            editor = QCheckBox()
            editor.toggled.connect(self._edited)
        else:
            editor = line = QLineEdit()
            line.setPlaceholderText(
                "required" if field.required else field.text(field.default) or "not set"
            )
            line.textChanged.connect(self._edited)
            if field.kind is Path:
                beside = [
                    button(
                        "…",
                        lambda: line.setText(str(choose_file(self, field.name) or line.text())),
                        "Browse",
                    )
                ]
                beside[0].setFixedWidth(28)
        words = field.help + (f" Must be {field.bounds}." if field.bounds else "")
        self.editors[field.name], self.errors[field.name] = editor, label(role="error", wrap=True)
        hint = self._hints[editor] = label(words, "hint", wrap=True)
        hint.hide()
        editor.installEventFilter(self)
        unit = field.unit.symbol.strip("%")  # a bare number is a share, not a percentage
        name = label(f"{field.name} ({unit})" if unit else field.name)
        for widget in editor, name:
            widget.setToolTip(words)
        self._layout.addRow(name, row((editor, 1), *beside))
        self._layout.addRow(column(self.errors[field.name], hint))

    def _edited(self) -> None:
        if not self.signalsBlocked():
            self.settings()
            self.changed.emit()
