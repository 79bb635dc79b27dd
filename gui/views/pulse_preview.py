"""Before a measurement: its pulses on an emulated cell, its highest voltage and its duration."""

from collections.abc import Callable
from functools import partial

import numpy as np
from PyQt5.QtCore import QLineF, QRectF, Qt, QTimer
from PyQt5.QtGui import QColor, QPainter, QPaintEvent, QShowEvent
from PyQt5.QtWidgets import QWidget

from arcontrol import InputError
from arcontrol.frontend import COLOURS, Plan, Preview, Profile, duration, preview, shown
from gui.layout import Stretched, column, fill, row
from gui.state.session import Session
from gui.views.recording import RecordingDialog
from gui.widgets import button, clipped_label, set_role

_TYPING = 250  # ms after the last change, before the preview is made again
_PLOT_HEIGHT = 64  # pixels
_SIDE = 52  # pixels at the left, for the voltages
_EDGE = 3  # pixels around the pulses
MakePlan = Callable[[Profile], Plan]


class PulsePreview(QWidget):
    """`shown` is the preview of the latest plan, once that has been made."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._make_plan: MakePlan | None = None
        self._due = False
        self.shown: Preview | None = None
        self.plot = _Stems()
        self.text = clipped_label(lines=2)
        self.look = button("Look…", self._look, "What the recording is understood to be")
        self.look.hide()
        fill(self, column(self.plot, row(Stretched(self.text), self.look)), margin=0)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._work_it_out)
        session.changed.connect(self._when_due)

    def show_plan(self, make_plan: MakePlan | None) -> None:
        """None, while the form has an error. What was shown goes at once, since it is now wrong."""
        self._make_plan = make_plan
        self._due = make_plan is not None
        self._take(make_plan, "")
        self._when_due()

    def showEvent(self, a0: QShowEvent | None) -> None:
        self._when_due()

    def _look(self) -> None:
        if self.shown:
            RecordingDialog(self, self.shown).show()

    def _when_due(self) -> None:
        if self._due:
            self._timer.start(_TYPING)

    def _work_it_out(self) -> None:
        """Not during a run, which needs the computer more."""
        session = self._session
        make_plan = self._make_plan
        if make_plan and not session.busy and self.isVisible():
            self._due = False
            work = partial(_preview_or_error, make_plan, session.profile)
            session.errands.submit(work, partial(self._take, make_plan))

    def _take(self, make_plan: MakePlan | None, outcome: Preview | str) -> None:
        if make_plan is not self._make_plan:  # the form has changed meanwhile
            return
        self.shown = None if isinstance(outcome, str) else outcome
        self.plot.show_pulses(self.shown)
        self.text.setText(outcome if isinstance(outcome, str) else _bounds_text(outcome))
        self.look.setVisible(bool(self.shown and self.shown.recording))
        set_role(self.text, "" if self.shown else "error")


def _preview_or_error(make_plan: MakePlan, profile: Profile) -> Preview | str:
    try:
        return preview(make_plan(profile), profile)
    except InputError as error:
        return str(error)


def _bounds_text(bounds: Preview) -> str:
    voltage = "No pulses."
    if bounds.highest_voltage:
        voltage = f"Never above {shown(bounds.highest_voltage, 'V')}."
    if bounds.most_seconds is None:
        return f"{voltage} Its duration is not known beforehand."
    most = duration(bounds.most_seconds)
    if bounds.usual_seconds is None or duration(bounds.usual_seconds) == most:
        return f"{voltage} It takes at most {most}."
    if bounds.usual_seconds > bounds.most_seconds:
        return f"{voltage} It takes about {duration(bounds.usual_seconds)}."
    return f"{voltage} It takes about {duration(bounds.usual_seconds)}, and at most {most}."


class _Stems(QWidget):
    """Each pulse at its time, with its height and its width."""

    def __init__(self) -> None:
        super().__init__()
        self._pulses: Preview | None = None
        self.setFixedHeight(_PLOT_HEIGHT)
        self.setToolTip("The pulses that one emulated cell got. A real cell may get others.")

    def show_pulses(self, pulses: Preview | None) -> None:
        self._pulses = pulses
        self.update()

    def paintEvent(self, a0: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), self.palette().base())
            if self._pulses is not None and len(self._pulses.times):
                self._paint(painter, self._pulses)

    def _paint(self, painter: QPainter, pulses: Preview) -> None:
        low = min(float(pulses.amplitudes.min()), 0.0)
        high = max(float(pulses.amplitudes.max()), 0.0)
        seconds = float((pulses.times + pulses.widths).max())
        whole = QRectF(self.rect()).adjusted(_EDGE, _EDGE, -_EDGE, -_EDGE)
        area = whole.adjusted(_SIDE, 0, 0, -painter.fontMetrics().height())

        def y_of(volts: float) -> float:
            return area.top() + area.height() * (high - volts) / ((high - low) or 1)

        lefts = area.left() + area.width() * pulses.times / seconds
        widths = np.maximum(area.width() * pulses.widths / seconds, 1)
        for left, width, volts in zip(lefts, widths, pulses.amplitudes, strict=True):
            bar = QRectF(left, y_of(0), width, y_of(volts) - y_of(0)).normalized()
            painter.fillRect(bar, QColor(COLOURS[0]))
        painter.drawLine(QLineF(area.left(), y_of(0), area.right(), y_of(0)))

        top, bottom = Qt.AlignmentFlag.AlignTop, Qt.AlignmentFlag.AlignBottom
        side = QRectF(whole.left(), area.top(), _SIDE, area.height())
        painter.drawText(side, top, shown(round(high, 2), "V"))
        painter.drawText(side, bottom, shown(round(low, 2), "V"))
        span = shown(float(f"{seconds:.2g}"), "s")
        caption = span if pulses.whole else f"the first {span}"
        painter.drawText(
            whole, bottom | Qt.AlignmentFlag.AlignRight, f"One emulated cell, {caption}"
        )
