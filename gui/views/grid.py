"""The array as a grid of colours, with selection by mouse and keyboard."""

from collections.abc import Sequence
from itertools import product

from PyQt5.QtCore import QEvent, QPoint, QPointF, Qt, pyqtSignal
from PyQt5.QtGui import QKeyEvent, QKeySequence, QMouseEvent, QPainter, QPaintEvent, QWheelEvent
from PyQt5.QtWidgets import QWidget

from arcontrol import Cell
from gui.views.colouring import Colouring, Size, blank
from gui.views.grid_painting import (
    Geometry,
    View,
    outline_of,
    paint_cells,
    paint_current,
    paint_key,
    paint_numbers,
)

_ARROWS = {  # the step along the words, and that along the bits
    Qt.Key.Key_Left: (0, -1),
    Qt.Key.Key_Right: (0, 1),
    Qt.Key.Key_Up: (-1, 0),
    Qt.Key.Key_Down: (1, 0),
}
_FIRST_CELL = Cell(1, 1)
_LEAST_SIZE = (200, 100)  # pixels; the cells are then too small to click without zooming
_ZOOM_STEP = 1.4  # for a notch of the wheel
_NOTCH = 120  # as Qt counts a wheel's turn


class Grid(QWidget):
    """Word lines run down, and bit lines across. It asks for a selection, and is then shown it."""

    selected = pyqtSignal(list, object)  # the cells, and the current one or None
    hovered = pyqtSignal(object)  # a Cell, or None

    def __init__(self, array: Size) -> None:
        super().__init__()
        self.array = array
        self.colouring = blank(array)
        self.active: Sequence[Cell] = ()  # being measured
        self._selection: list[Cell] = []
        self._outline = outline_of([])
        # A block is being selected from the anchor to the cursor, beside the cells that are kept.
        self._anchor = _FIRST_CELL
        self._cursor = _FIRST_CELL
        self._kept: list[Cell] = []
        self._dragging = False
        self._view = View()
        self._grip: QPoint | None = None  # where the right button holds the map
        self.setAccessibleName("The array's cells")
        self.setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setMinimumSize(*_LEAST_SIZE)

    def show_array(self, array: Size) -> None:
        """Start afresh, with no colours."""
        self.array = array
        self._view = View()
        self._anchor = self._nearest(*self._anchor)
        self._cursor = self._nearest(*self._cursor)
        self.show_colouring(blank(array))

    def show_colouring(self, colouring: Colouring) -> None:
        """It must be of the array's size."""
        self.colouring = colouring
        self.update()

    def show_active(self, cells: Sequence[Cell]) -> None:
        """Mark these as being measured."""
        if cells != self.active:
            self.active = cells
            self.update()

    def show_selection(self, cells: Sequence[Cell], current: Cell | None) -> None:
        """Draw a line around these. The arrow keys go on from the current one."""
        if current and current != self._cursor:
            self._anchor = current
            self._cursor = current
        self._view = self._geometry().showing(self._cursor)
        self._selection = list(cells)
        self._outline = outline_of(cells)
        self.update()

    def centre_of(self, cell: Cell) -> QPoint:
        """In the widget's pixels."""
        return self._geometry().square_of(cell).center().toPoint()

    def zoom_by(self, steps: float, fixed: QPoint | None = None) -> None:
        """Around `fixed`, by default the current cell. Fewer than 0 steps zoom out."""
        around = QPointF(self.centre_of(self._cursor) if fixed is None else fixed)
        self._look(self._geometry().zoomed(_ZOOM_STEP**steps, around))

    def zoom_to_selection(self) -> None:
        """If there is one."""
        if self._selection:
            self._look(self._geometry().around(self._selection))

    def show_whole(self) -> None:
        """Undo the zoom."""
        self._look(View())

    def wheelEvent(self, a0: QWheelEvent | None) -> None:
        self.zoom_by(a0.angleDelta().y() / _NOTCH, a0.pos())

    def paintEvent(self, a0: QPaintEvent | None) -> None:
        geometry = self._geometry()
        with QPainter(self) as painter:
            paint_numbers(painter, geometry)
            paint_key(painter, geometry, self.colouring)
            paint_cells(painter, geometry, self.colouring, self._outline, self.active)
            if self._selection:
                paint_current(painter, geometry, self._cursor)

    def mousePressEvent(self, a0: QMouseEvent | None) -> None:
        """Shift extends the block. Ctrl adds another, or takes a selected cell out."""
        if a0.button() != Qt.MouseButton.LeftButton:
            self._grip = a0.pos()
            return
        cell = self._geometry().cell_at(a0.pos())
        if cell is None:
            return
        adding = _held(a0, Qt.KeyboardModifier.ControlModifier)
        if adding and cell in self._selection:
            self._dragging = False
            self.selected.emit([other for other in self._selection if other != cell], None)
            return
        self._dragging = True
        self._kept = self._selection if adding else []
        self._move_to(cell, extend=_held(a0, Qt.KeyboardModifier.ShiftModifier))

    def mouseMoveEvent(self, a0: QMouseEvent | None) -> None:
        if self._grip is not None:
            self._look(self._geometry().moved(QPointF(a0.pos() - self._grip)))
            self._grip = a0.pos()
        cell = self._geometry().cell_at(a0.pos())
        if cell and self._dragging and cell != self._cursor:
            self._move_to(cell, extend=True)
        self.hovered.emit(cell)

    def mouseReleaseEvent(self, a0: QMouseEvent | None) -> None:
        self._dragging = False
        self._grip = None

    def leaveEvent(self, a0: QEvent | None) -> None:
        self.hovered.emit(None)

    def keyPressEvent(self, a0: QKeyEvent | None) -> None:
        """The arrows move the cursor, and with Shift they extend the block."""
        key = Qt.Key(a0.key())
        if a0.matches(QKeySequence.StandardKey.SelectAll):
            last = Cell(self.array.words, self.array.bits)
            self.selected.emit(_block(_FIRST_CELL, last), self._cursor)
        elif key in _ARROWS:
            down, across = _ARROWS[key]
            cell = self._nearest(self._cursor.word + down, self._cursor.bit + across)
            self._kept = []
            self._move_to(cell, extend=_held(a0, Qt.KeyboardModifier.ShiftModifier))
            self.hovered.emit(cell)
        else:
            super().keyPressEvent(a0)

    def _geometry(self) -> Geometry:
        return Geometry(self.array, self.size(), self.fontMetrics().height(), self._view)

    def _look(self, view: View) -> None:
        self._view = view
        self.update()

    def _nearest(self, word: int, bit: int) -> Cell:
        """Of the cells that are on the array."""
        word = min(max(word, 1), self.array.words)
        bit = min(max(bit, 1), self.array.bits)
        return Cell(word, bit)

    def _move_to(self, cell: Cell, extend: bool) -> None:
        self._cursor = cell
        if not extend:
            self._anchor = cell
        cells = [*self._kept, *_block(self._anchor, cell)]
        self.selected.emit(list(dict.fromkeys(cells)), cell)


def _held(event: QMouseEvent | QKeyEvent | None, key: Qt.KeyboardModifier) -> bool:
    return bool(event.modifiers() & key)


def _block(corner: Cell, opposite: Cell) -> list[Cell]:
    words = _between(corner.word, opposite.word)
    bits = _between(corner.bit, opposite.bit)
    return [Cell(word, bit) for word, bit in product(words, bits)]


def _between(one: int, other: int) -> range:
    return range(min(one, other), max(one, other) + 1)
