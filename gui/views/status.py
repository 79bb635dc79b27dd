"""The strip along the top: what is connected, how far the run is, Pause, Stop and the banner."""

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QProgressBar, QShortcut, QWidget

from arcontrol import Progress, State
from arcontrol.frontend import duration
from gui.layout import SPACING, Stretched, column, fill, row
from gui.state.session import Session
from gui.widgets import button, clipped_label, label

_BAR_STEPS = 1000  # finer than the bar's pixels
_LONG_SILENCE = 2  # s with no reading, after which the age of the last is shown
_HOLDING = (State.PAUSING, State.PAUSED)


class StatusStrip(QWidget):
    """It shows the run's state as the engine has it."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        control = session.control
        self.badge = label("EMULATED", "emulated")
        self.where = clipped_label()
        self.age = label(role="hint")
        self.bar = QProgressBar()
        self.bar.setRange(0, _BAR_STEPS)
        self.pause = button("Pause", self._pause_or_resume)
        self.stop = button("Stop (Esc)", control.stop, "Stop before the next job", "stop")
        QShortcut(Qt.Key.Key_Escape, self).activated.connect(control.stop)
        top = row(
            self.badge, Stretched(self.where), self.age, Stretched(self.bar), self.pause, self.stop
        )

        self.text = label(wrap=True)
        self.reconnect = button("Reconnect", session.reconnect)
        self.go_on = button("Go on", control.go_on, role="pulse")
        self.skip = button("Skip this die", control.skip)
        self.dismiss = button("Dismiss", lambda: self._say(""))
        banner = row(Stretched(self.text), self.reconnect, self.go_on, self.skip, self.dismiss)
        self.banner = fill(QWidget(), banner, SPACING)
        self.banner.setProperty("role", "banner")

        fill(self, column(top, self.banner), margin=0)
        session.message.connect(self._say)
        session.changed.connect(self._show_state)
        self._say("")
        self._show_state()

    def refresh(self) -> None:
        """Show what changes with time: the progress, and the age of the last reading."""
        self._show_age()
        self._show_progress()

    def _show_age(self) -> None:
        silence = self._session.feed.silence
        if self._session.bench and silence > _LONG_SILENCE:
            self.age.setText(f"last reading {duration(silence)} ago")
        else:
            self.age.setText("")

    def _show_progress(self) -> None:
        state = self._session.control.state
        progress = self._session.control.progress
        if state and progress:
            self.bar.setValue(round(_BAR_STEPS * progress.fraction))
            text = _progress_text(state, progress)
            self.bar.setFormat(text.replace("%", "％"))  # the bar would fill in a name's %p or %v
        elif self._session.busy:
            self.bar.setValue(0)
            self.bar.setFormat("Working…")
        else:
            self.bar.setValue(0)
            self.bar.setFormat("Idle")

    def _show_state(self) -> None:
        session = self._session
        self.badge.setVisible(session.emulated)
        self.where.setText(_where_text(session))
        if session.file:
            self.where.setToolTip(str(session.file.path))

        state = session.control.state
        self.pause.setEnabled(state == State.RUNNING or state in _HOLDING)
        if state in _HOLDING:
            self.pause.setText("Resume")
        else:
            self.pause.setText("Pause")
        self.stop.setEnabled(session.busy and session.bench is not None)

        asking = session.control.question is not None
        self.go_on.setVisible(asking)
        self.skip.setVisible(asking)
        self.reconnect.setVisible(session.lost)
        self.reconnect.setEnabled(not session.busy)
        self.dismiss.setVisible(not (session.lost or asking))

    def _pause_or_resume(self) -> None:
        control = self._session.control
        if control.state in _HOLDING:
            control.resume()
        else:
            control.pause()

    def _say(self, message: str) -> None:
        self.text.setText(message)
        self.banner.setVisible(bool(message))


def _progress_text(state: State, progress: Progress) -> str:
    if state != State.RUNNING:
        outlook = str(state)
    elif progress.trouble:
        outlook = "looking for the board"
    else:
        outlook = progress.time_left
    parts = [progress.title, f"{progress.done} of {progress.tasks}", outlook]
    return ", ".join(part for part in parts if part)


def _where_text(session: Session) -> str:
    if session.file is None:
        return "Not connected"
    name = session.file.path.name
    if session.bench is None:
        return f"Not connected. Viewing {name}"
    port, _, _options = session.bench.port.partition("?")
    if session.lost:
        port += " (LOST)"
    return f"{port}  →  {name}"
