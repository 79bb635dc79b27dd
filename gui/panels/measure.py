"""Any measurement, on the selected cells, from a form made of its declaration."""

import json
from functools import partial

from PyQt5.QtCore import QSettings, Qt, pyqtSignal
from PyQt5.QtWidgets import QWidget

from arcontrol import Protocol
from arcontrol.frontend import Settings
from gui.forms import Form
from gui.layout import INNER_MARGIN, SPACE, Stretched, column, fill, scrolling, split
from gui.panels.offer_list import OfferList
from gui.panels.presets import Presets, Values
from gui.state.offers import SCREEN, offers, plan_for
from gui.state.session import Session
from gui.views.pulse_preview import MakePlan, PulsePreview
from gui.widgets import button, counted, escaped, html_safe, label, set_role

_FIRST_HEIGHTS = (160, 260)  # pixels of the list, and of the form
_LEAST_FORM_HEIGHT = 50


class MeasurePanel(QWidget):
    """What was typed for each measurement is kept, also between two starts."""

    started = pyqtSignal()

    def __init__(self, session: Session, settings: QSettings) -> None:
        super().__init__()
        self._session = session
        self._settings = settings
        self._offers = offers()
        self.offer = self._offers[SCREEN]
        self.form = Form(self.offer.form)  # until one is chosen, below
        self.choice = OfferList(self._offers)
        self.presets = Presets(settings, self.offer, lambda: self.form.values())
        self.preview = PulsePreview(session)
        self.go = button("Run", self._run)
        self._area = scrolling(QWidget())
        self._area.setMinimumHeight(_LEAST_FORM_HEIGHT)
        self.splitter = split(Qt.Orientation.Vertical, [self.choice, self._area], _FIRST_HEIGHTS)
        fill(self, column(Stretched(self.splitter), self.presets, self.preview, self.go))

        self.choice.chosen.connect(self._choose)
        self.choice.accepted.connect(lambda: self.form.focus_first())
        self.presets.chosen.connect(lambda values: self.form.set_values(values))
        session.changed.connect(self._show_state)
        session.selection_changed.connect(self._on_change)
        session.described.connect(self._on_change)  # its limits may be others
        last = settings.value("measurement", SCREEN)
        self.choice.choose(last if last in self._offers else SCREEN)

    def take_settings(self, protocol: Protocol) -> None:
        """Choose this protocol, and fill its form in."""
        if protocol.name not in self._offers:
            self._session.message.emit(f"{protocol.name} is a plan's own protocol, with no form")
            return
        self.choice.choose(protocol.name)
        self.form.set_values(protocol.model_dump())

    def _choose(self, name: str) -> None:
        offer = self._offers[name]
        self.offer = offer
        self._settings.setValue("measurement", name)
        self.form = Form(offer.form, self._check, offer.listing)
        self.form.set_values(self._typed())
        self.form.changed.connect(self._on_edit)
        summary, _, _ = offer.about.partition("\n")
        about = label(summary, "hint", wrap=True)
        about.setToolTip(html_safe(offer.about))
        parts = column(label(offer.title, "heading", wrap=True), about, self.form, SPACE)
        self._area.setWidget(fill(QWidget(), parts, INNER_MARGIN))
        self.form.put_in_tab_order_after(self.choice.list)
        set_role(self.go, "pulse" if offer.pulses else "")
        self.presets.turn_to(offer)
        self._on_change()

    def _typed(self) -> Values:
        stored = self._settings.value(f"typed/{self.offer.name}")
        return dict(json.loads(stored)) if stored else self.offer.first_values

    def _check(self, settings: Settings) -> None:
        if isinstance(settings, Protocol):
            settings.check_declared(self._session.profile)

    def _plan(self) -> MakePlan | None:
        """None if the form has an error, or no cell is selected."""
        settings = self.form.settings()
        if settings is None or not self._session.selection:
            return None
        return partial(plan_for, settings, self._session.selection)

    def _run(self) -> None:
        make_plan = self._plan()
        if make_plan:
            self._session.start(make_plan)
            self.started.emit()

    def _on_edit(self) -> None:
        self._settings.setValue(f"typed/{self.offer.name}", json.dumps(self.form.values()))
        self._on_change()

    def _on_change(self) -> None:
        self.preview.show_plan(self._plan())
        self._show_state()

    def _show_state(self) -> None:
        cells = self._session.selection
        whom = str(cells[0]) if len(cells) == 1 else counted(len(cells))
        self.go.setText(escaped(f"Run {self.offer.name} on {whom}"))
        self.go.setEnabled(self.form.sound and bool(cells) and self._session.ready)
