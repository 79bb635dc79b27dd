"""Buttons, labels and lists to choose from. Each gets its colours from its role."""

import html
import time
from collections.abc import Callable, Iterable

from PyQt5.QtCore import QEvent, QSize, Qt
from PyQt5.QtGui import QKeyEvent, QMouseEvent, QShowEvent, QWheelEvent
from PyQt5.QtWidgets import QApplication, QComboBox, QLabel, QPushButton, QWidget

STYLE = """
QPushButton[role="pulse"]:enabled { background: #f0a202; color: black; font-weight: bold; }
QPushButton[role="stop"]:enabled { background: #b3261e; color: white; font-weight: bold; }
QPushButton[role="start"]:enabled { background: #0b57d0; color: white; font-weight: bold; }
QLabel[role="error"] { color: #b3261e; }
QLabel[role="hint"] { color: #5f6368; }
QLabel[role="heading"] { font-weight: bold; }
QLabel[role="legend"] { background: white; color: #202124; padding: 2px 8px; }
QLabel[role="title"] { font-size: 14pt; font-weight: bold; }
QLabel[role="large"] { font-size: 19pt; font-weight: bold; }
QLabel[role="emulated"] { background: #6a3d9a; color: white; font-weight: bold; padding: 3px 8px; }
QWidget[role="warning"], QWidget[role="warning"] QLabel { background: #fde7e5; color: #7a1610; }
QWidget[role="question"], QWidget[role="question"] QLabel { background: #fff3c4; color: #3d3000; }
QWidget[role="news"], QWidget[role="news"] QLabel { background: #e6eefa; color: #10264d; }
QFrame[role="card"] { background: palette(base); border: 1px solid palette(mid); }
"""
# s for which a button that pulses is deaf, after it has appeared, been enabled or been pressed.
# A click that comes sooner was meant for what was there before, or is the second of a double click.
ARMING = 0.6
_PRESSING_KEYS = (Qt.Key.Key_Space, Qt.Key.Key_Return, Qt.Key.Key_Enter)
_BUTTON_PADDING = 10  # pixels
_BROWSE_WIDTH = 28  # pixels; it holds only three dots
_LEAST_WIDTH = 60  # pixels of a combo box that is squeezed
Action = Callable[[], object]


class Button(QPushButton):
    """One with the role "pulse" takes only a press that was meant for it.

    When one is disabled, Qt would hand its focus on to the next field, where a key that was meant
    for the button would change a voltage. This one keeps it for itself until it is enabled again.
    """

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._deaf_since = time.monotonic()
        self._had_focus = False
        self.setFixedHeight(self.fontMetrics().height() + _BUTTON_PADDING)  # whatever its role
        self.clicked.connect(self._disarm)

    @property
    def armed(self) -> bool:
        """Whether it would take a press now."""
        return self.property("role") != "pulse" or time.monotonic() - self._deaf_since >= ARMING

    def setEnabled(self, enabled: bool) -> None:
        if not enabled and self.hasFocus():
            self._had_focus = True
            self.clearFocus()
        super().setEnabled(enabled)
        if enabled and self._had_focus:
            self._had_focus = False
            if QApplication.focusWidget() is None:
                self.setFocus()

    def showEvent(self, a0: QShowEvent | None) -> None:
        self._disarm()
        super().showEvent(a0)

    def changeEvent(self, e: QEvent | None) -> None:
        if e.type() == QEvent.Type.EnabledChange:
            self._disarm()
        super().changeEvent(e)

    def mousePressEvent(self, e: QMouseEvent | None) -> None:
        if self.armed:
            super().mousePressEvent(e)

    def mouseDoubleClickEvent(self, a0: QMouseEvent | None) -> None:
        """The system's time for a double click may be set longer than ours."""
        if self.property("role") != "pulse":
            super().mouseDoubleClickEvent(a0)

    def keyPressEvent(self, a0: QKeyEvent | None) -> None:
        """Enter presses it as Space does, and a key that is held down presses it once."""
        if Qt.Key(a0.key()) not in _PRESSING_KEYS:
            super().keyPressEvent(a0)
        elif not a0.isAutoRepeat():
            self.press()

    def press(self) -> None:
        """For a menu's entry or a shortcut, which must not get round any of this."""
        out_of_sight = self.property("role") == "pulse" and not self.isVisible()
        if self.armed and not out_of_sight:
            self.click()

    def _disarm(self) -> None:
        self._deaf_since = time.monotonic()


