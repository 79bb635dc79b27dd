"""Where the parts of the array's grid are, and how each is painted. Lengths are in pixels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PyQt5.QtCore import QLineF, QPoint, QPointF, QRectF, QSize, QSizeF, Qt
from PyQt5.QtGui import QColor, QImage, QPainter, QPen

from arcontrol import Cell
from gui.views.colouring import SCALE, Colouring, Pixels, Size

_CENTRE = Qt.AlignmentFlag.AlignCenter
_RIGHT_MARGIN = 6

# The lines' numbers, above the cells and to their left
_SIDE = 24  # room for three digits
_NUMBER_HEIGHT = 20
_CORNER = QRectF(0, 0, 28, 18)  # for the caption w\b
_USUAL_STEP = 4  # lines from one number to the next, where not every line has room for its own

# The key, below the cells
_KEY_GAP = 8
_KEY_LINES = 2  # of text
_SWATCH = 10  # the side of a label's square, and the height of the colour bar
_TICKS_BELOW = 12  # the top of the bar
_LEGEND_LEFT = 4.0
_LABEL_INDENT = 13  # from the start of its square
_LABEL_EXTRA = 22  # beside its text: its square, and the gap to the next
_MOST_LABELS = 10  # about what the key's lines hold

# Marks on the cells
SELECTED = "#ff00c8"  # no cell has a colour like it, so a thin line is enough
_OUTLINE_SHARE = 0.12  # of a cell's side
_OUTLINE_WIDTHS = (1.0, 3.0)  # the least and the most
_TICK = 3  # the thickness of the current cell's marks
_ACTIVE_COLOUR = "#ff1744"
_ACTIVE_WIDTH = 3
_MOST_ACTIVE = 32  # a task of many cells would hide the map under its marks
_BORDER = 1  # cells that stay in sight around those that are zoomed to
_LARGEST_CELL = 64  # to which the map can be zoomed


class View(NamedTuple):
    """The part of the array that is looked at."""

    zoom: float = 1.0  # at 1 the whole array fits
    left: float = 0.0  # in cells: what is out of sight at the left
    top: float = 0.0


class Geometry:
    """Square cells. `area` is where they are painted, and `view` is kept within the array."""

    def __init__(self, array: Size, size: QSize, line_height: int, view: View) -> None:
        self.array = array
        self.width = size.width()
        room_across = size.width() - _SIDE - _RIGHT_MARGIN
        room_down = size.height() - _SIDE - _KEY_GAP - _KEY_LINES * line_height
        fitting = min(room_across / array.bits, room_down / array.words)
        zoom = max(min(view.zoom, _LARGEST_CELL / fitting), 1.0)
        self.cell_size = fitting * zoom
        across = min(room_across / self.cell_size, array.bits)
        down = min(room_down / self.cell_size, array.words)
        self.area = QRectF(_SIDE, _SIDE, across * self.cell_size, down * self.cell_size)
        left = min(max(view.left, 0.0), array.bits - across)
        top = min(max(view.top, 0.0), array.words - down)
        self.view = View(zoom, left, top)

    @property
    def origin(self) -> QPointF:
        """The array's upper left corner, which may be out of sight."""
        return self.area.topLeft() - QPointF(self.view.left, self.view.top) * self.cell_size

    def square_of(self, cell: Cell) -> QRectF:
        """It may be out of sight."""
        corner = self.origin + QPointF(cell.bit - 1, cell.word - 1) * self.cell_size
        return QRectF(corner, QSizeF(self.cell_size, self.cell_size))

    def cell_at(self, point: QPoint) -> Cell | None:
        """None off the array."""
        place = (QPointF(point) - self.origin) / self.cell_size
        cell = Cell(word=math.floor(place.y()) + 1, bit=math.floor(place.x()) + 1)
        if not (self.area.contains(QPointF(point)) and self.array.holds(cell)):
            return None
        return cell

    def numbered(self, lines: int) -> range:
        """Those of so many lines whose numbers are written. They must not touch."""
        step = 1
        if self.cell_size <= _NUMBER_HEIGHT:
            step = _USUAL_STEP
            while step < lines and step * self.cell_size < _SIDE:
                step *= 2
        return range(step, lines + 1, step)

    def zoomed(self, factor: float, fixed: QPointF) -> View:
        """So that what is at `fixed` stays there."""
        shift = (fixed - self.area.topLeft()) / self.cell_size * (1 - 1 / factor)
        zoom, left, top = self.view
        if factor > 1 and self.cell_size >= _LARGEST_CELL:
            return self.view
        return View(zoom * factor, left + shift.x(), top + shift.y())

    def around(self, cells: Sequence[Cell]) -> View:
        """As close as it can be, with these cells in sight."""
        words = [cell.word for cell in cells]
        bits = [cell.bit for cell in cells]
        down = self.array.words / (max(words) - min(words) + 1 + 2 * _BORDER)
        across = self.array.bits / (max(bits) - min(bits) + 1 + 2 * _BORDER)
        return View(min(down, across), min(bits) - 1 - _BORDER, min(words) - 1 - _BORDER)

    def moved(self, by: QPointF) -> View:
        """The cells go so far to the right, and down."""
        zoom, left, top = self.view
        return View(zoom, left - by.x() / self.cell_size, top - by.y() / self.cell_size)

    def showing(self, cell: Cell) -> View:
        """Moved as little as it takes."""
        square = self.square_of(cell)
        area = self.area
        right = max(area.left() - square.left(), 0) + min(area.right() - square.right(), 0)
        down = max(area.top() - square.top(), 0) + min(area.bottom() - square.bottom(), 0)
        return self.moved(QPointF(right, down))


