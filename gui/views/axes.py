"""Plots with axes in SI prefixes. Data on a log axis are given to them as log10."""

from typing import Any

import numpy as np
import pyqtgraph as pg

from drivers.board import Floats
from protocols.core.drawing import even_ticks, log_ticks, tick_label
from protocols.core.figure import Axis

pg.setConfigOptions(background="w", foreground="#202124", imageAxisOrder="row-major")


class SiAxis(pg.AxisItem):
    def __init__(self, side: str) -> None:
        super().__init__(side)
        self.axis = Axis("")
        self.enableAutoSIPrefix(False)
        self.setStyle(maxTickLevel=1)

    def show_as(self, axis: Axis) -> None:
        if axis != self.axis:
            self.axis, self.picture = axis, None
            self.setLabel(str(axis).replace("<", "&lt;"), **{"font-size": "9pt"})

    def tickValues(self, minVal: float, maxVal: float, size: float) -> Any:
        most = max(4, min(9, int(size / (26 if self.orientation == "left" else 70))))
        if self.axis.log:
            low, high = 10.0 ** np.clip(sorted([minVal, maxVal]), -30, 30)
            return [(1.0, np.log10(log_ticks(low, high, most)).tolist())]
        return [(1.0, even_ticks(min(minVal, maxVal), max(minVal, maxVal), most))]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        if self.axis.log:
            return [tick_label(10**value, self.axis) for value in values]
        return [
            tick_label(value, self.axis) if self.axis.unit in ("Ω", "A", "S") else f"{value:.10g}"
            for value in values
        ]


def new_plot() -> Any:
    plot = pg.PlotItem(
        enableMenu=False, axisItems={"left": SiAxis("left"), "bottom": SiAxis("bottom")}
    )
    plot.getAxis("left").setWidth(62)
    return plot


def on_axis(values: Floats, axis: Axis) -> Floats:
    if not axis.log:
        return values
    return np.log10(np.where(values != 0, np.abs(values), np.nan))
