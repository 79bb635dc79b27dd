"""Draws a protocol's figure with pyqtgraph."""

import html
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import Qt

from arcontrol import Panel, Series
from arcontrol.frontend import COLOURS, Picture, arrange, bar_width
from gui.kinds import Figure, Floats
from gui.views.axes import INK, LEGEND_GROUND, new_plot, on_axis
from gui.widgets import label

_COLUMNS = 2  # of panels, once there are more than two
# A panel is drawn within one frame, so its series are thinned.
_POINTS_IN_A_PANEL = 2400
_LEAST_POINTS = 400  # of one series
_DOT_SIZE = 4  # pixels
_LEGEND_COLUMNS = 3
_LEGEND_ROW = 0.14  # of the data's height, left free above them for each row of the legend
_BAND_COLOUR = "#80808033"
_BAND_OPACITY = "2e"  # of a series that is a band, in hexadecimal
_COLOUR_BAR_WIDTH = 10  # pixels
_LEAST_SPAN = 1e-12  # of a colour bar, for a picture whose values are all the same


class FigureView(pg.GraphicsLayoutWidget):
    """`plots` has a PlotItem for each panel. Put `legend` above it."""

    def __init__(self) -> None:
        super().__init__()
        self.plots: list[Any] = []
        self.legend = label(role="legend", wrap=True)
        self.legend.setTextFormat(Qt.TextFormat.RichText)
        self._laid_out_for: object = None
        self._colour_bars: dict[Any, Any] = {}  # by plot

    def draw(self, figure: Figure, key: object = None) -> Iterator[bool]:
        """A piece at each step, so that the window never stalls.

        With the same `key` and axes the plots are kept, and so is the operator's zoom.
        """
        shared = _shared_legend(figure)
        self.legend.setText(shared)
        self.legend.setVisible(bool(shared))
        axes = [(type(panel), panel.x, panel.y) for panel in figure]
        if (key, axes) != self._laid_out_for:
            self._laid_out_for = (key, axes)
            yield from self._lay_out(figure)
        for plot, panel in zip(self.plots, figure, strict=True):
            plot.clear()
            plot.legend.setVisible(not shared)
            plot.setTitle(html.escape(panel.title) or None, size="9pt")
            if isinstance(panel, Picture):
                self._draw_picture(plot, panel)
            else:
                _draw_panel(plot, panel, has_legend=not shared)
            yield True

    def _lay_out(self, figure: Figure) -> Iterator[bool]:
        self.ci.clear()
        self.plots = []
        self._colour_bars = {}
        columns = _COLUMNS if len(figure) > _COLUMNS else 1
        for row, numbers in enumerate(arrange(figure, columns)):
            for column, number in enumerate(numbers):
                yield True
                self._add_plot(figure[number], row, column, span=_COLUMNS // len(numbers))

    def _add_plot(self, panel: Panel | Picture, row: int, column: int, span: int) -> None:
        plot = new_plot()
        plot.getAxis("bottom").show_as(panel.x)
        plot.getAxis("left").show_as(panel.y)
        if panel.x.names:
            plot.getAxis("bottom").setTicks([list(enumerate(panel.x.names))])
        plot.addLegend(
            offset=(-4, 2),  # the upper right corner
            colCount=_LEGEND_COLUMNS,
            brush=LEGEND_GROUND,
            labelTextColor=INK,
            labelTextSize="8pt",
            verSpacing=-6,
        )
        self.ci.addItem(plot, row, column, rowspan=1, colspan=span)
        if isinstance(panel, Panel) and panel.linked and self.plots:
            above = self.plots[-1]
            plot.setXLink(above)
            above.getAxis("bottom").showLabel(False)
        self.plots.append(plot)

    def _draw_picture(self, plot: Any, picture: Picture) -> None:
        values = np.atleast_2d(np.asarray(picture.values, float))
        known = np.isfinite(values)
        if not known.any():
            return
        low = values[known].min()
        high = max(values[known].max(), low + _LEAST_SPAN)
        image = pg.ImageItem(np.where(known, values, np.nan), levels=(low, high))
        image.setPos(0.5, 0.5)  # the first pixel's centre is at 1, 1
        plot.addItem(image)
        plot.invertY()
        plot.setAspectLocked(picture.square)
        if plot in self._colour_bars:
            self._colour_bars[plot].setImageItem(image)
        else:
            self._colour_bars[plot] = _new_colour_bar(picture)
            self._colour_bars[plot].setImageItem(image, insert_in=plot)
        self._colour_bars[plot].setLevels((low, high))


def _new_colour_bar(picture: Picture) -> Any:
    if picture.grey:
        colours = pg.ColorMap([0, 1], ["k", "w"])
    else:
        colours = pg.colormap.get("viridis")
    return pg.ColorBarItem(
        colorMap=colours, interactive=False, width=_COLOUR_BAR_WIDTH, label=str(picture.scale)
    )


def _shared_legend(figure: Figure) -> str:
    """As HTML, if one legend is right for all the panels. It then hides no curve."""
    legends = set()
    for panel in figure:
        if isinstance(panel, Panel):
            entries = [
                _legend_entry(series, position)
                for position, series in enumerate(panel.series)
                if series.label
            ]
            legends.add(" &nbsp; ".join(entries))
    legends.discard("")
    return legends.pop() if len(legends) == 1 else ""


def _legend_entry(series: Series, position: int) -> str:
    colour = COLOURS[(position if series.colour is None else series.colour) % len(COLOURS)]
    mark = "━" if series.style in ("line", "dashed") else "●"
    name = html.escape(series.label).replace(" ", "&nbsp;")
    return f'<span style="color: {colour}">{mark}</span>&nbsp;{name}'


def _draw_panel(plot: Any, panel: Panel, has_legend: bool) -> None:
    share = _POINTS_IN_A_PANEL // max(len(panel.series), 1)
    extremes = []
    for series, x, y, colour in panel.drawable(max(_LEAST_POINTS, share)):
        if not len(x):
            continue
        heights = on_axis(y, panel.y)
        plot.addItem(_item(series, on_axis(x, panel.x), heights, colour))
        extremes += [heights.min(), heights.max()]
    if extremes and has_legend:
        _make_room_for_legend(plot, panel, min(extremes), max(extremes))
    if extremes:
        _draw_band(plot, panel, min(extremes), max(extremes))


def _item(series: Series, x: Floats, y: Floats, colour: str) -> Any:
    name = html.escape(series.label) or None
    if series.style == "bars":
        width = series.width or bar_width(x)
        return pg.BarGraphItem(x=x, height=y, width=width, brush=colour, pen=None, name=name)
    if series.style == "band":
        faint = colour + _BAND_OPACITY
        return pg.PlotCurveItem(x, y, pen=faint, brush=faint, fillLevel="enclosed", name=name)
    if series.style == "rings":
        return pg.ScatterPlotItem(x, y, pen=colour, brush=None, size=_DOT_SIZE, name=name)
    if series.style == "dashed":
        return pg.PlotCurveItem(x, y, pen=pg.mkPen(colour, style=Qt.PenStyle.DashLine), name=name)
    if series.style == "points" or len(x) == 1:
        return pg.ScatterPlotItem(x, y, pen=None, brush=colour, size=_DOT_SIZE, name=name)
    return pg.PlotCurveItem(x, y, pen=colour, name=name)


def _make_room_for_legend(plot: Any, panel: Panel, low: float, high: float) -> None:
    """With an invisible point above the data, which the plot's range then takes in."""
    named = [series for series in panel.series if series.label]
    if not named:
        return
    rows = math.ceil(len(named) / _LEGEND_COLUMNS)
    top = high + (high - low) * _LEGEND_ROW * rows
    left, _ = plot.items[0].dataBounds(0)
    plot.addItem(pg.ScatterPlotItem([left], [top], pen=None, brush=None, size=0))


def _draw_band(plot: Any, panel: Panel, low: float, high: float) -> None:
    """It may have no end, so it is cut off well outside the data."""
    if not panel.band or np.isnan(panel.band).any():
        return
    reach = high - low
    edges = np.clip(on_axis(np.array(panel.band), panel.y), low - reach, high + reach)
    band = pg.LinearRegionItem(
        edges, "horizontal", brush=_BAND_COLOUR, pen=pg.mkPen(None), movable=False
    )
    plot.addItem(band, ignoreBounds=True)
