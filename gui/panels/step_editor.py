"""Edits one step of a plan in place, leaving its other keys and its comments alone."""

from collections.abc import MutableMapping, Sequence
from typing import Any

import tomlkit
from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import QFormLayout, QLineEdit, QWidget
from tomlkit.exceptions import TOMLKitError

from gui.forms import Form
from gui.widgets import column, combo, fill, label
from protocols.core.protocol import Protocol

_TEXTS = {
    "name": "the protocol's",
    "cells": "the plan's",
    "order_by": "such as classify.rank",
    "first": "all",
}


class StepEditor(QWidget):
    changed = pyqtSignal()

    def __init__(
        self, step: MutableMapping[str, Any], cls: type[Protocol], conditions: Sequence[str]
    ) -> None:
        """`conditions` are offered for `where`."""
        super().__init__()
        self._step = step
        self.texts = {key: QLineEdit(str(step.get(key, ""))) for key in _TEXTS}
        self.where, self._error = combo(["", *conditions]), label(role="error", wrap=True)
        self.where.setEditable(True)
        inline = tomlkit.inline_table()
        inline.update(step.get("where", {}))
        self.where.setEditText(inline.as_string().strip("{} "))
        self.where.lineEdit().setCursorPosition(0)
        self.where.editTextChanged.connect(self._write_where)
        self.form = Form(cls)
        self.form.set_values(tomlkit.item(step).unwrap())
        self._values = self.form.values()
        self.form.changed.connect(self._write_parameters)
        layout = QFormLayout()
        layout.setVerticalSpacing(3)
        for key, edit in self.texts.items():
            edit.setPlaceholderText(_TEXTS[key])
            edit.textChanged.connect(
                lambda text, key=key: self._write(
                    key, int(text) if key == "first" and text.isdecimal() else text
                )
            )
            layout.addRow(key, edit)
        layout.insertRow(2, "where", self.where)
        self._error.hide()
        fill(self, column(layout, self._error, label("Parameters", "heading"), self.form, None), 2)

    def _write(self, key: str, value: Any) -> None:
        if value is None or value == "":
            self._step.pop(key, None)
        else:
            self._step[key] = value
        self.changed.emit()

    def _write_where(self, text: str) -> None:
        try:
            value: object = tomlkit.value(f"{{ {text} }}") if text.strip() else None
        except TOMLKitError:
            value = text  # which the plan's check refuses: dropping it would pulse every cell
        self._error.setText('where: write it like "classify.verdict" = "switching"')
        self._error.setVisible(value is text)
        self._write("where", value)

    def _write_parameters(self) -> None:
        before, self._values = self._values, self.form.values()
        for key in before | self._values:
            if before.get(key) != self._values.get(key):
                self._write(key, self._values.get(key))
