"""Reads and single pulses, by hand."""

from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import QLineEdit, QWidget

from arcontrol import Amplitude, InputError, Volts, Width, param
from arcontrol.frontend import Settings, known_protocols, shown
from gui.dialogs import ask
from gui.layout import Stretched, column, fill, row
from gui.state.consent import GENTLE
from gui.state.session import Session
from gui.widgets import button, clipped_label, label

_LEAST_BUTTON_WIDTH = 56  # pixels, so that all four fit under the map
_LEAST_FIELD_WIDTH = 54  # so that 100 µs is seen whole


class Manual(Settings):
    """What the buttons apply."""

    v_read: Volts = param(0.5, "Read voltage, for every measurement from now on.")
    amplitude: Amplitude = param(GENTLE.volts, "Magnitude; the button gives the sign.", gt=0)
    width: Width = param(GENTLE.width, "Length of the pulse. A bare number is in seconds.")


class ManualPanel(QWidget):
    """Each press is a run of the protocol read or pulse, checked and stored like any other.

    The fields start gently on each chip, whatever the last one took.
    """

    started = pyqtSignal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._protocols = known_protocols()
        self.fields = {name: self._new_field(name) for name in Manual.parameters()}
        self.error = clipped_label(role="error")
        self.read = button("Read", self._read, "Read the selected cells (F5)")
        self.read_all = button("Read all", self._read_all, "Read every cell (Shift+F5)")
        tip = "Pulse the selected cells"
        self.positive = button("+ Pulse", lambda: self._pulse(sign=1), tip, "pulse")
        self.negative = button("− Pulse", lambda: self._pulse(sign=-1), tip, "pulse")
        buttons = [self.read, self.read_all, self.positive, self.negative]
        for each in buttons:
            each.setMinimumWidth(_LEAST_BUTTON_WIDTH)
        v_read, amplitude, width = (Stretched(field) for field in self.fields.values())
        fields = row(label("Read at"), v_read, label("Pulse"), amplitude, label("for"), width)
        fill(self, column(fields, row(*buttons), self.error), margin=0)

        self.fields["v_read"].editingFinished.connect(self._change_read_voltage)
        session.changed.connect(self._show_state)
        session.selection_changed.connect(self._show_state)
        session.opened.connect(lambda: self._write(Manual(), "amplitude", "width"))
        session.described.connect(self._show_read_voltage)
        self._write(Manual(), *self.fields)

    def _new_field(self, name: str) -> QLineEdit:
        field = QLineEdit()
        help_text = Manual.parameters()[name].help
        field.setToolTip(help_text)
        field.setAccessibleName(help_text)
        field.setMinimumWidth(_LEAST_FIELD_WIDTH)
        field.textEdited.connect(self._show_state)
        if name != "v_read":
            field.editingFinished.connect(lambda: self._spell_out(name))
        return field

    def _entered(self, *names: str) -> Manual | None:
        """Of these fields. None if one is wrong; the cause is then shown."""
        try:
            manual = Manual.load({name: self.fields[name].text() for name in names})
            limits = self._session.profile.limits
            if "amplitude" in names:
                limits.check_voltage(manual.amplitude, "amplitude")
            if "width" in names:
                limits.check_width(manual.width, "width")
        except InputError as error:
            self.error.setText(str(error))
            return None
        self.error.setText("")
        return manual

    def _write(self, manual: Manual, *names: str) -> None:
        for name in names:
            self.fields[name].setText(Manual.parameters()[name].text(getattr(manual, name)))
        self._show_state()

    def _spell_out(self, name: str) -> None:
        """So that a bare 5 is seen to be 5 s."""
        manual = self._entered(name)
        if manual:
            self._write(manual, name)

    def _show_read_voltage(self) -> None:
        self._write(Manual(v_read=self._session.profile.v_read), "v_read")

    def _change_read_voltage(self) -> None:
        """A read can switch a cell too, so a higher one is asked about."""
        session = self._session
        field = self.fields["v_read"]
        if not field.isModified():
            return
        field.setModified(False)
        manual = self._entered("v_read")
        if manual is None:
            return
        before = session.profile.v_read
        question = (
            f"Read at {shown(manual.v_read, 'V')} from now on, in place of {shown(before, 'V')}?\n"
            "A read above a cell's threshold switches it."
        )
        agreed = abs(manual.v_read) <= abs(before) or ask(self, question, "Raise it")
        if agreed and session.ready:
            session.read_at(manual.v_read)
        self._show_read_voltage()

    def _read(self) -> None:
        self._session.measure(self._protocols["read"](), self._session.selection)
        self.started.emit()

    def _read_all(self) -> None:
        self._session.measure(self._protocols["read"](), self._session.profile.cells)

    def _pulse(self, sign: int) -> None:
        pulse = self._entered(*self.fields)
        if pulse is None:
            return
        values = {"amplitude": sign * pulse.amplitude, "width": pulse.width}
        self._session.measure(self._protocols["pulse"].load(values), self._session.selection)
        self.started.emit()

    def _show_state(self) -> None:
        session = self._session
        has_cells = session.ready and bool(session.selection)
        sound = self._entered(*self.fields) is not None
        self.fields["v_read"].setReadOnly(not session.ready)
        self.read_all.setEnabled(session.ready)
        self.read.setEnabled(has_cells)
        self.positive.setEnabled(has_cells and sound)
        self.negative.setEnabled(has_cells and sound)
