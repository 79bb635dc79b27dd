"""Rows and columns of widgets, written as they stand on the screen."""

from collections.abc import Iterable
from dataclasses import dataclass

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QBoxLayout, QLayout, QScrollArea, QSplitter, QWidget

# In pixels, and tight, so that the window fits a screen of 1366 × 768.
MARGIN = 6  # around a panel
INNER_MARGIN = 2  # around a part of one
FORM_SPACING = 3  # between the lines of a form
SPACING = 5  # between the items of a row or a column


@dataclass(frozen=True)
class Stretched:
    """An item that takes its share of the room that is left over."""

    widget: QWidget | None


SPACE = Stretched(None)
Item = QWidget | QLayout | Stretched


def row(*items: Item) -> QBoxLayout:
    """From left to right."""
    return _box(QBoxLayout.Direction.LeftToRight, items)


def column(*items: Item) -> QBoxLayout:
    """From top to bottom."""
    return _box(QBoxLayout.Direction.TopToBottom, items)


def fill(widget: QWidget, layout: QLayout, margin: int = MARGIN) -> QWidget:
    """Give the widget this layout, and return it."""
    layout.setContentsMargins(margin, margin, margin, margin)
    widget.setLayout(layout)
    return widget


def scrolling(widget: QWidget) -> QScrollArea:
    """The widget, with scroll bars when it does not fit."""
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setWidget(widget)
    return area


def split(direction: Qt.Orientation, parts: Iterable[QWidget], sizes: Iterable[int]) -> QSplitter:
    """The operator can share the room out anew, but cannot hide a part. `sizes` are in pixels."""
    splitter = QSplitter(direction)
    for part in parts:
        splitter.addWidget(part)
    splitter.setChildrenCollapsible(False)
    splitter.setSizes(sizes)
    return splitter


def _box(direction: QBoxLayout.Direction, items: Iterable[Item]) -> QBoxLayout:
    box = QBoxLayout(direction)
    box.setSpacing(SPACING)
    box.setContentsMargins(0, 0, 0, 0)
    for item in items:
        if isinstance(item, QWidget):
            box.addWidget(item)
        elif isinstance(item, QLayout):
            box.addLayout(item)
        elif item.widget is None:
            box.addStretch(1)
        else:
            box.addWidget(item.widget, stretch=1)
    return box
