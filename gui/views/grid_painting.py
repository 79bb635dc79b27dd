"""Where the parts of the array's grid are, and how each is painted. Lengths are in pixels."""

from collections.abc import Sequence

import numpy as np
from PyQt5.QtCore import QLineF, QPoint, QRectF, Qt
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
_KEY_LINES = 3  # of text
_SWATCH = 10  # the side of a label's square, and the height of the colour bar
_TICKS_BELOW = 12  # the top of the bar
_LEGEND_LEFT = 4.0
_LABEL_INDENT = 13  # from the start of its square
_LABEL_EXTRA = 22  # beside its text: its square, and the gap to the next
_MOST_LABELS = 12  # about what the key's lines hold

# Marks on the cells
_OUTLINE_PENS = {"white": 4, "black": 2}  # two tones show on any colour
_ACTIVE_COLOUR = "#ff1744"
_ACTIVE_WIDTH = 3
_MOST_ACTIVE = 32  # a task of many cells would hide the map under its marks


class Geometry:
    """Square cells, as large as a widget of this size allows."""

    def __init__(self, array: Size, width: int, height: int, line_height: int) -> None:
        self.array = array
        self.width = width
        key_height = _KEY_GAP + _KEY_LINES * line_height
        across = (width - _SIDE - _RIGHT_MARGIN) / array.bits
        down = (height - _SIDE - key_height) / array.words
        self.cell_size = min(across, down)

    def middle_of(self, line: int) -> float:
        """The x of a bit line, or the y of a word line."""
        return _SIDE + (line - 0.5) * self.cell_size

    def centre_of(self, cell: Cell) -> QPoint:
        """To the nearest pixel."""
        return QPoint(round(self.middle_of(cell.bit)), round(self.middle_of(cell.word)))

    def cell_at(self, point: QPoint) -> Cell | None:
        """None off the array."""
        cell = Cell(word=self._line_at(point.y()), bit=self._line_at(point.x()))
        if not self.array.holds(cell):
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

    def _line_at(self, position: int) -> int:
        return int((position - _SIDE) // self.cell_size) + 1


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
    for bit in geometry.numbered(geometry.array.bits):
        left = geometry.middle_of(bit) - _SIDE / 2
        box = QRectF(left, _SIDE - _NUMBER_HEIGHT, _SIDE, _NUMBER_HEIGHT)
        painter.drawText(box, _CENTRE, str(bit))
    for word in geometry.numbered(geometry.array.words):
        top = geometry.middle_of(word) - _NUMBER_HEIGHT / 2
        painter.drawText(QRectF(0, top, _SIDE, _NUMBER_HEIGHT), _CENTRE, str(word))


def paint_key(painter: QPainter, geometry: Geometry, colouring: Colouring) -> None:
    """The colour bar, or the legend."""
    top = _SIDE + geometry.array.words * geometry.cell_size + _KEY_GAP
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
    painter.translate(_SIDE, _SIDE)
    painter.scale(size, size)  # from here on the unit is a cell
    whole_array = QRectF(0, 0, geometry.array.bits, geometry.array.words)
    painter.drawImage(whole_array, _image(colouring.rgb))
    if outline:
        for colour, width in _OUTLINE_PENS.items():
            painter.setPen(QPen(QColor(colour), width / size))
            painter.drawLines(*outline)
    painter.setPen(QPen(QColor(_ACTIVE_COLOUR), _ACTIVE_WIDTH / size))
    for cell in active[:_MOST_ACTIVE]:
        painter.drawRect(QRectF(cell.bit - 1, cell.word - 1, 1, 1))
    painter.restore()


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
