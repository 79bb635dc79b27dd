"""Resistance above the pulses, drawn as the least and the greatest value for each pixel."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QSettings, Qt
from PyQt5.QtWidgets import QCheckBox, QWidget

from arcontrol import Axis, Cell
from arcontrol.frontend import COLOURS
from gui.kinds import Floats
from gui.layout import Stretched, column, fill, row
from gui.state.session import Session
from gui.state.traces import AMPLITUDE, CURRENT, RESISTANCE, TIME, Envelope, Trace
from gui.views.axes import new_plot, on_axis
from gui.views.cursor import Cursor
from gui.widgets import clipped_label, combo

_UNITS = {"Resistance": "Ω", "Conductance": "S", "Current": "A"}
_BY_NUMBER = Axis("Reading number")
_BY_TIME = Axis("Time", "s")
_X_AXES = {axis.label: axis for axis in (_BY_NUMBER, _BY_TIME)}
_FOLLOW = "Follow the latest"
_EVERYTHING = "Show everything"
_ZOOMED = "As zoomed"

_LATEST = 2000  # readings shown while following
_MOST_DOTS = 150  # more would run together into a line
_DOT_SIZE = 5  # pixels
_BESIDE_THE_PLOT = 80  # pixels of the canvas that the axis and the margins take
_LEAST_PIXELS = 100  # that are drawn, however narrow the canvas
_MARGIN = 0.04  # of the data's range, on either side
_LEAST_MARGIN = 1e-6  # of the data's size, so that a constant still has a range


class _Framing(NamedTuple):
    """How an axis's range is fitted to the data. All is in the plot's own coordinates."""

    least_reach: float  # from the middle to either end, so that noise does not fill the plot
    when_empty: tuple[float, float] = (0.0, 10.0)


_X_FRAMING = _Framing(least_reach=1.0)
_PULSE_FRAMING = _Framing(least_reach=0.5)
_EVEN_FRAMING = _Framing(least_reach=0.0, when_empty=(0.0, 1.0))
_LOG_FRAMING = _Framing(least_reach=0.005, when_empty=(3.0, 6.0))  # in decades


class _Points(NamedTuple):
    """One cell's stretches of readings, in the plots' coordinates."""

    x: Floats  # one for each stretch
    y: Floats  # two for each: those of its least and of its greatest reading
    volts: Floats  # two for each: the ends of its pulses' stem


class _CellPlot:
    """One colour's items: a curve with dots above, and the pulses below."""

    def __init__(self, colour: str) -> None:
        self.curve = pg.PlotCurveItem(pen=colour)
        self.dots = pg.ScatterPlotItem(pen=None, brush=colour, size=_DOT_SIZE)
        self.pulses = pg.PlotCurveItem(pen=colour)

    def hide(self) -> None:
        for item in self.curve, self.dots, self.pulses:
            item.hide()

    def draw(self, points: _Points) -> Floats:
        """Gives the heights that could be drawn."""
        x = np.repeat(points.x, 2)
        good = np.isfinite(points.y) & np.isfinite(x)  # imported readings have no time
        self.curve.setData(x[good], points.y[good], skipFiniteCheck=True)
        self.curve.show()
        self.pulses.setData(np.nan_to_num(x), points.volts, connect="pairs")
        self.pulses.show()
        few = len(points.x) <= _MOST_DOTS
        self.dots.setVisible(few)
        if few:
            firsts = points.y[::2]
            dotted = good[::2]
            self.dots.setData(points.x[dotted], firsts[dotted])
        return points.y[good]


