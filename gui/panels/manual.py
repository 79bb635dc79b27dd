"""Reads and single pulses, by hand."""

from PyQt5.QtWidgets import QGroupBox

from arcontrol import Amplitude, Width, param
from arcontrol.frontend import Settings, known_protocols
from gui.forms import Form
from gui.layout import column, fill, row
from gui.state.session import Session
from gui.widgets import button

_LEAST_BUTTON_WIDTH = 60  # pixels, so that all four fit under the map


class ManualPulse(Settings):
    """What the two pulse buttons apply."""

    amplitude: Amplitude = param(1.0, "Magnitude; the button gives the sign.", gt=0)
    width: Width = param(100e-6, "Length of the pulse.")


class ManualPanel(QGroupBox):
    """Each press is a run of the protocol read or pulse, checked and stored like any other."""

    def __init__(self, session: Session) -> None:
        super().__init__("Manual")
        self._session = session
        self._protocols = known_protocols()
        self.form = Form(ManualPulse, self._check)
        self.read = button("Read", self._read, "Read the selected cells")
        self.read_all = button("Read all", self._read_all)
        tip = "Pulse the selected cells"
        self.positive = button("+ Pulse", lambda: self._pulse(sign=1), tip, "pulse")
        self.negative = button("− Pulse", lambda: self._pulse(sign=-1), tip, "pulse")
        buttons = [self.read, self.read_all, self.positive, self.negative]
        for each in buttons:
            each.setMinimumWidth(_LEAST_BUTTON_WIDTH)
        fill(self, column(self.form, row(*buttons)))
        session.changed.connect(self._show_state)
        session.selection_changed.connect(self._show_state)
        self._show_state()

    def _check(self, pulse: ManualPulse) -> None:
        limits = self._session.profile.limits
        limits.check_voltage(pulse.amplitude, "amplitude")
        limits.check_width(pulse.width, "width")

    def _read(self) -> None:
        self._session.measure(self._protocols["read"](), self._session.selection)

    def _read_all(self) -> None:
        self._session.measure(self._protocols["read"](), self._session.profile.cells)

    def _pulse(self, sign: int) -> None:
        pulse = self.form.settings()
        if pulse is None:
            return
        values = {"amplitude": sign * pulse.amplitude, "width": pulse.width}
        self._session.measure(self._protocols["pulse"].load(values), self._session.selection)

    def _show_state(self) -> None:
        session = self._session
        self.read_all.setEnabled(session.ready)
        for each in self.read, self.positive, self.negative:
            each.setEnabled(session.ready and bool(session.selection))
