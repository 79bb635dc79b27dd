"""The strip along the top: the state, the progress, Pause and Stop, and a line for messages.

Every part has a fixed place and size, so nothing moves when the state changes.
"""

from typing import NamedTuple

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QProgressBar, QWidget

from arcontrol import Progress, State
from arcontrol.frontend import duration
from gui.layout import INNER_MARGIN, Stretched, column, fill, row
from gui.state.session import Session
from gui.widgets import button, clipped_label, keep_place, label, set_role

_BAR_STEPS = 1000  # finer than the bar's pixels
_LONG_SILENCE = 2  # s with no reading, after which the age of the last is shown
_HOLDING = (State.PAUSING, State.PAUSED)
_LAMP_SIZE = 14  # pixels
_PADDING = 24  # pixels beside the text of a button


class Lamp(NamedTuple):
    """Its words say all that its colour does."""

    text: str
    colour: str


_NO_BOARD = Lamp("No board", "#9aa0a6")
_WORKING = Lamp("Working", "#0b57d0")
_READY = Lamp("Ready", "#188038")
_LOST = Lamp("Board lost", "#b3261e")
_OF_A_RUN = {
    State.RUNNING: Lamp("Running", "#f0a202"),
    State.PAUSING: Lamp("Pausing", "#f0a202"),  # orange, since pulses may still come
    State.PAUSED: Lamp("Paused", "#0b57d0"),
    State.WAITING: Lamp("Waiting for you", "#0b57d0"),
    State.STOPPING: Lamp("Stopping", "#f0a202"),
    State.ENDED: _WORKING,
}
_ANSWERS = {"die": ("Go on", "Skip this die"), "chip": ("Same chip: go on", "Another: stop")}


