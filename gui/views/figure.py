"""Draws a protocol's figure with pyqtgraph."""

import html
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyqtgraph as pg

from gui.views.axes import new_plot, on_axis
from protocols.core.drawing import arrange, bar_width
from protocols.core.figure import Figure, Panel, Picture


class FigureView(pg.GraphicsLayoutWidget):
    def __init__(self) -> None:
        super().__init__()
        self.plots: list[Any] = []
        self._shape: object = None
        self._bars: dict[int, Any] = {}

    def draw(self, figure: Figure, key: object = None) -> Iterator[bool]:
        """A piece at each step, so that the window never stalls.

        With the same `key` and axes the plots are kept, and so is the operator's zoom.
        """
        shape = key, [(type(panel), panel.x, panel.y) for panel in figure]
        if shape != self._shape:
            self._shape = shape
            yield from self._lay_out(figure)
        for number, (plot, panel) in enumerate(zip(self.plots, figure, strict=True)):
            plot.clear()
            plot.setTitle(html.escape(panel.title) or None, size="9pt")
            self._picture(number, plot, panel) if isinstance(panel, Picture) else _panel(
                plot, panel
            )
            yield True

    def _lay_out(self, figure: Figure) -> Iterator[bool]:
        self.ci.clear()
        self.plots, self._bars = [], {}
        rows = arrange(figure, 1 if len(figure) <= 2 else 2)
        places = [(r, n, 1, 2 // len(row)) for r, row in enumerate(rows) for n in range(len(row))]
        for panel, place in zip(figure, places, strict=True):
            yield True
            plot = new_plot()
            plot.getAxis("bottom").show_as(panel.x)
            plot.getAxis("left").show_as(panel.y)
            plot.addLegend(
                offset=(-4, 2),
                colCount=3,
                brush="#ffffffc0",
                labelTextColor="#202124",
                labelTextSize="8pt",
                verSpacing=-6,
            )
            self.ci.addItem(plot, *place)
            if isinstance(panel, Panel) and panel.linked and self.plots:
                plot.setXLink(self.plots[-1])
                self.plots[-1].getAxis("bottom").showLabel(False)
            self.plots.append(plot)

    def _picture(self, number: int, plot: Any, picture: Picture) -> None:
        values = np.atleast_2d(np.asarray(picture.values, float))
        known = values[np.isfinite(values)]
        if not len(known):
            return
        levels = known.min(), max(known.max(), known.min() + 1e-12)
        image = pg.ImageItem(np.where(np.isfinite(values), values, np.nan), levels=levels)
        image.setPos(0.5, 0.5)
        plot.addItem(image)
        plot.invertY()
        plot.setAspectLocked(picture.square)
        colours = pg.ColorMap([0, 1], ["k", "w"]) if picture.grey else pg.colormap.get("viridis")
        first = number not in self._bars
        if first:
            self._bars[number] = pg.ColorBarItem(
                colorMap=colours, interactive=False, width=10, label=str(picture.scale)
            )
        self._bars[number].setImageItem(image, insert_in=plot if first else None)
        self._bars[number].setLevels(levels)


def _panel(plot: Any, panel: Panel) -> None:
    heights = []
    for series, x, y, colour in panel.drawable(max(400, 2400 // max(len(panel.series), 1))):
        x, y, name = on_axis(x, panel.x), on_axis(y, panel.y), html.escape(series.label) or None
        if not len(x):
            continue
        heights += [y.min(), y.max()]
        if series.style == "bars":
            plot.addItem(
                pg.BarGraphItem(
                    x=x, height=y, width=bar_width(x), brush=colour, pen=None, name=name
                )
            )
        elif series.style == "points" or len(x) == 1:
            plot.addItem(pg.ScatterPlotItem(x, y, pen=None, brush=colour, size=4, name=name))
        else:
            plot.addItem(pg.PlotCurveItem(x, y, pen=colour, name=name))
    if heights and (
        named := sum(bool(series.label) for series in panel.series)
    ):  # room for the legend
        top = max(heights) + (max(heights) - min(heights)) * 0.14 * -(-named // 3)
        plot.addItem(
            pg.ScatterPlotItem([plot.items[0].dataBounds(0)[0]], [top], pen=None, brush=None)
        )
    if panel.band and heights and not np.isnan(panel.band).any():
        reach = max(heights) - min(heights)
        band = np.clip(
            on_axis(np.array(panel.band), panel.y), min(heights) - reach, max(heights) + reach
        )
        region = pg.LinearRegionItem(
            band, "horizontal", brush="#80808033", pen=pg.mkPen(None), movable=False
        )
        plot.addItem(region, ignoreBounds=True)
