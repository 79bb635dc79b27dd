"""A protocol's values under a name, kept between two starts."""

import json
from collections.abc import Callable
from typing import Any

from PyQt5.QtCore import QSettings, pyqtSignal
from PyQt5.QtWidgets import QWidget

from gui.dialogs import enter
from gui.layout import Stretched, fill, row
from gui.state.offers import Offer
from gui.widgets import button, combo, label, set_items

_DEFAULTS = "Defaults"  # the preset that is always there
_BUTTON_WIDTH = 60  # pixels
Values = dict[str, Any]  # as `Form.values` gives them


class Presets(QWidget):
    """It is of one offer at a time."""

    chosen = pyqtSignal(object)  # Values

    def __init__(self, settings: QSettings, offer: Offer, entered: Callable[[], Values]) -> None:
        """`entered` gives what the form holds."""
        super().__init__()
        self._settings = settings
        self._offer = offer
        self._entered = entered
        self.names = combo()
        self.names.activated.connect(self._use)
        self.save = button("Save…", self._save)
        self.delete = button("Delete", self._delete)
        for each in self.save, self.delete:
            each.setFixedWidth(_BUTTON_WIDTH)
        fill(self, row(label("Preset"), Stretched(self.names), self.save, self.delete), margin=0)

    def turn_to(self, offer: Offer) -> None:
        """List its presets."""
        self._offer = offer
        set_items(self.names, [_DEFAULTS, *self._saved()])

    @property
    def _key(self) -> str:
        return f"presets/{self._offer.name}"

    def _saved(self) -> dict[str, Values]:
        return dict(json.loads(self._settings.value(self._key, "{}")))

    def _store(self, presets: dict[str, Values], chosen: str) -> None:
        self._settings.setValue(self._key, json.dumps(presets))
        set_items(self.names, [_DEFAULTS, *presets])
        self.names.setCurrentText(chosen)

    def _use(self) -> None:
        self.chosen.emit(self._saved().get(self.names.currentText(), self._offer.first_values))

    def _save(self) -> None:
        typed = enter(self, "Save a preset", {"Name": ""})
        if typed and typed["Name"] not in ("", _DEFAULTS):
            self._store(self._saved() | {typed["Name"]: self._entered()}, chosen=typed["Name"])

    def _delete(self) -> None:
        presets = self._saved()
        presets.pop(self.names.currentText(), None)
        self._store(presets, chosen=_DEFAULTS)
