"""Reads and single pulses, by hand."""

from PyQt5.QtWidgets import QGroupBox

from arcontrol import Amplitude, Width, param
from arcontrol.plans.cells import Cells
from arcontrol.plans.plan import one_step
from drivers.base.settings import Settings
from gui.forms import Form
from gui.state.session import Session
from gui.widgets import button, column, fill, row
from protocols.basic.pulse import PulseCells
from protocols.basic.read import Read
from protocols.core.protocol import Protocol


class ManualPulse(Settings):
    amplitude: Amplitude = param(1.0, "Magnitude; the button gives the sign.", gt=0)
    width: Width = param(100e-6, "Length of the pulse.")


class ManualPanel(QGroupBox):
    def __init__(self, session: Session) -> None:
        super().__init__("Manual")
        self._session = session
        self.form = Form(ManualPulse, self._check)
        self.read = button(
            "Read", lambda: self._start(Read(), session.selection), "Read the selected cells"
        )
        self.read_all = button("Read all", lambda: self._start(Read(), "all"))
        self.positive = button(
            "+ Pulse", lambda: self._pulse(1), "Pulse the selected cells", "pulse"
        )
        self.negative = button(
            "− Pulse", lambda: self._pulse(-1), "Pulse the selected cells", "pulse"
        )
        for made in self.read, self.read_all, self.positive, self.negative:
            made.setMinimumWidth(60)
        fill(self, column(self.form, row(self.read, self.read_all, self.positive, self.negative)))
        session.changed.connect(self._show_state)
        session.selection_changed.connect(self._show_state)
        self._show_state()

    def _check(self, pulse: ManualPulse) -> None:
        self._session.profile.limits.check_voltage(pulse.amplitude, "amplitude")
        self._session.profile.limits.check_width(pulse.width, "width")

    def _pulse(self, sign: int) -> None:
        if pulse := self.form.settings():
            self._start(
                PulseCells(amplitude=sign * pulse.amplitude, width=pulse.width),
                self._session.selection,
            )

    def _start(self, protocol: Protocol, cells: Cells) -> None:
        self._session.start(lambda profile: one_step(protocol, cells, profile))

    def _show_state(self) -> None:
        self.read_all.setEnabled(self._session.ready)
        for made in self.read, self.positive, self.negative:
            made.setEnabled(self._session.ready and bool(self._session.selection))