class LiveView(QWidget):
    """`above` is the plot of the readings, with a curve for each colour; `below` has the pulses."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._drawn: object = None  # what the plots were last made from
        self.heading = clipped_label()
        self.heading.setTextFormat(Qt.TextFormat.RichText)
        self.quantity = combo(_UNITS)
        self.log = QCheckBox("Log")
        self.log.setChecked(True)
        self.against = combo(_X_AXES, self._unzoom)
        self.span = combo([_FOLLOW, _EVERYTHING, _ZOOMED], tip="Drag or scroll the plot to zoom")
        self.canvas = pg.GraphicsLayoutWidget()
        self.above = self._add_plot(row=0, height=4)
        self.below = self._add_plot(row=1, height=2)
        self.above.getAxis("bottom").setStyle(showValues=False)
        self.below.setXLink(self.above)
        self.below.getAxis("left").show_as(Axis("Pulse", "V"))
        self.cursor_on_plots = Cursor(self.canvas, lambda: [self.above, self.below])
        self._cell_plots = [_CellPlot(colour) for colour in COLOURS]
        self.curves = [each.curve for each in self._cell_plots]
        for each in self._cell_plots:
            self.above.addItem(each.curve)
            self.below.addItem(each.pulses)
        for each in self._cell_plots:  # after the curves, so that they lie on top
            self.above.addItem(each.dots)
        top = row(Stretched(self.quantity), self.log, Stretched(self.against), Stretched(self.span))
        fill(self, column(top, self.heading, Stretched(self.canvas), self.cursor_on_plots.readout))

    def cells(self) -> list[Cell]:
        """The selected cells; or, of more than can be told apart, the current one.

        The one that a run is at takes their place, if it would not be among them.
        """
        session = self._session
        if not session.traces_are_of_the_chip:
            return []
        cells = session.selection
        if len(cells) > len(COLOURS) and session.current:
            cells = [session.current]
        measured = self._being_measured()
        if measured and measured not in cells:
            return [measured]
        return cells

    def store(self, settings: QSettings) -> None:
        """The choices above the plot."""
        choices = [self.quantity.currentText(), self.log.isChecked(), self.against.currentText()]
        settings.setValue("live", json.dumps(choices))

    def restore(self, settings: QSettings) -> None:
        """What `store` has kept."""
        if settings.contains("live"):
            quantity, log, against = json.loads(settings.value("live"))
            self.quantity.setCurrentText(quantity)
            self.log.setChecked(log)
            self.against.setCurrentText(against)

    def refresh(self) -> None:
        """Draw again, if the readings or any choice has changed."""
        cells = self.cells()
        self._name(cells)
        quantity = self.quantity.currentText()
        x_axis = _X_AXES[self.against.currentText()]
        y_axis = Axis(quantity, _UNITS[quantity], self.log.isChecked())
        pixels = max(self.canvas.width() - _BESIDE_THE_PLOT, _LEAST_PIXELS)
        span: object = self.span.currentText()
        if self._zoomed:
            span = self._x_range()
        source = (self._session.traces.version, cells, x_axis, y_axis, pixels, span)
        if source == self._drawn:
            return
        self._drawn = source
        self.above.getAxis("left").show_as(y_axis)
        self.below.getAxis("bottom").show_as(x_axis)
        self.above.getAxis("bottom").axis = x_axis  # for the cursor; it shows no title
        self._draw(cells, x_axis, y_axis, pixels)

    def _add_plot(self, row: int, height: int) -> Any:
        """`height` is its share of the canvas."""
        plot = new_plot()
        self.canvas.addItem(plot, row, 0)
        self.canvas.ci.layout.setRowStretchFactor(row, height)
        plot.setMouseEnabled(y=False)
        plot.disableAutoRange()
        plot.hideButtons()
        plot.vb.sigRangeChangedManually.connect(lambda: self.span.setCurrentText(_ZOOMED))
        return plot

    def _draw(self, cells: list[Cell], x_axis: Axis, y_axis: Axis, pixels: int) -> None:
        xs = []
        ys = []
        volts = [np.zeros(1)]  # 0 V is always in view
        for cell, cell_plot in zip(cells, self._cell_plots, strict=False):
            trace = self._session.traces.cells.get(cell)
            if trace is None:
                cell_plot.hide()
                continue
            start, stop = self._readings_in_view(trace, x_axis)
            points = _points(trace.envelope(start, stop, pixels), x_axis, y_axis)
            xs.append(points.x)
            ys.append(cell_plot.draw(points))
            volts.append(points.volts)
        for unused in self._cell_plots[len(cells) :]:
            unused.hide()

        if not self._zoomed:
            self.above.setXRange(*_framed(xs, _X_FRAMING), padding=0)
        framing = _LOG_FRAMING if y_axis.log else _EVEN_FRAMING
        self.above.setYRange(*_framed(ys, framing), padding=0)
        self.below.setYRange(*_framed(volts, _PULSE_FRAMING), padding=0)

    @property
    def _zoomed(self) -> bool:
        return self.span.currentText() == _ZOOMED

    def _unzoom(self) -> None:
        """A zoom means nothing on another x axis."""
        if self._zoomed:
            self.span.setCurrentText(_EVERYTHING)

    def _x_range(self) -> tuple[float, float]:
        (left, right), _ = self.above.viewRange()
        return left, right

    def _readings_in_view(self, trace: Trace, x_axis: Axis) -> tuple[int, int]:
        """The start and the stop, which may lie beyond the trace."""
        if self.span.currentText() == _FOLLOW:
            return trace.count - _LATEST, trace.count
        if self.span.currentText() == _EVERYTHING:
            return 0, trace.count
        left, right = self._x_range()
        if x_axis == _BY_TIME:
            left = trace.position(left)
            right = trace.position(right)
        # With a reading beyond either edge, so that the curve reaches it. The axis counts from 1.
        return int(left) - 2, int(right) + 1

    def _being_measured(self) -> Cell | None:
        """That of the last reading, once it is one of the present run."""
        session = self._session
        if session.control.has_run and session.feed.has_news:
            return session.traces.last_cell
        return None

    def _name(self, cells: list[Cell]) -> None:
        """Say which they are, each in the colour of its curve."""
        session = self._session
        names = [
            f'<b style="color: {colour}">{cell}</b>'
            for colour, cell in zip(COLOURS, cells, strict=False)
        ]
        text = ", ".join(names) or "No cell is selected"
        if not session.traces_are_of_the_chip:
            text = "An earlier die is shown. Its readings are under Results."
        elif cells == [self._being_measured()]:
            text += ", being measured"
        self.heading.setText(text)


def _points(envelope: Envelope, x_axis: Axis, y_axis: Axis) -> _Points:
    numbers, low, high = envelope
    x = low[TIME] if x_axis == _BY_TIME else numbers
    if y_axis.label == "Current":
        y = _alternating(low[CURRENT], high[CURRENT])
    elif y_axis.label == "Conductance":
        y = 1 / _alternating(low[RESISTANCE], high[RESISTANCE])
    else:
        y = _alternating(low[RESISTANCE], high[RESISTANCE])
    stem_bottoms = np.minimum(low[AMPLITUDE], 0)
    stem_tops = np.maximum(high[AMPLITUDE], 0)
    return _Points(x, on_axis(y, y_axis), _alternating(stem_bottoms, stem_tops))


def _alternating(first: Floats, second: Floats) -> Floats:
    return np.column_stack([first, second]).ravel()


def _framed(parts: Sequence[Floats], framing: _Framing) -> tuple[float, float]:
    """The range of an axis that shows all these values."""
    values = np.concatenate([np.empty(0), *parts])
    values = values[np.isfinite(values)]
    low, high = framing.when_empty
    if len(values):
        low = values.min()
        high = values.max()
    span = high - low
    margin = max(_MARGIN * span, framing.least_reach - span / 2, _LEAST_MARGIN * abs(high))
    return low - margin, high + margin
