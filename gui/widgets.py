"""Small pieces that the panels share, and the window's colours."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from PyQt5.QtCore import QObject, Qt
from PyQt5.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFileDialog,
    QLabel,
    QLayout,
    QMessageBox,
    QPushButton,
    QScrollArea,
    QWidget,
)

from drivers.base.errors import InputError

STYLE = """
QPushButton[role="pulse"]:enabled { background: #f0a202; color: black; font-weight: bold; }
QPushButton[role="stop"]:enabled { background: #b3261e; color: white; font-weight: bold; }
QLabel[role="error"] { color: #b3261e; }
QLabel[role="hint"] { color: #5f6368; }
QLabel[role="heading"] { font-weight: bold; }
QLabel[role="emulated"] { background: #6a3d9a; color: white; font-weight: bold; padding: 3px 8px; }
QWidget[role="banner"], QWidget[role="banner"] QLabel { background: #fde7e5; color: #7a1610; }
"""


def button(text: str, action: Callable[[], object], tip: str = "", role: str = "") -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tip)
    made.setProperty("role", role)
    made.clicked.connect(lambda: ignore(action()))
    return made


def ignore(_: object) -> None:
    """A slot must return nothing."""


def set_role(widget: QWidget, role: str) -> None:
    widget.setProperty("role", role)
    widget.style().polish(widget)


def label(text: str = "", role: str = "", wrap: bool = False) -> QLabel:
    made = QLabel(text)
    made.setTextFormat(Qt.TextFormat.PlainText)  # names come from users' files
    made.setProperty("role", role)
    made.setWordWrap(wrap)
    return made


def combo(
    items: Iterable[str] = (), action: Callable[[], object] | None = None, tip: str = ""
) -> QComboBox:
    """One that can shrink, and that the mouse wheel does not change in passing."""
    made = _Combo()
    made.addItems(items)
    made.setToolTip(tip)
    made.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    made.setMinimumContentsLength(7)
    if action:
        made.currentIndexChanged.connect(lambda: ignore(action()))
    return made


class _Combo(QComboBox):
    def wheelEvent(self, e: object) -> None:
        getattr(e, "ignore")()  # noqa: B009


def set_items(box: QComboBox, items: list[str]) -> None:
    """Keep the choice, if it is still there."""
    if items != [box.itemText(n) for n in range(box.count())]:
        chosen = box.currentText()
        box.blockSignals(True)
        box.clear()
        box.addItems(items)
        box.setCurrentText(chosen)
        box.blockSignals(False)


Item = QWidget | QLayout | tuple[QWidget | QLayout, int] | None


def row(*items: Item) -> QBoxLayout:
    """An item may come with its stretch; None is empty space."""
    return _box(QBoxLayout.Direction.LeftToRight, items)


def column(*items: Item) -> QBoxLayout:
    return _box(QBoxLayout.Direction.TopToBottom, items)


def _box(direction: QBoxLayout.Direction, items: Iterable[Item]) -> QBoxLayout:
    box = QBoxLayout(direction)
    box.setSpacing(5)
    box.setContentsMargins(0, 0, 0, 0)
    for item in items:
        thing, stretch = item if isinstance(item, tuple) else (item, 0)
        if thing is None:
            box.addStretch(1)
        elif isinstance(thing, QLayout):
            box.addLayout(thing, stretch)
        else:
            box.addWidget(thing, stretch)
    return box


def fill(widget: QWidget, layout: QLayout, margin: int = 6) -> QWidget:
    layout.setContentsMargins(margin, margin, margin, margin)
    widget.setLayout(layout)
    return widget


def scrolling(widget: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setWidget(widget)
    return area


def ask(parent: QWidget, question: str, verb: str, role: str = "") -> bool:
    """Cancel is the default, so that a stray Enter does nothing."""
    box = QMessageBox(
        QMessageBox.Icon.Question, "arcontrol", question, QMessageBox.StandardButton.Cancel, parent
    )
    box.setTextFormat(Qt.TextFormat.PlainText)
    yes: QObject | None = box.addButton(verb, QMessageBox.ButtonRole.AcceptRole)
    yes.setProperty("role", role)
    box.setDefaultButton(QMessageBox.StandardButton.Cancel)
    box.exec()
    return box.clickedButton() is yes


def choose_file(
    parent: QWidget, title: str, kinds: str = "", save_as: Path | str = ""
) -> Path | None:
    """With `save_as`, a file to write, which gets that suggestion's ending if it has none."""
    if not save_as:
        name = QFileDialog.getOpenFileName(parent, title, "", kinds)[0]
        return Path(name) if name else None
    dialog = QFileDialog(parent, title, str(save_as), kinds)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(Path(save_as).suffix)
    return Path(dialog.selectedFiles()[0]) if dialog.exec() else None


@contextmanager
def reporting(say: Callable[[str], object]) -> Iterator[None]:
    """Bad input, or a file that cannot be written, becomes a message."""
    try:
        yield
    except (InputError, OSError) as error:
        say(str(error))
