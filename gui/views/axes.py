"""Plots with axes in SI prefixes. Data on a log axis are given to them as log10."""

from typing import Any

import numpy as np
import pyqtgraph as pg

from arcontrol import Axis
from arcontrol.frontend import even_ticks, log_ticks, tick_label
from gui.kinds import Floats

INK = "#202124"
LEGEND_GROUND = "#ffffffc0"  # the curves show through it
_LEFT_AXIS_WIDTH = 62  # pixels; the same for all, so that plots above each other line up
_ROOM_FOR_A_TICK = {"left": 26, "bottom": 70}  # pixels along the axis
_FEWEST_TICKS = 4
_MOST_TICKS = 9
_MOST_DECADES = 30  # on either side of 1, so that zooming out cannot overflow
_PREFIXED = ("Ω", "A", "S")  # units whose values are far from 1 even on an even axis

pg.setConfigOptions(background="w", foreground=INK, imageAxisOrder="row-major")


class SiAxis(pg.AxisItem):
    """On a log scale, it has the same ticks as the report's figures."""

    def __init__(self, side: str) -> None:
        super().__init__(side)
        self.axis = Axis("")
        self.enableAutoSIPrefix(False)
        self.setStyle(maxTickLevel=1)

    def show_as(self, axis: Axis) -> None:
        """Take this title, unit and scale."""
        if axis == self.axis:
            return
        self.axis = axis
        self.picture = None  # pyqtgraph's drawing of the old ticks
        self.setLabel(str(axis).replace("<", "&lt;"), **{"font-size": "9pt"})

    def tickValues(self, minVal: float, maxVal: float, size: float) -> Any:
        fitting = int(size / _ROOM_FOR_A_TICK[self.orientation])
        most = max(_FEWEST_TICKS, min(_MOST_TICKS, fitting))
        low, high = sorted([minVal, maxVal])
        if self.axis.log:
            low, high = 10.0 ** np.clip([low, high], -_MOST_DECADES, _MOST_DECADES)
            ticks = np.log10(log_ticks(low, high, most)).tolist()
        else:
            ticks = even_ticks(low, high, most)
        spacing = 1.0  # it is only handed on to `tickStrings`
        return [(spacing, ticks)]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        if self.axis.log:
            return [tick_label(10**value, self.axis) for value in values]
        if self.axis.unit in _PREFIXED:
            return [tick_label(value, self.axis) for value in values]
        return [f"{value:.10g}" for value in values]


def new_plot() -> Any:
    """An empty PlotItem with two `SiAxis`."""
    axes = {"left": SiAxis("left"), "bottom": SiAxis("bottom")}
    plot = pg.PlotItem(enableMenu=False, axisItems=axes)
    plot.getAxis("left").setWidth(_LEFT_AXIS_WIDTH)
    return plot


def on_axis(values: Floats, axis: Axis) -> Floats:
    """As a plot takes them. A log axis shows magnitudes, and has no place for 0."""
    if not axis.log:
        return values
    magnitudes = np.where(values != 0, np.abs(values), np.nan)
    return np.log10(magnitudes)
