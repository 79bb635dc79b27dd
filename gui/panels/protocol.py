"""Any protocol, on the selected cells, from a form made of its declaration."""

import json
from typing import Any

from PyQt5.QtCore import QSettings
from PyQt5.QtWidgets import QInputDialog, QWidget

from arcontrol.plans.plan import one_step
from gui.forms import Form
from gui.state.session import Session
from gui.widgets import button, column, combo, fill, label, row, scrolling, set_items, set_role
from protocols.core.protocol import Protocol
from protocols.core.registry import known_protocols

_DEFAULTS = "Defaults"


class ProtocolPanel(QWidget):
    def __init__(self, session: Session, settings: QSettings) -> None:
        super().__init__()
        self._session, self._settings = session, settings
        self._classes = known_protocols()
        self._typed: dict[str, dict[str, Any]] = {}  # kept while another protocol is looked at
        self.form = Form(Protocol)
        self.choice, self.presets = combo(self._classes, self._choose), combo()
        self.choice.setMaxVisibleItems(40)
        self.presets.activated.connect(
            lambda: self.form.set_values(self._saved().get(self.presets.currentText(), {}))
        )
        self.about = label(role="hint", wrap=True)
        self.go = button("Run", self._run)
        self._area = scrolling(QWidget())
        presets = row(
            label("Preset"),
            (self.presets, 1),
            button("Save…", self._save),
            button("Delete", self._delete),
        )
        fill(self, column(self.choice, self.about, presets, (self._area, 1), self.go))
        session.changed.connect(self._show_state)
        session.selection_changed.connect(self._show_state)
        session.opened.connect(lambda: self.form.changed.emit())
        self.choice.setCurrentText("form")

    def _choose(self) -> None:
        self._typed[getattr(self.form.cls, "name", "")] = self.form.values()
        cls = self._classes[self.choice.currentText()]
        self.form = Form(cls, lambda protocol: protocol.check_declared(self._session.profile))
        self.form.set_values(self._typed.get(cls.name, {}))
        self.form.changed.connect(self._show_state)
        self._area.setWidget(fill(QWidget(), column(self.form, None), 2))
        self.about.setText(cls.description().split("\n")[0])
        self.about.setToolTip(cls.description())
        set_role(self.go, "pulse" if cls.pulses else "")
        set_items(self.presets, [_DEFAULTS, *self._saved()])
        self._show_state()

    def _run(self) -> None:
        if protocol := self.form.settings():
            cells = self._session.selection
            self._session.start(lambda profile: one_step(protocol, cells, profile))

    def _show_state(self) -> None:
        count = len(self._session.selection)
        self.go.setText(f"Run {self.choice.currentText()} on {count} cell{'s' * (count != 1)}")
        self.go.setEnabled(bool(self.form.settings() and count and self._session.ready))

    def _saved(self) -> dict[str, dict[str, Any]]:
        return dict(json.loads(self._settings.value(f"presets/{self.choice.currentText()}", "{}")))

    def _store(self, saved: dict[str, dict[str, Any]], chosen: str) -> None:
        self._settings.setValue(f"presets/{self.choice.currentText()}", json.dumps(saved))
        set_items(self.presets, [_DEFAULTS, *saved])
        self.presets.setCurrentText(chosen)

    def _save(self) -> None:
        name = QInputDialog.getText(self, "Save a preset", "Name")[0].strip()
        if name not in ("", _DEFAULTS):
            self._store(self._saved() | {name: self.form.values()}, name)

    def _delete(self) -> None:
        self._store(
            {k: v for k, v in self._saved().items() if k != self.presets.currentText()}, _DEFAULTS
        )