def outline_of(cells: Sequence[Cell]) -> list[QLineF]:
    """The edges between these cells and the others. The unit is a cell, and not a pixel."""
    inside = set(cells)
    edges = []
    for word, bit in cells:
        top = word - 1
        left = bit - 1
        if (word - 1, bit) not in inside:
            edges.append(QLineF(left, top, left + 1, top))
        if (word + 1, bit) not in inside:
            edges.append(QLineF(left, top + 1, left + 1, top + 1))
        if (word, bit - 1) not in inside:
            edges.append(QLineF(left, top, left, top + 1))
        if (word, bit + 1) not in inside:
            edges.append(QLineF(left + 1, top, left + 1, top + 1))
    return edges


def paint_numbers(painter: QPainter, geometry: Geometry) -> None:
    """Those of the bit lines along the top, and of the word lines down the left."""
    painter.drawText(_CORNER, _CENTRE, "w\\b")
    area = geometry.area
    for bit in geometry.numbered(geometry.array.bits):
        x = geometry.square_of(Cell(1, bit)).center().x()
        if area.left() < x < area.right():
            box = QRectF(x - _SIDE / 2, _SIDE - _NUMBER_HEIGHT, _SIDE, _NUMBER_HEIGHT)
            painter.drawText(box, _CENTRE, str(bit))
    for word in geometry.numbered(geometry.array.words):
        y = geometry.square_of(Cell(word, 1)).center().y()
        if area.top() < y < area.bottom():
            box = QRectF(0, y - _NUMBER_HEIGHT / 2, _SIDE, _NUMBER_HEIGHT)
            painter.drawText(box, _CENTRE, str(word))


def paint_key(painter: QPainter, geometry: Geometry, colouring: Colouring) -> None:
    """The colour bar, or the legend."""
    top = geometry.area.bottom() + _KEY_GAP
    if colouring.ticks:
        bar = QRectF(_SIDE, top, geometry.width - _SIDE - _RIGHT_MARGIN, _SWATCH)
        _paint_bar(painter, bar, colouring.ticks)
    else:
        _paint_legend(painter, top, geometry.width, colouring.legend)


def paint_cells(
    painter: QPainter,
    geometry: Geometry,
    colouring: Colouring,
    outline: Sequence[QLineF],
    active: Sequence[Cell],
) -> None:
    """Their colours, the selection's outline, and a mark on those being measured."""
    size = geometry.cell_size
    painter.save()
    painter.setClipRect(geometry.area.adjusted(-1, -1, 1, 1))
    painter.translate(geometry.origin)
    painter.scale(size, size)  # from here on the unit is a cell
    whole_array = QRectF(0, 0, geometry.array.bits, geometry.array.words)
    painter.drawImage(whole_array, _image(colouring.rgb))
    if outline:
        width = np.clip(_OUTLINE_SHARE * size, *_OUTLINE_WIDTHS)
        painter.setPen(QPen(QColor(SELECTED), width / size))
        painter.drawLines(*outline)
    painter.setPen(QPen(QColor(_ACTIVE_COLOUR), _ACTIVE_WIDTH / size))
    for cell in active[:_MOST_ACTIVE]:
        painter.drawRect(QRectF(cell.bit - 1, cell.word - 1, 1, 1))
    painter.restore()


def paint_current(painter: QPainter, geometry: Geometry, cell: Cell) -> None:
    """A tick on each of its lines, outside the cells, so that it hides no colour."""
    square = geometry.square_of(cell)
    area = geometry.area
    if area.left() < square.center().x() < area.right():
        tick = QRectF(square.left(), area.top() - _TICK - 1, square.width(), _TICK)
        painter.fillRect(tick, QColor(SELECTED))
    if area.top() < square.center().y() < area.bottom():
        tick = QRectF(area.left() - _TICK - 1, square.top(), _TICK, square.height())
        painter.fillRect(tick, QColor(SELECTED))


def _paint_bar(painter: QPainter, bar: QRectF, ticks: list[str]) -> None:
    painter.drawImage(bar, _image(SCALE[np.newaxis]))
    below = bar.adjusted(0, _TICKS_BELOW, 0, _TICKS_BELOW + painter.fontMetrics().height())
    low, middle, high = ticks
    painter.drawText(below, Qt.AlignmentFlag.AlignLeft, low)
    painter.drawText(below, Qt.AlignmentFlag.AlignHCenter, middle)
    painter.drawText(below, Qt.AlignmentFlag.AlignRight, high)


def _paint_legend(painter: QPainter, top: float, room: int, legend: dict[str, str]) -> None:
    metrics = painter.fontMetrics()
    left = _LEGEND_LEFT
    for text, colour in list(legend.items())[:_MOST_LABELS]:
        width = metrics.horizontalAdvance(text) + _LABEL_EXTRA
        if left + width > room:
            left = _LEGEND_LEFT
            top += metrics.height()
        # The square a little down and the text a little up, so that they look level.
        painter.fillRect(QRectF(left, top + 2, _SWATCH, _SWATCH), QColor(colour))
        box = QRectF(left + _LABEL_INDENT, top - 1, width, metrics.height())
        painter.drawText(box, Qt.AlignmentFlag.AlignLeft, text)
        left += width


def _image(rgb: Pixels) -> QImage:
    height, width, channels = rgb.shape
    data = rgb.tobytes()
    image = QImage(data, width, height, channels * width, QImage.Format.Format_RGB888)
    return image.copy()  # which owns its data
