"""The strip along the top: what is connected, how far the run is, Pause and Stop, and the banner."""

import time

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QProgressBar, QShortcut, QWidget

from drivers.base.units import duration
from gui.state.session import Session
from gui.widgets import button, column, fill, label, row


class StatusStrip(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.badge, self.where, self.age = (
            label("EMULATED", "emulated"),
            label(),
            label(role="hint"),
        )
        self.where.setMinimumWidth(1)
        self.bar = QProgressBar()
        self.bar.setRange(0, 1000)
        self.pause = button("Pause", lambda: session.pause(not session.control.paused))
        self.stop = button("Stop (Esc)", session.stop, "Stop before the next job", "stop")
        QShortcut(Qt.Key.Key_Escape, self).activated.connect(session.stop)
        self.text = label(wrap=True)
        self.reconnect = button("Reconnect", session.reconnect)
        self.dismiss = button("Dismiss", lambda: self._say(""))
        self.go_on, self.skip = (
            button("Go on", lambda: session.answer(True), role="pulse"),
            button("Skip this die", lambda: session.answer(False)),
        )
        self.banner = fill(
            QWidget(), row((self.text, 1), self.reconnect, self.go_on, self.skip, self.dismiss), 5
        )
        self.banner.setProperty("role", "banner")
        top = row(self.badge, (self.where, 1), self.age, (self.bar, 1), self.pause, self.stop)
        fill(self, column(top, self.banner), 0)
        session.message.connect(self._say)
        session.changed.connect(self._show_state)
        self._say("")
        self._show_state()

    def refresh(self) -> None:
        session = self._session
        age = time.monotonic() - session.heard if session.heard and session.bench else 0
        self.age.setText(f"last reading {duration(age)} ago" if age > 2 else "")
        if not session.runner:
            self.bar.setValue(0)
            self.bar.setFormat("Working…" if session.busy else "Idle")
            return
        progress, control = session.runner.progress, session.control
        state = (
            "stopping" if control.stopping else "paused" if control.paused else progress.time_left
        )
        state = "looking for the board" if progress.trouble and not control.stopping else state
        self.bar.setValue(round(1000 * progress.fraction))
        self.bar.setFormat(
            ", ".join(
                filter(None, [progress.title, f"{progress.done} of {progress.tasks}", state])
            ).replace("%", "％")
        )

    def _show_state(self) -> None:
        session = self._session
        self.badge.setVisible(session.emulated)
        name = session.file.path.name if session.file else ""
        if session.bench:
            self.where.setText(
                f"{session.bench._connection.port.partition('?')[0]}{' (LOST)' * session.lost}  →  {name}"
            )
        else:
            self.where.setText(f"Not connected. Viewing {name}" if name else "Not connected")
        self.where.setToolTip(str(session.file.path) if session.file else "")
        self.pause.setEnabled(session.runner is not None)
        self.pause.setText("Resume" if session.control.paused else "Pause")
        self.stop.setEnabled(session.busy and session.bench is not None)
        self.reconnect.setVisible(session.lost)
        self.dismiss.setVisible(not (session.lost or session.question))
        for made in self.go_on, self.skip:
            made.setVisible(session.question is not None)
        self.reconnect.setEnabled(not session.busy)

    def _say(self, message: str) -> None:
        self.text.setText(message)
        self.banner.setVisible(bool(message))
