"""Resistance above the pulses, drawn as the least and the greatest value for each pixel."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt5.QtWidgets import QCheckBox, QWidget

from drivers.board import Cell, Floats
from gui.state import traces
from gui.state.session import Session
from gui.views.axes import new_plot, on_axis
from gui.widgets import column, combo, fill, row
from protocols.core.figure import COLOURS, TIME, Axis

_QUANTITIES = {"Resistance": "Ω", "Conductance": "S", "Current": "A"}
_LATEST = 2000  # readings shown while following
_FOLLOW, _EVERYTHING, _FREE = range(3)


class LiveView(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._drawn: object = None
        self.quantity = combo(_QUANTITIES)
        self.against = combo(["Reading number", "Time"], self._unzoom)
        self.span = combo(
            ["Follow the latest", "Show everything", "As zoomed"],
            tip="Drag or scroll the plot to zoom",
        )
        self.log = QCheckBox("Log")
        self.log.setChecked(True)
        self.canvas = pg.GraphicsLayoutWidget()
        self.above, self.below = new_plot(), new_plot()
        self.canvas.addItem(self.above, 0, 0)
        self.canvas.addItem(self.below, 1, 0)
        self.canvas.ci.layout.setRowStretchFactor(0, 4)
        self.canvas.ci.layout.setRowStretchFactor(1, 2)
        self.above.getAxis("bottom").setStyle(showValues=False)
        self.below.setXLink(self.above)
        self.below.getAxis("left").show_as(Axis("Pulse", "V"))
        self._legend = self.above.addLegend(
            offset=(8, 4), colCount=4, brush="#ffffffc0", labelTextColor="#202124"
        )
        self._named: list[Cell] = []
        self.curves = [pg.PlotCurveItem(pen=colour) for colour in COLOURS]
        self._dots = [pg.ScatterPlotItem(pen=None, brush=colour, size=5) for colour in COLOURS]
        self._pulses = [pg.PlotCurveItem(pen=colour) for colour in COLOURS]
        for plot, items in (self.above, self.curves + self._dots), (self.below, self._pulses):
            plot.setMouseEnabled(y=False)
            plot.disableAutoRange()
            plot.hideButtons()
            plot.vb.sigRangeChangedManually.connect(lambda: self.span.setCurrentIndex(_FREE))
            for item in items:
                plot.addItem(item)
        fill(
            self,
            column(
                row((self.quantity, 1), self.log, (self.against, 1), (self.span, 1)),
                (self.canvas, 1),
            ),
        )

    def cells(self) -> list[Cell]:
        """The selected cells; or, of more than can be told apart, the one that was measured last."""
        session = self._session
        if 0 < len(session.selection) <= len(COLOURS) and (
            not session.runner or session.traces.last_cell in session.selection
        ):
            return session.selection
        return [session.traces.last_cell] if session.traces.last_cell else []

    def refresh(self) -> None:
        cells, free = self.cells(), self.span.currentIndex() == _FREE
        name, timed = self.quantity.currentText(), self.against.currentIndex() == 1
        axis, pixels = (
            Axis(name, _QUANTITIES[name], self.log.isChecked()),
            max(self.canvas.width() - 80, 100),
        )
        view = self.above.viewRange()[0] if free else self.span.currentIndex()
        if (
            state := (self._session.traces.version, cells, axis, timed, pixels, view)
        ) == self._drawn:
            return
        self._drawn = state
        self.above.getAxis("left").show_as(axis)
        self.below.getAxis("bottom").show_as(TIME if timed else Axis("Reading number"))
        self._name(cells)
        xs, ys, volts = [], [], [np.zeros(1)]
        for n in range(len(COLOURS)):
            trace = self._session.traces.cells.get(cells[n]) if n < len(cells) else None
            for item in self.curves[n], self._pulses[n], self._dots[n]:
                item.setVisible(trace is not None)
            if trace:
                numbers, low, high = trace.envelope(*self._range(trace, timed), pixels)
                x = low[traces.TIME] if timed else numbers
                y = np.column_stack([low, high]).reshape(4, 2, -1)[
                    traces.CURRENT if name == "Current" else traces.RESISTANCE
                ]
                y = on_axis(1 / y if name == "Conductance" else y, axis).T.ravel()
                stems = np.column_stack(
                    [np.minimum(low[traces.AMPLITUDE], 0), np.maximum(high[traces.AMPLITUDE], 0)]
                )
                good = np.isfinite(y) & np.isfinite(
                    np.repeat(x, 2)
                )  # imported readings have no time
                self.curves[n].setData(np.repeat(x, 2)[good], y[good], skipFiniteCheck=True)
                self._dots[n].setVisible(len(x) <= 150)
                if len(x) <= 150:
                    self._dots[n].setData(x[good[::2]], y[::2][good[::2]])
                self._pulses[n].setData(
                    np.repeat(np.nan_to_num(x), 2), stems.ravel(), connect="pairs"
                )
                xs.append(x)
                ys.append(y[good])
                volts.append(stems.ravel())
        if not free:
            _fit(self.above.setXRange, xs, 1.0)
        _fit(
            self.above.setYRange,
            ys,
            0.005 if axis.log else 0.0,
            empty=(3.0, 6.0) if axis.log else (0.0, 1.0),
            headroom=0.12,
        )
        _fit(self.below.setYRange, volts, 0.5)

    def _unzoom(self) -> None:
        self.span.setCurrentIndex(min(self.span.currentIndex(), _EVERYTHING))

    def _range(self, trace: traces.Trace, timed: bool) -> tuple[int, int]:
        if self.span.currentIndex() != _FREE:
            return trace.count - _LATEST if self.span.currentIndex() == _FOLLOW else 0, trace.count
        left, right = (trace.position(x) if timed else int(x) for x in self.above.viewRange()[0])
        return left - 2, right + 1

    def _name(self, cells: list[Cell]) -> None:
        if cells == self._named:
            return
        if len(cells) == len(
            self._named
        ):  # far cheaper than a new legend, and it changes with every cell
            for (_, text), cell in zip(self._legend.items, cells, strict=True):
                text.setText(str(cell))
        else:
            self._legend.clear()
            for curve, cell in zip(self.curves, cells, strict=False):
                self._legend.addItem(pg.PlotDataItem(pen=curve.opts["pen"]), str(cell))
        self._named = list(cells)


def _fit(
    set_range: Any,
    parts: list[Floats],
    least: float,
    empty: tuple[float, float] = (0.0, 10.0),
    headroom: float = 0.0,
) -> None:
    values = np.concatenate([np.empty(0), *parts])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else empty
    margin = max(0.04 * (high - low), least - (high - low) / 2, 1e-6 * abs(high))
    set_range(low - margin, high + margin + headroom * (high - low), padding=0)
