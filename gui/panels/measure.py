"""Any protocol, on the selected cells, from a form made of its declaration."""

import json
from typing import Any

from PyQt5.QtCore import QSettings
from PyQt5.QtWidgets import QInputDialog, QWidget

from arcontrol import Protocol
from arcontrol.frontend import Settings, known_protocols
from gui.forms import Form
from gui.layout import INNER_MARGIN, SPACE, Stretched, column, fill, row, scrolling
from gui.state.session import Session
from gui.widgets import button, combo, counted_cells, label, set_items, set_role

_DEFAULTS = "Defaults"  # the preset that is always there
_FIRST_PROTOCOL = "form"  # a new chip needs it first
_PROTOCOLS_IN_VIEW = 40  # so that the list needs no scrolling
Values = dict[str, Any]  # as `Form.values` gives them


class ProtocolPanel(QWidget):
    """A preset is a protocol's values under a name, kept between two starts."""

    def __init__(self, session: Session, settings: QSettings) -> None:
        super().__init__()
        self._session = session
        self._settings = settings
        self._protocols = known_protocols()
        self._typed: dict[type[Settings], Values] = {}  # kept while another one is looked at
        self.form = Form(Protocol)  # until one is chosen, below
        self.choice = combo(self._protocols, self._choose)
        self.choice.setMaxVisibleItems(_PROTOCOLS_IN_VIEW)
        self.about = label(role="hint", wrap=True)
        self.presets = combo()
        self.presets.activated.connect(self._use_preset)
        self.go = button("Run", self._run)
        self._area = scrolling(QWidget())
        presets = row(
            label("Preset"),
            Stretched(self.presets),
            button("Save…", self._save),
            button("Delete", self._delete),
        )
        fill(self, column(self.choice, self.about, presets, Stretched(self._area), self.go))
        session.changed.connect(self._show_state)
        session.selection_changed.connect(self._show_state)
        session.opened.connect(self._show_state)  # its limits may be others
        self.choice.setCurrentText(_FIRST_PROTOCOL)

    def _choose(self) -> None:
        self._typed[self.form.cls] = self.form.values()
        cls = self._protocols[self.choice.currentText()]
        self.form = Form(cls, self._check)
        self.form.set_values(self._typed.get(cls, {}))
        self.form.changed.connect(self._show_state)
        self._area.setWidget(fill(QWidget(), column(self.form, SPACE), INNER_MARGIN))
        summary, _, _ = cls.description().partition("\n")
        self.about.setText(summary)
        self.about.setToolTip(cls.description())
        role = "pulse" if cls.pulses else ""
        set_role(self.go, role)
        set_items(self.presets, [_DEFAULTS, *self._saved_presets()])
        self._show_state()

    def _check(self, protocol: Protocol) -> None:
        protocol.check_declared(self._session.profile)

    def _run(self) -> None:
        protocol = self.form.settings()
        if protocol is not None:
            self._session.measure(protocol, self._session.selection)

    def _show_state(self) -> None:
        count = len(self._session.selection)
        sound = self.form.settings() is not None
        self.go.setText(f"Run {self.choice.currentText()} on {counted_cells(count)}")
        self.go.setEnabled(sound and count > 0 and self._session.ready)

    # Presets

    @property
    def _presets_key(self) -> str:
        return f"presets/{self.choice.currentText()}"

    def _saved_presets(self) -> dict[str, Values]:
        return dict(json.loads(self._settings.value(self._presets_key, "{}")))

    def _store_presets(self, presets: dict[str, Values], chosen: str) -> None:
        self._settings.setValue(self._presets_key, json.dumps(presets))
        set_items(self.presets, [_DEFAULTS, *presets])
        self.presets.setCurrentText(chosen)

    def _use_preset(self) -> None:
        self.form.set_values(self._saved_presets().get(self.presets.currentText(), {}))

    def _save(self) -> None:
        typed, _ = QInputDialog.getText(self, "Save a preset", "Name")
        name = typed.strip()
        if name in ("", _DEFAULTS):
            return
        presets = self._saved_presets()
        presets[name] = self.form.values()
        self._store_presets(presets, chosen=name)

    def _delete(self) -> None:
        presets = self._saved_presets()
        presets.pop(self.presets.currentText(), None)
        self._store_presets(presets, chosen=_DEFAULTS)
