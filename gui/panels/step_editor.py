"""Edits one step of a plan in place, leaving its other keys and its comments alone."""

from collections.abc import MutableMapping, Sequence
from functools import partial
from typing import Any

import tomlkit
from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import QComboBox, QFormLayout, QLineEdit, QWidget
from tomlkit.exceptions import TOMLKitError

from arcontrol import Protocol
from gui.forms import Form
from gui.layout import FORM_SPACING, INNER_MARGIN, SPACE, column, fill
from gui.widgets import combo, label

# The keys that are edited as plain text, with what each field shows while it is empty.
_PLACEHOLDERS = {
    "name": "the protocol's",
    "cells": "the plan's",
    "order_by": "such as classify.rank",
    "first": "all",
}
_WHERE_ADVICE = 'where: write it like "classify.verdict" = "switching"'


class StepEditor(QWidget):
    """The keys that choose the step's cells, above the form of its protocol."""

    changed = pyqtSignal()

    def __init__(
        self, step: MutableMapping[str, Any], cls: type[Protocol], conditions: Sequence[str]
    ) -> None:
        """`conditions` are offered for `where`."""
        super().__init__()
        self._step = step
        self.texts = {key: self._new_text(key) for key in _PLACEHOLDERS}
        self.where = self._new_where(conditions)
        self._error = label(_WHERE_ADVICE, "error", wrap=True)
        self._error.hide()
        self.form = Form(cls, listing=cls.listing)
        self.form.set_values(tomlkit.item(step).unwrap())
        self._parameters = self.form.values()  # as they were before the latest edit
        self.form.changed.connect(self._write_parameters)

        keys = QFormLayout()
        keys.setVerticalSpacing(FORM_SPACING)
        keys.addRow("name", self.texts["name"])
        keys.addRow("cells", self.texts["cells"])
        keys.addRow("where", self.where)
        keys.addRow("order_by", self.texts["order_by"])
        keys.addRow("first", self.texts["first"])
        heading = label("Parameters", "heading")
        fill(self, column(keys, self._error, heading, self.form, SPACE), INNER_MARGIN)

    def _new_text(self, key: str) -> QLineEdit:
        edit = QLineEdit(str(self._step.get(key, "")))
        edit.setPlaceholderText(_PLACEHOLDERS[key])
        edit.textChanged.connect(partial(self._write_text, key))
        return edit

    def _new_where(self, conditions: Sequence[str]) -> QComboBox:
        """It holds an inline table without its braces."""
        present = tomlkit.inline_table()
        present.update(self._step.get("where", {}))
        where = combo(["", *conditions])
        where.setEditable(True)
        where.setEditText(present.as_string().strip("{} "))
        where.lineEdit().setCursorPosition(0)
        where.editTextChanged.connect(self._write_where)
        return where

    def _write(self, key: str, value: Any) -> None:
        """An empty value takes the key out."""
        if value is None or value == "":
            self._step.pop(key, None)
        else:
            self._step[key] = value
        self.changed.emit()

    def _write_text(self, key: str, text: str) -> None:
        if key == "first" and text.isdecimal():
            self._write(key, int(text))
        else:
            self._write(key, text)

    def _write_where(self, text: str) -> None:
        self._error.hide()
        if not text.strip():
            self._write("where", None)
            return
        try:
            conditions = tomlkit.value(f"{{ {text} }}")
        except TOMLKitError:
            # As text, which the plan's check refuses. To leave it out would pulse every cell.
            self._write("where", text)
            self._error.show()
        else:
            self._write("where", conditions)

    def _write_parameters(self) -> None:
        """Only those that were edited, so that the others stay as they were written."""
        before = self._parameters
        self._parameters = self.form.values()
        for key in before | self._parameters:
            if before.get(key) != self._parameters.get(key):
                self._write(key, self._parameters.get(key))
