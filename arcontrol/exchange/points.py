"""The points of a figure's curves, side by side, for a spreadsheet."""

import csv
import math
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any, TextIO

import numpy as np

from arcontrol.exchange.tables import as_text
from protocols.core.figure import Figure, Panel, Picture

Column = list[Any]  # its heading, and then its values


def write_points(
    figure: Figure,
    out: TextIO,
    emulated: bool,
    separator: str = ",",
    decimal: str = ".",
    note: str = "",
) -> None:
    """Each curve has a column of x and one of y, with every point: none is thinned out.

    A `note` on them all has a column of its own.
    """
    columns: list[Column] = []
    names: list[str] = []  # of the curves before; a later panel may show the same ones unnamed
    for panel in figure:
        if isinstance(panel, Picture):
            columns += _of_picture(panel)
            continue
        labels = [series.label for series in panel.series]
        if any(labels) or len(labels) != len(names):
            names = labels
        columns += _of_panel(panel, names)
    if emulated:
        columns.append(["source", "emulated"])
    if note:
        columns.append(["note", note])
    writer = csv.writer(out, delimiter=separator, lineterminator="\n")
    for line in zip_longest(*columns):
        writer.writerow(_as_field(value, decimal) for value in line)


def _of_panel(panel: Panel, names: list[str]) -> Iterator[Column]:
    for series, name in zip(panel.series, names, strict=True):
        for axis, values in (panel.x, series.x), (panel.y, series.y):
            points = np.asarray(values, float).tolist()
            if axis.names:
                points = [axis.names[round(point)] for point in points]
            yield [f"{name} {axis}".strip(), *points]


def _of_picture(picture: Picture) -> Iterator[Column]:
    matrix = np.atleast_2d(np.asarray(picture.values, float))
    for number, values in enumerate(matrix.T.tolist(), 1):
        yield [f"{picture.scale}, {picture.x.label.lower()} {number}", *values]


def _as_field(value: Any, decimal: str) -> Any:
    """A value that is no number is left empty, so that a spreadsheet can still plot the column."""
    if not isinstance(value, float):
        return as_text(value)
    if not math.isfinite(value):
        return ""
    return f"{value:.9g}".replace(".", decimal)
