"""A cross that follows the mouse over plots, and says the values under it."""

import html
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QEvent, QObject, QPointF

from arcontrol import Axis
from arcontrol.frontend import shown
from gui.widgets import clipped_label

_REACH = 16  # pixels within which it snaps to a measured point
_COLOUR = "#80868b"


class Cursor(QObject):
    """Put `readout` below the canvas."""

    def __init__(self, canvas: Any, plots: Callable[[], Sequence[Any]]) -> None:
        """`plots` gives the canvas's plots as they are now."""
        super().__init__(canvas)
        self.readout = clipped_label(role="hint")
        self._plots = plots
        self._plot: Any = None  # that has the lines
        self._lines = [pg.InfiniteLine(angle=angle, pen=_COLOUR) for angle in (0, 90)]
        canvas.scene().sigMouseMoved.connect(self._move_to)
        canvas.installEventFilter(self)

    def eventFilter(self, a0: QObject | None, a1: QEvent | None) -> bool:
        if a1.type() == QEvent.Type.Leave:
            self._enter(None)
        return False

    def _move_to(self, position: QPointF) -> None:
        under = [plot for plot in self._plots() if plot.vb.sceneBoundingRect().contains(position)]
        self._enter(under[0] if under else None)
        if not under:
            return
        plot = self._plot
        name, point = _nearest(plot, plot.vb.mapSceneToView(position))
        for line in self._lines:
            line.setPos(point)
        x = _value(point.x(), plot.getAxis("bottom").axis)
        y = _value(point.y(), plot.getAxis("left").axis)
        self.readout.setText("     ".join(filter(None, [name, x, y])))

    def _enter(self, plot: Any) -> None:
        if plot is self._plot:
            return
        for line in self._lines:
            if self._plot is not None:
                self._plot.vb.removeItem(line)
            if plot is not None:
                plot.vb.addItem(line, ignoreBounds=True)
        self._plot = plot
        self.readout.setText("")


def _nearest(plot: Any, mouse: QPointF) -> tuple[str, QPointF]:
    """The name of a curve and its point, if one is within reach; or else where the mouse is."""
    pixel_width, pixel_height = plot.vb.viewPixelSize()
    found = "", mouse
    least = float(_REACH)
    for item in filter(_shows_points, plot.items):
        x, y = item.getData()
        if x is None or not len(x):
            continue
        distances = np.hypot((x - mouse.x()) / pixel_width, (y - mouse.y()) / pixel_height)
        closest = np.nan_to_num(distances, nan=np.inf).argmin()
        if distances[closest] < least:
            least = distances[closest]
            found = html.unescape(item.name() or ""), QPointF(x[closest], y[closest])
    return found


def _shows_points(item: Any) -> bool:
    is_data = isinstance(item, pg.PlotCurveItem | pg.ScatterPlotItem)
    return is_data and item.isVisible() and item.opts.get("size") != 0


def _value(position: float, axis: Axis) -> str:
    value = 10**position if axis.log else position
    if axis.unit == "%":  # a plot has percent, where `shown` takes a share
        value /= 100
    return f"{axis.label} {shown(value, axis.unit)}".strip()