class StatusStrip(QWidget):
    """It shows the run's state as the engine has it."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._warning = ""  # it stays until it is dismissed, or something else is started
        self._news = ""
        control = session.control
        self.lamp = label()
        self.lamp.setFixedSize(_LAMP_SIZE, _LAMP_SIZE)
        self.state = label(role="heading")
        self.badge = label("EMULATED", "emulated")
        self.where = clipped_label()
        self.bar = QProgressBar()
        self.bar.setRange(0, _BAR_STEPS)
        self.pause = button("Pause", self.pause_or_resume)
        self.stop = button("Stop (Esc)", control.stop, "Stop before the next job", "stop")
        self.stop.setFocusPolicy(Qt.FocusPolicy.TabFocus)

        self.text = clipped_label(lines=2)
        self.text.setAlignment(Qt.AlignmentFlag.AlignVCenter)
        self.reconnect = button("Reconnect", session.reconnect)
        self.go_on = button("Go on", control.go_on, role="pulse")
        self.skip = button("Skip this die", control.skip)
        self.dismiss = button("Dismiss", lambda: self._warn(""))
        # Dismiss has the place of Skip, and not that of the one button here that leads to pulses.
        answers = row(Stretched(self.text), self.go_on, self.skip, self.reconnect, self.dismiss)
        self.banner = fill(QWidget(), answers, INNER_MARGIN)
        self._lay_out()

        session.message.connect(self._warn)
        session.news.connect(self._tell)
        session.changed.connect(self._show_state)
        session.described.connect(self._show_state)
        self._show_state()

    def refresh(self) -> None:
        """Show what changes with time."""
        self._show_lamp()
        self._show_progress()

    def pause_or_resume(self) -> None:
        """Whichever the button says."""
        control = self._session.control
        if control.state in _HOLDING:
            control.resume()
        else:
            control.pause()

    def show_only_the_file(self) -> None:
        """For a window with no board, below the strip of the one that has it."""
        for part in self.lamp, self.state, self.bar, self.pause, self.stop:
            part.hide()

    def _lay_out(self) -> None:
        metrics = self.fontMetrics()
        longest = max(metrics.horizontalAdvance(lamp.text) for lamp in _OF_A_RUN.values())
        self.state.setFixedWidth(longest + _PADDING)
        self.pause.setFixedWidth(metrics.horizontalAdvance("Resume") + _PADDING)
        self.banner.setFixedHeight(self.text.sizeHint().height() + 2 * INNER_MARGIN)
        keep_place(self.badge)
        top = row(
            self.lamp,
            self.state,
            Stretched(self.where),
            self.badge,
            Stretched(self.bar),
            self.pause,
            self.stop,
        )
        fill(self, column(top, self.banner), margin=0)

    def _show_lamp(self) -> None:
        lamp = _lamp(self._session)
        if lamp.text != self.state.text():
            self.state.setText(lamp.text)
            self.lamp.setStyleSheet(
                f"background: {lamp.colour}; border-radius: {_LAMP_SIZE // 2}px"
            )

    def _show_progress(self) -> None:
        session = self._session
        progress = session.control.progress
        text = ""
        fraction = 0.0
        if progress:
            fraction = progress.fraction
            text = _progress_text(progress, session)
        self.bar.setValue(round(_BAR_STEPS * fraction))
        self.bar.setFormat(text.replace("%", "％"))  # the bar would fill in a name's %p or %v

    def _show_state(self) -> None:
        session = self._session
        self.refresh()
        self.badge.setVisible(session.emulated)
        self.where.setText(_where_text(session))
        state = session.control.state
        self.pause.setEnabled(state == State.RUNNING or state in _HOLDING)
        self.pause.setText("Resume" if state in _HOLDING else "Pause")
        self.stop.setEnabled(session.busy and session.bench is not None)
        self.reconnect.setEnabled(not session.busy)
        self._show_message()

    def _warn(self, message: str) -> None:
        self._warning = message
        self._news = ""
        self._show_message()

    def _tell(self, news: str) -> None:
        self._news = news
        self._show_message()

    def _show_message(self) -> None:
        """A question comes before a warning, and that before news."""
        session = self._session
        question = session.control.question
        if question:
            self.text.setText(question.text)
            set_role(self.banner, "question")
            go_on, skip = _ANSWERS[question.about]
            self.go_on.setText(go_on)
            self.skip.setText(skip)
        elif self._warning:
            self.text.setText("\n".join(filter(None, [self._warning, self._news])))
            set_role(self.banner, "warning")
        else:
            self.text.setText(self._news)
            set_role(self.banner, "news" if self._news else "")
        self.go_on.setVisible(question is not None)
        self.skip.setVisible(question is not None)
        self.reconnect.setVisible(session.lost)
        self.dismiss.setVisible(bool(self._warning) and not (session.lost or question))


def _lamp(session: Session) -> Lamp:
    state = session.control.state
    progress = session.control.progress
    if state == State.RUNNING and progress and progress.trouble:
        return _LOST
    if state:
        return _OF_A_RUN[state]
    if session.busy:
        return _WORKING
    if session.lost:
        return _LOST
    if session.bench:
        return _READY
    return _NO_BOARD


def _progress_text(progress: Progress, session: Session) -> str:
    parts = [progress.title]
    if progress.tasks > 1:
        parts.append(f"{progress.done} of {progress.tasks}")
    if session.control.state == State.RUNNING:
        if progress.trouble:
            parts.append("looking for the board")
        elif session.feed.silence > _LONG_SILENCE:
            parts += [progress.time_left, f"last reading {duration(session.feed.silence)} ago"]
        else:
            parts.append(progress.time_left)
    return ", ".join(part for part in parts if part)


def _where_text(session: Session) -> str:
    if session.file is None:
        return ""
    name = session.file.path.name
    if session.chip_name:
        name = f"{session.chip_name}, in {name}"
    if session.bench is None:
        return f"Viewing {name}"
    port, _, _options = session.bench.port.partition("?")
    return f"{name}, on {port}"
