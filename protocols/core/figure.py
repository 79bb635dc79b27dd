"""Figures, described with no toolkit. The window and the report each draw them in their own way."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from drivers.base.units import show
from drivers.board import Floats

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#b8a900")
LABEL_COLOURS = (
    "#0072b2",
    "#56b4e9",
    "#999999",
    "#e69f00",
    "#d55e00",
    "#000000",
    "#f0e442",
    "#cc79a7",
    "#882255",
    "#009e73",
)
Style = Literal["line", "points", "bars"]
STYLES: tuple[Style, ...] = get_args(Style)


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
    style: Style = "line"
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
            good = (
                np.isfinite(x)
                & np.isfinite(y)
                & ((x > 0) | (not self.x.log))
                & ((y > 0) | (not self.y.log))
            )
            colour = COLOURS[(n if series.colour is None else series.colour) % len(COLOURS)]
            x, y = x[good], y[good]
            loops = (
                series.style == "line" and (np.diff(x) < 0).any()
            )  # thinning would cut their corners
            shown.append((series, *thin(x, y, 10 * most if loops else most), colour))
        return shown


@dataclass(frozen=True)
class Picture:
    """A matrix as colours, with its first row on top."""

    values: ArrayLike
    scale: Axis  # always linear
    title: str = ""
    x: Axis = Axis("Column")
    y: Axis = Axis("Row")
    grey: bool = False

    @property
    def square(self) -> bool:
        """Whether its pixels can be square without making it a thin strip."""
        shape = np.atleast_2d(self.values).shape
        return bool(max(shape) <= 4 * min(shape))


Figure = Sequence[Panel | Picture]


def thin(x: Floats, y: Floats, most: int) -> tuple[Floats, Floats]:
    """Keep the least and the greatest y of each stretch, so that a single outlier still shows."""
    if len(y) <= most:
        return x, y
    size = -(-2 * len(y) // most)
    blocks = np.pad(y, (0, -len(y) % size), "edge").reshape(-1, size)
    starts = np.arange(len(blocks)) * size
    kept = np.sort(np.concatenate([starts + blocks.argmin(1), starts + blocks.argmax(1)]))
    return x[kept], y[kept]


def histogram(values: ArrayLike, axis: Axis, title: str = "") -> Panel:
    """How many cells fall in each bin."""
    data = np.asarray(values, float)
    data = data[np.isfinite(data) & ((data > 0) | (not axis.log))]
    data = np.log10(data) if axis.log else data
    levels = np.unique(data)
    stepped = 1 < len(levels) <= 30 and (
        len(data) > 30 or np.ptp(levels) <= 30 * np.diff(levels).min()
    )
    if stepped and not axis.log:  # they would beat against even bins
        centres, counts = np.unique(data, return_counts=True)
    else:
        counts, edges = np.histogram(data, 30)
        centres = (edges[1:] + edges[:-1]) / 2
    return Panel(
        axis,
        Axis("Cells"),
        [Series(10**centres if axis.log else centres, counts, style="bars")],
        title,
    )


def even_ticks(low: float, high: float, most: int) -> list[float]:
    rough = (high - low) / most / 1.3 or 1.0
    decade = 10.0 ** np.floor(np.log10(rough))
    step = next((decade * n for n in (1, 2, 5) if decade * n >= rough), decade * 10)
    return [float(n * step) + 0.0 for n in np.arange(np.ceil(low / step), high / step + 1e-9)]


def log_ticks(low: float, high: float, most: int = 6) -> list[float]:
    """Round values to label on a log axis, even one that spans a few percent."""
    if high < 4 * low:
        return even_ticks(low, high, most)
    powers = np.arange(np.floor(np.log10(low)), np.log10(high) + 1e-9)
    for factors in (1, 2, 5), (1, 3), (1,):
        ticks = [
            float(f * 10**power)
            for power in powers
            for f in factors
            if low <= f * 10**power <= high
        ]
        if len(ticks) <= most:
            break
    return ticks[:: -(-len(ticks) // most) or 1]


def tick_label(value: float, axis: Axis) -> str:
    """With an SI prefix; the unit stands in the axis's title."""
    return (
        show(value, axis.unit, 6).removesuffix(axis.unit).replace(" ", "")
        if axis.unit != "%"
        else f"{value:g}"
    )


def bar_width(x: Floats) -> float:
    return (
        0.9 * float(np.diff(np.sort(x)).min()) if len(x) > 1 else 0.1 * (abs(float(x.sum())) or 1)
    )


def arrange(figure: Figure, columns: int) -> list[list[int]]:
    """The panels of each row. Those that share their x axis get a row each, so that they line up."""
    linked = [isinstance(panel, Panel) and panel.linked for panel in figure] + [False]
    rows: list[list[int]] = []
    room = 0
    for number in range(len(figure)):
        wide = linked[number] or linked[number + 1]
        if wide or not room:
            rows.append([])
            room = 1 if wide else columns
        rows[-1].append(number)
        room -= 1
    return rows
