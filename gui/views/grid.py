"""The array as a grid of colours, with selection by mouse and keyboard."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from PyQt5.QtCore import QEvent, QLineF, QPoint, QRectF, Qt, pyqtSignal
from PyQt5.QtGui import (
    QColor,
    QImage,
    QKeyEvent,
    QKeySequence,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QPen,
)
from PyQt5.QtWidgets import QWidget

from drivers.board import Cell
from gui.views.colouring import SCALE, Colouring, by_number

_ARROWS = {
    Qt.Key.Key_Left: (0, -1),
    Qt.Key.Key_Right: (0, 1),
    Qt.Key.Key_Up: (-1, 0),
    Qt.Key.Key_Down: (1, 0),
}
_CENTRE = Qt.AlignmentFlag.AlignCenter
_SIDE = 24  # pixels for the lines' numbers


class Grid(QWidget):
    """Word lines run down, and bit lines across."""

    selected = pyqtSignal(list)
    hovered = pyqtSignal(object)  # a Cell, or None

    def __init__(self) -> None:
        super().__init__()
        self.words = self.bits = 32
        self.colouring: Colouring = by_number(np.full((32, 32), np.nan), "")
        self.active: Sequence[Cell] = ()  # being measured
        self._selection: list[Cell] = []
        self._outline: list[QLineF] = []
        self._anchor = self._cursor = Cell(1, 1)
        self._kept: list[Cell] = []
        self._dragging = False
        self.setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setMinimumSize(230, 280)

    def show_selection(self, cells: Sequence[Cell]) -> None:
        self._selection, inside = list(cells), set(cells)
        self._outline = [
            QLineF(b - 1 + (db > 0), w - 1 + (dw > 0), b - (db < 0), w - (dw < 0))
            for w, b in cells
            for dw, db in _ARROWS.values()
            if (w + dw, b + db) not in inside
        ]
        self.update()

    def centre_of(self, cell: Cell) -> QPoint:
        size = self._cell_size()
        return QPoint(
            round(_SIDE + (cell.bit - 0.5) * size), round(_SIDE + (cell.word - 0.5) * size)
        )

    def mousePressEvent(self, a0: QMouseEvent | None) -> None:
        if a0 and (cell := self._cell_at(a0.pos())):
            adding = bool(a0.modifiers() & Qt.KeyboardModifier.ControlModifier)
            self._dragging = not (adding and cell in self._selection)
            if self._dragging:
                self._kept = self._selection if adding else []
                self._move_to(cell, extend=bool(a0.modifiers() & Qt.KeyboardModifier.ShiftModifier))
            else:
                self.selected.emit([other for other in self._selection if other != cell])

    def mouseMoveEvent(self, a0: QMouseEvent | None) -> None:
        cell = self._cell_at(a0.pos())
        if cell and self._dragging and cell != self._cursor:
            self._move_to(cell, extend=True)
        self.hovered.emit(cell)

    def mouseReleaseEvent(self, a0: QMouseEvent | None) -> None:
        self._dragging = False

    def leaveEvent(self, a0: QEvent | None) -> None:
        self.hovered.emit(None)

    def keyPressEvent(self, a0: QKeyEvent | None) -> None:
        if a0.matches(QKeySequence.StandardKey.SelectAll):
            self.selected.emit(_block(Cell(1, 1), Cell(self.words, self.bits)))
        elif move := _ARROWS.get(Qt.Key(a0.key())):
            word, bit = np.clip(np.add(self._cursor, move), 1, (self.words, self.bits)).tolist()
            self._kept = []
            self._move_to(
                Cell(word, bit), extend=bool(a0.modifiers() & Qt.KeyboardModifier.ShiftModifier)
            )
            self.hovered.emit(self._cursor)
        else:
            super().keyPressEvent(a0)

    def paintEvent(self, a0: QPaintEvent | None) -> None:
        size = self._cell_size()
        with QPainter(self) as painter:
            painter.drawText(QRectF(0, 0, _SIDE + 4, _SIDE - 6), _CENTRE, "w\\b")
            for n in range(1, 33):
                middle = _SIDE + (n - 0.5) * size
                if n <= self.bits and (size > 20 or n % 4 == 0):
                    painter.drawText(QRectF(middle - 12, 4, 24, _SIDE - 4), _CENTRE, str(n))
                if n <= self.words and (size > 20 or n % 4 == 0):
                    painter.drawText(QRectF(0, middle - 10, _SIDE, 20), _CENTRE, str(n))
            self._paint_key(
                painter, QRectF(_SIDE, _SIDE + self.words * size + 8, self.width() - _SIDE - 6, 10)
            )
            painter.translate(_SIDE, _SIDE)
            painter.scale(size, size)
            painter.drawImage(
                QRectF(0, 0, self.bits, self.words),
                _image(self.colouring.rgb[: self.words, : self.bits]),
            )
            marks = [QRectF(bit - 1, word - 1, 1, 1) for word, bit in self.active]
            for colour, width in ("white", 4), ("black", 2):  # two tones show on any colour
                painter.setPen(QPen(QColor(colour), width / size))
                painter.drawLines(self._outline)
            painter.setPen(QPen(QColor("#ff1744"), 3 / size))
            for mark in marks[:32]:
                painter.drawRect(mark)

    def _paint_key(self, painter: QPainter, bar: QRectF) -> None:
        metrics = self.fontMetrics()
        if ticks := self.colouring.ticks:
            painter.drawImage(bar, _image(SCALE[None]))
            sides = (
                Qt.AlignmentFlag.AlignLeft,
                Qt.AlignmentFlag.AlignHCenter,
                Qt.AlignmentFlag.AlignRight,
            )
            for text, side in zip(ticks, sides, strict=True):
                painter.drawText(bar.adjusted(0, 12, 0, 12 + metrics.height()), side, text)
        x, y = 4.0, bar.top()
        for name, colour in list(self.colouring.legend.items())[:12]:
            width = metrics.horizontalAdvance(name) + 22
            if x + width > self.width():
                x, y = 4.0, y + metrics.height()
            painter.fillRect(QRectF(x, y + 2, 10, 10), QColor(colour))
            painter.drawText(QRectF(x + 13, y - 1, width, metrics.height()), 0, name)
            x += width

    def _cell_size(self) -> float:
        key = 3 * self.fontMetrics().height() + 8
        return min(
            (self.width() - _SIDE - 6) / self.bits, (self.height() - _SIDE - key) / self.words
        )

    def _cell_at(self, point: QPoint) -> Cell | None:
        word, bit = (int((v - _SIDE) // self._cell_size()) + 1 for v in (point.y(), point.x()))
        return Cell(word, bit) if 1 <= word <= self.words and 1 <= bit <= self.bits else None

    def _move_to(self, cell: Cell, extend: bool) -> None:
        self._cursor, self._anchor = cell, self._anchor if extend else cell
        self.selected.emit(list(dict.fromkeys([*self._kept, *_block(self._anchor, cell)])))


def _block(a: Cell, b: Cell) -> list[Cell]:
    words, bits = (range(min(pair), max(pair) + 1) for pair in zip(a, b, strict=True))
    return [Cell(*cell) for cell in product(words, bits)]


def _image(rgb: np.typing.NDArray[np.uint8]) -> QImage:
    height, width, _ = rgb.shape
    return QImage(rgb.tobytes(), width, height, 3 * width, QImage.Format.Format_RGB888).copy()
