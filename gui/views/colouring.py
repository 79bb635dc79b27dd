"""Colours for the array map: a colour-blind-safe scale for numbers, and a legend for labels."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray

from arcontrol import Cell
from arcontrol.frontend import LABEL_COLOURS, shown
from gui.kinds import Floats

Pixels = NDArray[np.uint8]  # rows × columns × red, green and blue
SCALE: Pixels = pg.colormap.get("viridis").getLookupTable(nPts=256, alpha=False)  # low to high
_OPEN = 1e8  # Ω; above it a reading is noise, which would take up the scale
_WIDE_RANGE = 1000  # highest over lowest; beyond it, an even scale would show only the highest
_GREY = 228  # of a cell with no value


class Size(NamedTuple):
    """Of an array, in lines."""

    words: int
    bits: int

    def holds(self, cell: Cell) -> bool:
        """Whether the cell is on it."""
        return 1 <= cell.word <= self.words and 1 <= cell.bit <= self.bits


@dataclass(frozen=True)
class Colouring:
    """A colour for each cell, and the key to them: `ticks` for numbers, or a `legend`."""

    rgb: Pixels  # a row for each word line
    ticks: list[str] = field(default_factory=list)  # at the start, middle and end of the scale
    legend: dict[str, str] = field(default_factory=dict)  # each label's colour


def blank(size: Size) -> Colouring:
    """No cell has a value."""
    return Colouring(np.full((size.words, size.bits, 3), _GREY, np.uint8))


def by_number(values: Floats, unit: str) -> Colouring:
    """`values` has a row for each word line, and NaN where there is none."""
    is_resistance = unit == "Ω"
    rgb = blank(Size(*values.shape)).rgb
    rgb[values == np.inf] = SCALE[-1]
    known = np.isfinite(values)
    setting_the_scale = values[known]
    if is_resistance:
        setting_the_scale = setting_the_scale[setting_the_scale > 0]
    if not len(setting_the_scale):
        return Colouring(rgb)

    low = setting_the_scale.min()
    high = setting_the_scale.max()
    capped = is_resistance and low < _OPEN < high
    if capped:
        high = _OPEN
    on_scale = np.clip(values[known], low, high)
    if low > 0 and (is_resistance or high > _WIDE_RANGE * low):
        rgb[known] = _colours(np.log10(on_scale), np.log10(low), np.log10(high))
        middle = np.sqrt(low * high)
    else:
        rgb[known] = _colours(on_scale, low, high)
        middle = (low + high) / 2

    ticks = [_tick(value, unit) for value in (low, middle, high)]
    if capped:
        ticks[-1] = f"≥ {ticks[-1]}"
    return Colouring(rgb, ticks)


def by_result(
    size: Size, values: Mapping[Cell, Any], unit: str, declared: tuple[str, ...]
) -> Colouring:
    """For a result column of numbers or of labels. `declared` are the labels that it may have."""
    values = {cell: value for cell, value in values.items() if size.holds(cell)}
    if any(isinstance(value, str | bool) for value in values.values()):
        return _by_label(size, {cell: str(value) for cell, value in values.items()}, declared)
    numbers = np.full(size, np.nan)
    for cell, value in values.items():
        numbers[cell.word - 1, cell.bit - 1] = value
    return by_number(numbers, unit)


def _by_label(size: Size, labels: Mapping[Cell, str], declared: tuple[str, ...]) -> Colouring:
    present = set(labels.values())
    # The declared ones come first, so that each keeps its colour as a run goes on.
    order = dict.fromkeys([*declared, *sorted(present)])
    legend = {}
    for number, text in enumerate(order):
        if text in present:
            legend[text] = LABEL_COLOURS[number % len(LABEL_COLOURS)]
    channels = {text: _channels(colour) for text, colour in legend.items()}
    rgb = blank(size).rgb
    for cell, text in labels.items():
        rgb[cell.word - 1, cell.bit - 1] = channels[text]
    return Colouring(rgb, legend=legend)


def _colours(values: Floats, low: float, high: float) -> Pixels:
    span = (high - low) or 1
    shares = (values - low) / span
    steps = (shares * (len(SCALE) - 1)).astype(int)
    return np.take(SCALE, steps, axis=0)


def _tick(value: float, unit: str) -> str:
    rounded = float(f"{value:.3g}")
    return shown(rounded, unit)


def _channels(colour: str) -> list[int]:
    """Red, green and blue, from #rrggbb."""
    return list(bytes.fromhex(colour.removeprefix("#")))
