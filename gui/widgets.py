"""Buttons, labels and lists to choose from. Each gets its colours from its role."""

from collections.abc import Callable, Iterable

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QWheelEvent
from PyQt5.QtWidgets import QComboBox, QLabel, QPushButton, QWidget

STYLE = """
QPushButton[role="pulse"]:enabled { background: #f0a202; color: black; font-weight: bold; }
QPushButton[role="stop"]:enabled { background: #b3261e; color: white; font-weight: bold; }
QLabel[role="error"] { color: #b3261e; }
QLabel[role="hint"] { color: #5f6368; }
QLabel[role="heading"] { font-weight: bold; }
QLabel[role="emulated"] { background: #6a3d9a; color: white; font-weight: bold; padding: 3px 8px; }
QWidget[role="banner"], QWidget[role="banner"] QLabel { background: #fde7e5; color: #7a1610; }
"""
_BROWSE_WIDTH = 28  # pixels; it holds only three dots
_LEAST_LETTERS = 7  # that a combo box still shows when it is squeezed
Action = Callable[[], object]


def button(text: str, action: Action, tip: str = "", role: str = "") -> QPushButton:
    """One that pulses must have the role "pulse"."""
    made = QPushButton(text)
    made.setToolTip(tip)
    made.setProperty("role", role)
    made.clicked.connect(_slot(action))
    return made


def browse_button(action: Action) -> QPushButton:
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


def clipped_label(text: str = "", role: str = "") -> QLabel:
    """A long text is cut off, and does not widen the window."""
    made = label(text, role)
    made.setMinimumWidth(1)
    return made


def combo(items: Iterable[str] = (), action: Action | None = None, tip: str = "") -> QComboBox:
    """One that can shrink, and that the mouse wheel does not change in passing."""
    made = _Combo()
    made.addItems(items)
    made.setToolTip(tip)
    made.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    made.setMinimumContentsLength(_LEAST_LETTERS)
    if action:
        made.currentIndexChanged.connect(_slot(action))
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
    """Change the colours of one that is already shown."""
    widget.setProperty("role", role)
    widget.style().polish(widget)


def counted_cells(count: int) -> str:
    """For a label: 1 cell, 2 cells."""
    if count == 1:
        return "1 cell"
    return f"{count} cells"


class _Combo(QComboBox):
    def wheelEvent(self, e: QWheelEvent | None) -> None:
        e.ignore()


def _slot(action: Action) -> Callable[[], None]:
    """It takes none of the signal's arguments, and returns nothing."""

    def slot() -> None:
        action()

    return slot
