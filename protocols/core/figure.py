"""Figures, described with no toolkit. The window and the report each draw them in their own way."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from drivers.board import Floats

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#b8a900")


@dataclass(frozen=True)
class Axis:
    label: str
    unit: str = ""
    log: bool = False

    def __str__(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


RESISTANCE = Axis("Resistance", "Ω", log=True)
TIME = Axis("Time", "s")
VOLTAGE = Axis("Voltage", "V")
CHANGE = Axis("ΔR/R", "%")


@dataclass(frozen=True)
class Series:
    x: ArrayLike
    y: ArrayLike
    label: str = ""
    style: Literal["line", "points", "bars"] = "line"
    colour: int | None = None  # an index into COLOURS; by default the series' own position


@dataclass(frozen=True)
class Panel:
    x: Axis
    y: Axis
    series: Sequence[Series] = ()
    title: str = ""
    band: tuple[float, float] | None = None  # a shaded range of y
    linked: bool = False  # shares its x range with the panel before it

    def drawable(self, most: int = 4000) -> list[tuple[Series, Floats, Floats, str]]:
        """Each series with the points that its axes can show, thinned to about `most`, and its colour."""
        shown = []
        for n, series in enumerate(self.series):
            x, y = np.asarray(series.x, float), np.asarray(series.y, float)
            good = np.isfinite(x) & np.isfinite(y) & ((x > 0) | (not self.x.log)) & ((y > 0) | (not self.y.log))
            colour = COLOURS[(n if series.colour is None else series.colour) % len(COLOURS)]
            shown.append((series, *thin(x[good], y[good], most), colour))
        return shown


@dataclass(frozen=True)
class Picture:
    """A matrix as colours, with its first row on top."""

    values: ArrayLike
    scale: Axis
    title: str = ""
    x: Axis = Axis("Column")
    y: Axis = Axis("Row")
    grey: bool = False


Figure = Sequence[Panel | Picture]


def thin(x: Floats, y: Floats, most: int) -> tuple[Floats, Floats]:
    """Keep the least and the greatest y of each stretch, so that a single outlier still shows."""
    if len(y) <= most:
        return x, y
    size = -(-2 * len(y) // most)
    blocks = np.pad(y, (0, -len(y) % size), "edge").reshape(-1, size)
    starts = np.arange(len(blocks)) * size
    kept = np.unique(np.concatenate([starts + blocks.argmin(1), starts + blocks.argmax(1)]))
    return x[kept], y[kept]


def histogram(values: ArrayLike, axis: Axis, title: str = "") -> Panel:
    """How many cells fall in each bin."""
    data = np.asarray(values, float)
    data = data[np.isfinite(data) & ((data > 0) | (not axis.log))]
    data = np.log10(data) if axis.log else data
    levels = np.unique(data)
    if 1 < len(levels) <= 30 < len(data) and not axis.log:  # stepped values would beat against even bins
        centres, counts = np.unique(data, return_counts=True)
    else:
        counts, edges = np.histogram(data, 30)
        centres = (edges[1:] + edges[:-1]) / 2
    return Panel(axis, Axis("Cells"), [Series(10**centres if axis.log else centres, counts, style="bars")], title)
