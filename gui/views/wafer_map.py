"""A wafer's dies, coloured by their share of good cells. Each leads to its own map."""

from collections.abc import Sequence

import numpy as np
from PyQt5.QtCore import QRectF, Qt, pyqtSignal
from PyQt5.QtGui import QColor, QKeyEvent, QMouseEvent, QPainter, QPaintEvent, QPen
from PyQt5.QtWidgets import QWidget

from gui.state.chip import Die
from gui.views.colouring import SCALE
from gui.views.grid_painting import SELECTED
from gui.widgets import html_safe

_HEIGHT = 96  # pixels
_LARGEST_DIE = 32  # pixels
_NOT_REACHED = "#e4e4e4"
_NOT_JUDGED = "#9aa0a6"
_STEPS = {Qt.Key.Key_Left: -1, Qt.Key.Key_Up: -1, Qt.Key.Key_Right: 1, Qt.Key.Key_Down: 1}


class WaferMap(QWidget):
    """x runs to the right and y upwards, as in the report."""

    chosen = pyqtSignal(object)  # a Die that has been reached

    def __init__(self) -> None:
        super().__init__()
        self.dies: Sequence[Die] = ()
        self._shown = ""  # the die whose cells the map has
        self.setFixedHeight(_HEIGHT)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setMouseTracking(True)
        self.setAccessibleName("The wafer's dies")

    def show_dies(self, dies: Sequence[Die], shown: str) -> None:
        """With none, it takes no room."""
        self.dies = dies
        self._shown = shown
        self.setVisible(bool(dies))
        self.update()

    def squares(self) -> dict[Die, QRectF]:
        """In the widget's pixels."""
        if not self.dies:
            return {}
        columns = _lines([die.x for die in self.dies])
        rows = _lines([-die.y for die in self.dies])
        across = max(columns) + 1
        side = min(self.width() / across, self.height() / (max(rows) + 1), _LARGEST_DIE)
        left = (self.width() - across * side) / 2
        places = zip(self.dies, columns, rows, strict=True)
        return {die: QRectF(left + x * side, y * side, side - 1, side - 1) for die, x, y in places}

    def paintEvent(self, a0: QPaintEvent | None) -> None:
        squares = self.squares()
        with QPainter(self) as painter:
            for die, square in squares.items():
                painter.fillRect(square, _colour(die))
            painter.setPen(QPen(QColor(SELECTED), 3 if self.hasFocus() else 2))
            for die, square in squares.items():
                if die.name == self._shown:
                    painter.drawRect(square)

    def mouseMoveEvent(self, a0: QMouseEvent | None) -> None:
        die = self._die_at(a0)
        self.setToolTip(html_safe(_describe(die)) if die else "")

    def mousePressEvent(self, a0: QMouseEvent | None) -> None:
        die = self._die_at(a0)
        if die and die.last_run:
            self.chosen.emit(die)

    def keyPressEvent(self, a0: QKeyEvent | None) -> None:
        """The arrows go through the dies in the order in which they were measured."""
        reached = [die for die in self.dies if die.last_run]
        names = [die.name for die in reached]
        step = _STEPS.get(Qt.Key(a0.key()))
        if step and self._shown in names:
            self.chosen.emit(reached[(names.index(self._shown) + step) % len(reached)])
        else:
            super().keyPressEvent(a0)

    def _die_at(self, event: QMouseEvent | None) -> Die | None:
        under = (die for die, square in self.squares().items() if square.contains(event.pos()))
        return next(under, None)


def _lines(positions: list[float]) -> list[int]:
    """The number of each one's column or row. The pitch is the least gap between two."""
    distinct = np.unique(positions)
    pitch = np.diff(distinct).min() if len(distinct) > 1 else 1.0
    return [round((position - distinct[0]) / pitch) for position in positions]


def _colour(die: Die) -> QColor:
    if die.last_run is None:
        return QColor(_NOT_REACHED)
    if die.good_share is None:
        return QColor(_NOT_JUDGED)
    return QColor(*SCALE[round(die.good_share * (len(SCALE) - 1))].tolist())


def _describe(die: Die) -> str:
    if die.last_run is None:
        return f"{die.name}: not measured"
    if die.good_share is None:
        return die.name
    return f"{die.name}: {die.good_share:.0%} of its cells are good"
