"""Draws a protocol's figure with matplotlib."""

from typing import Any, BinaryIO

import numpy as np
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from protocols.core.figure import (
    Axis,
    Figure,
    Panel,
    Picture,
    arrange,
    bar_width,
    log_ticks,
    tick_label,
)


def save_figure(figure: Figure, out: BinaryIO, kind: str, title: str = "") -> None:
    """`kind` is png or svg."""
    rows = arrange(figure, 2 if len(figure) == 4 else 3)
    heights = [1.9 if len(row) == 1 < len(rows) else 3.1 for row in rows] or [1]
    canvas = Canvas((9 if len(figure) > 1 else 4.8, sum(heights) + 0.3), layout="constrained")
    canvas.suptitle(_literal(title), fontsize=10)
    grid, before = canvas.add_gridspec(len(heights), 6, height_ratios=heights), None
    places = [
        grid[r, 6 * n // len(row) : 6 * (n + 1) // len(row)]
        for r, row in enumerate(rows)
        for n in range(len(row))
    ]
    for panel, place in zip(figure, places, strict=True):
        linked = isinstance(panel, Panel) and panel.linked
        axes = before = canvas.add_subplot(place, sharex=before if linked else None)
        axes.set_title(_literal(panel.title), fontsize=9)
        axes.set_xlabel(_literal(panel.x), fontsize=9)
        axes.set_ylabel(_literal(panel.y), fontsize=9)
        axes.tick_params(labelsize=8)
        _picture(canvas, axes, panel) if isinstance(panel, Picture) else _panel(axes, panel)
    canvas.savefig(out, format=kind, dpi=130)


def _panel(axes: Any, panel: Panel) -> None:
    drawable = [item for item in panel.drawable() if len(item[1])]
    for series, x, y, colour in drawable:
        style = {"color": colour, "label": _literal(series.label)}
        if series.style == "bars":
            half = bar_width(np.log10(x) if panel.x.log else x) / 2
            left, right = (x / 10**half, x * 10**half) if panel.x.log else (x - half, x + half)
            axes.bar(left, y, right - left, align="edge", **style)
        else:
            axes.plot(
                x, y, "." if series.style == "points" or len(x) == 1 else "-", lw=1, ms=4, **style
            )
    if named := sum(bool(series.label) for series, *_ in drawable):
        axes.legend(
            fontsize=7, ncols=3, loc="upper right", frameon=False, columnspacing=1, handlelength=1.2
        )
    for name, axis in ("x", panel.x), ("y", panel.y):
        if axis.log and drawable:
            getattr(axes, f"set_{name}scale")("log")
    if named:  # room for the legend
        (low, high), room = axes.get_ylim(), 0.09 * -(-named // 3)
        axes.set_ylim(
            low, high * (high / low) ** room if panel.y.log else high + (high - low) * room
        )
    for drawn, axis in (axes.xaxis, panel.x), (axes.yaxis, panel.y):
        if axis.log and drawable:
            _label_log(drawn, axis)
    if panel.band and drawable and not np.isnan(panel.band).any():
        limits = axes.get_ylim()
        axes.axhspan(*np.clip(panel.band, *limits), color="0.5", alpha=0.2, lw=0)
        axes.set_ylim(limits)
    axes.spines[["top", "right"]].set_visible(False)


def _label_log(drawn: Any, axis: Axis) -> None:
    drawn.set_ticks(log_ticks(*drawn.get_view_interval()))
    drawn.set_major_formatter(FuncFormatter(lambda value, _: tick_label(value, axis)))
    drawn.set_minor_locator(NullLocator())


def _picture(canvas: Canvas, axes: Any, picture: Picture) -> None:
    values = np.atleast_2d(np.asarray(picture.values, float))
    height, width = values.shape
    image = axes.imshow(
        np.ma.masked_invalid(values),
        cmap="gray" if picture.grey else "viridis",
        extent=(0.5, width + 0.5, height + 0.5, 0.5),
        aspect="equal" if picture.square else "auto",
        interpolation="nearest",
    )
    canvas.colorbar(image, shrink=0.85).set_label(_literal(picture.scale), fontsize=9)
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def _literal(text: object) -> str:
    """matplotlib would typeset what stands between dollar signs."""
    return str(text).replace("$", r"\$")
