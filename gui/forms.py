"""A form made from a declaration: a protocol's parameters, or the bench profile."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from PyQt5.QtCore import QEvent, QObject, pyqtSignal
from PyQt5.QtWidgets import QCheckBox, QComboBox, QFormLayout, QLineEdit, QWidget

from arcontrol import InputError
from arcontrol.frontend import Parameter, Settings
from gui.dialogs import file_to_read
from gui.layout import FORM_SPACING, Stretched, column, row
from gui.widgets import browse_button, combo, label

Editor: TypeAlias = "QLineEdit | QComboBox | QCheckBox | Form"
_WHOLE_FORM = ""  # in place of a field's name, for an error of no one field


class Form(QWidget):
    """A field shows its help while it has the focus, and its error while it is wrong.

    `editors` and `errors` are by the field's name. Settings inside settings get an inner form.
    """

    changed = pyqtSignal()

    def __init__(self, cls: type[Settings], check: Callable[[Any], object] | None = None) -> None:
        """`check` raises InputError for settings that are sound but cannot be used."""
        super().__init__()
        self.cls = cls
        self.editors: dict[str, Editor] = {}
        self.errors = {_WHOLE_FORM: label(role="error", wrap=True)}
        self._check = check
        self._fields = cls.parameters()
        self._hints: dict[QObject, QWidget] = {}  # by editor
        self._layout = QFormLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setVerticalSpacing(FORM_SPACING)
        for field in self._fields.values():
            if issubclass(field.kind, Settings):
                self._add_inner_form(field)
            else:
                self._add_field(field)
        self._layout.addRow(self.errors[_WHOLE_FORM])
        self.set_values({})

    def values(self) -> dict[str, Any]:
        """As typed, and only those that differ from their defaults."""
        values = {}
        for name, editor in self.editors.items():
            value = _entered(editor, self._fields[name])
            if value is not None:
                values[name] = value
        return values

    def set_values(self, values: Mapping[str, Any]) -> None:
        """The fields that are not named go back to their defaults."""
        self.blockSignals(True)
        for name, editor in self.editors.items():
            field = self._fields[name]
            _enter(editor, field, values.get(name, field.default))
        self.blockSignals(False)
        self._edited()

    def settings(self) -> Any:
        """The checked settings; or None, with each error shown beside its field."""
        values = self.values()
        problems = self.cls.problems(values)
        if problems:
            self._show_problems(problems)
            return None
        try:
            settings = self.cls.load(values)
            if self._check:
                self._check(settings)
        except InputError as error:
            self._show_problems({_WHOLE_FORM: str(error)})
            return None
        self._show_problems({})
        return settings

    def eventFilter(self, a0: QObject | None, a1: QEvent | None) -> bool:
        """Shows the help of the editor that the operator has come to, and hides the others'."""
        arrival = QEvent.Type.FocusIn
        if isinstance(a0, QCheckBox):  # it must not move from under the mouse during a click
            arrival = QEvent.Type.MouseButtonRelease
        if a1.type() == arrival:
            for editor, hint in self._hints.items():
                hint.setVisible(editor is a0)
        return False

    def _add_inner_form(self, field: Parameter) -> None:
        form = Form(field.kind)
        form.changed.connect(self._edited)
        self.editors[field.name] = form
        self._layout.addRow(label(field.help.rstrip("."), "heading"))
        self._layout.addRow(form)

    def _add_field(self, field: Parameter) -> None:
        help_text = _help(field)
        editor = self._new_editor(field)
        editor.setToolTip(help_text)
        editor.installEventFilter(self)
        caption = label(_caption(field))
        caption.setToolTip(help_text)
        error = label(role="error", wrap=True)
        hint = label(help_text, "hint", wrap=True)
        hint.hide()
        self.editors[field.name] = editor
        self.errors[field.name] = error
        self._hints[editor] = hint

        line = row(Stretched(editor))
        if field.kind is Path and isinstance(editor, QLineEdit):
            line.addWidget(browse_button(lambda: self._browse(editor, field.name)))
        self._layout.addRow(caption, line)
        self._layout.addRow(column(error, hint))

    def _new_editor(self, field: Parameter) -> Editor:
        if field.choices:
            choices = [str(choice) for choice in field.choices]
            if field.default is None:
                choices.insert(0, "")
            return combo(choices, self._edited)
        if field.kind is bool:
            box = QCheckBox()
            box.toggled.connect(self._edited)
            return box
        line = QLineEdit()
        if field.required:
            line.setPlaceholderText("required")
        else:
            line.setPlaceholderText(field.text(field.default) or "not set")
        line.textChanged.connect(self._edited)
        return line

    def _browse(self, line: QLineEdit, title: str) -> None:
        path = file_to_read(self, title)
        if path:
            line.setText(str(path))

    def _show_problems(self, problems: dict[str, str]) -> None:
        """A message for the whole form that starts with a field's name goes beside that field."""
        first_word, _, _ = problems.get(_WHOLE_FORM, "").partition(" ")
        if first_word in self.errors:
            problems[first_word] = problems.pop(_WHOLE_FORM, "")
        for name, error in self.errors.items():
            error.setText(problems.get(name, ""))
            error.setVisible(bool(error.text()))

    def _edited(self) -> None:
        if not self.signalsBlocked():
            self.settings()  # which shows the errors
            self.changed.emit()


def _caption(field: Parameter) -> str:
    unit = field.unit.symbol
    if unit in ("", "%"):  # a bare number is a share, not a percentage
        return field.name
    return f"{field.name} ({unit})"


def _help(field: Parameter) -> str:
    if field.bounds:
        return f"{field.help} Must be {field.bounds}."
    return field.help


def _entered(editor: Editor, field: Parameter) -> Any:
    """What the editor holds; None if that is the default."""
    if isinstance(editor, Form):
        return editor.values() or None
    if isinstance(editor, QCheckBox):
        if editor.isChecked() == field.default:
            return None
        return editor.isChecked()
    if isinstance(editor, QComboBox):
        text = editor.currentText().strip()
    else:
        text = editor.text().strip()
    if text in ("", field.text(field.default)):
        return None
    if field.kind is int and text.isdecimal():
        return int(text)
    return text


def _enter(editor: Editor, field: Parameter, value: Any) -> None:
    if isinstance(editor, Form):
        if not isinstance(value, Mapping):  # the default, which the inner form knows
            value = {}
        editor.set_values(value)
    elif isinstance(editor, QCheckBox):
        editor.setChecked(bool(value))
    elif isinstance(editor, QComboBox):
        editor.setCurrentText(field.text(value))
    else:
        editor.setText(field.text(value))
        editor.setCursorPosition(0)