def button(text: str, action: Action | None = None, tip: str = "", role: str = "") -> Button:
    """One that pulses must have the role "pulse"."""
    made = Button(text)
    made.setToolTip(tip)
    made.setProperty("role", role)
    made.setAutoDefault(False)
    if action:
        made.clicked.connect(slot(action))
    return made


def browse_button(action: Action) -> Button:
    """The small one beside a field for a path."""
    made = button("…", action, "Browse")
    made.setFixedWidth(_BROWSE_WIDTH)
    return made


def label(text: str = "", role: str = "", wrap: bool = False) -> QLabel:
    """Its text is never taken for HTML, since names come from users' files."""
    made = QLabel(text)
    made.setTextFormat(Qt.TextFormat.PlainText)
    made.setProperty("role", role)
    made.setWordWrap(wrap)
    return made


def clipped_label(text: str = "", role: str = "", lines: int = 1) -> QLabel:
    """It has room for so many lines, whatever its text, so that nothing around it ever moves."""
    made = _Clipped(text, lines)
    made.setTextFormat(Qt.TextFormat.PlainText)
    made.setProperty("role", role)
    made.setSizePolicy(made.sizePolicy().Ignored, made.sizePolicy().Fixed)
    if lines > 1:
        made.setWordWrap(True)
        made.setAlignment(Qt.AlignmentFlag.AlignTop)
    return made


def combo(items: Iterable[str] = (), action: Action | None = None, tip: str = "") -> QComboBox:
    """One that can shrink, and that the mouse wheel does not change in passing."""
    made = _Combo()
    made.addItems(items)
    made.setToolTip(tip)
    made.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    made.setMinimumWidth(_LEAST_WIDTH)
    if action:
        made.currentIndexChanged.connect(slot(action))
    return made


def set_items(box: QComboBox, items: list[str]) -> None:
    """Keep the choice, if it is still there."""
    present = [box.itemText(number) for number in range(box.count())]
    if items == present:
        return
    chosen = box.currentText()
    box.blockSignals(True)
    box.clear()
    box.addItems(items)
    box.setCurrentText(chosen)
    box.blockSignals(False)


def set_role(widget: QWidget, role: str) -> None:
    """Change the colours of one that is already shown, and of its labels."""
    if widget.property("role") == role:
        return
    widget.setProperty("role", role)
    for each in widget, *widget.findChildren(QLabel):
        each.style().polish(each)
    widget.update()


def keep_place(widget: QWidget) -> None:
    """While it is hidden, its room stays free."""
    policy = widget.sizePolicy()
    policy.setRetainSizeWhenHidden(True)
    widget.setSizePolicy(policy)


def counted(count: int, thing: str = "cell") -> str:
    """For a label: 1 cell, 2 cells."""
    if count == 1:
        return f"1 {thing}"
    return f"{count:,} {thing}s"


def escaped(text: str) -> str:
    """For a button or a menu, which would take & for the mark of a shortcut."""
    return text.replace("&", "&&")


def slot(action: Action) -> Callable[[], None]:
    """It takes none of a signal's arguments, and returns nothing."""

    def call() -> None:
        action()

    return call


class _Clipped(QLabel):
    """The whole of a text that may be cut off is in its tooltip."""

    def __init__(self, text: str, lines: int) -> None:
        super().__init__(text)
        self._lines = lines

    def sizeHint(self) -> QSize:
        return QSize(0, self._lines * self.fontMetrics().lineSpacing() + 1)

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint()

    def heightForWidth(self, a0: int) -> int:
        return self.sizeHint().height()

    def setText(self, a0: str | None) -> None:
        if a0 != self.text():
            super().setText(a0)
            if self.textFormat() == Qt.TextFormat.PlainText:
                self.setToolTip(html_safe(a0 or ""))


def html_safe(text: str) -> str:
    """For a tooltip, which Qt would take for HTML if it looked like that. It also wraps then."""
    if not text:
        return ""
    lines = html.escape(text).replace("\n", "<br>")
    return f"<p>{lines}</p>"


class _Combo(QComboBox):
    def wheelEvent(self, e: QWheelEvent | None) -> None:
        e.ignore()
