"""Colours for the array map: a colour-blind-safe scale for numbers, and a legend for labels."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray

from arcontrol.exchange.tables import shown
from drivers.board import Cell, Floats
from protocols.core.figure import LABEL_COLOURS

SCALE = pg.colormap.get("viridis").getLookupTable(nPts=256, alpha=False)
_OPEN = 1e8  # Ω; above it a reading is noise, which would take up the scale
_EMPTY = 228  # a light grey


@dataclass
class Colouring:
    rgb: NDArray[np.uint8]  # 32 × 32 × 3
    ticks: list[str] = field(default_factory=list)  # along the bar, evenly spaced
    legend: dict[str, str] = field(default_factory=dict)  # or each label's colour


def by_number(values: Floats, unit: str) -> Colouring:
    rgb = np.full((32, 32, 3), _EMPTY, np.uint8)
    usable = values[np.isfinite(values) & ((values > 0) | (unit != "Ω"))]
    rgb[values == np.inf] = SCALE[-1]
    if not len(usable):
        return Colouring(rgb)
    low, high = usable.min(), usable.max()
    capped = unit == "Ω" and low < _OPEN < high
    high = _OPEN if capped else high
    log = low > 0 and (unit == "Ω" or high > 1000 * low)
    scale = np.log10 if log else np.asarray
    known = np.isfinite(values)
    place = (scale(np.clip(values[known], low, high)) - scale(low)) / (
        (scale(high) - scale(low)) or 1
    )
    rgb[known] = SCALE[(place * 255).astype(int)]
    middle = np.sqrt(low * high) if log else (low + high) / 2
    ticks = [shown(float(f"{value:.3g}"), unit) for value in (low, middle, high)]
    return Colouring(rgb, [*ticks[:2], "≥ " * int(capped) + ticks[2]])


def by_result(values: Mapping[Cell, Any], unit: str, choices: tuple[str, ...]) -> Colouring:
    if not any(isinstance(value, str | bool) for value in values.values()):
        grid = np.full((32, 32), np.nan)
        for (word, bit), value in values.items():
            grid[word - 1, bit - 1] = value
        return by_number(grid, unit)
    present = dict.fromkeys(map(str, values.values()))
    order = list(
        dict.fromkeys([*choices, *sorted(present)])
    )  # so that a label keeps its colour as a run goes on
    legend = {
        name: LABEL_COLOURS[n % len(LABEL_COLOURS)]
        for n, name in enumerate(order)
        if name in present
    }
    rgb, channels = (
        np.full((32, 32, 3), _EMPTY, np.uint8),
        {k: list(bytes.fromhex(v[1:])) for k, v in legend.items()},
    )
    for (word, bit), value in values.items():
        rgb[word - 1, bit - 1] = channels[str(value)]
    return Colouring(rgb, legend=legend)
