"""A report's maps: the cells of one die, and the dies of the wafer."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, to_hex, to_rgb
from matplotlib.image import imsave

from arcontrol.report.contents import Contents, DieReport
from drivers.board import Floats
from drivers.profile import Profile
from protocols.core.figure import LABEL_COLOURS

# The keys to the maps, in templates/report.html, show these four.
_NO_VALUE = "#e8e8e8"
_SCALE = "viridis"
_LEAST_OHMS = 1e2
_MOST_OHMS = 1e8

# For labels that the deciding step does not give. They differ from LABEL_COLOURS and _NO_VALUE.
_OTHER_COLOURS = ("#8c6d31", "#ffffff", "#b5a0e0", "#44aa99", "#332288")
_WHITE = (1.0, 1.0, 1.0)
_DARK_BELOW = 0.6  # of the way along the scale; text on a darker colour is white


@dataclass(frozen=True)
class Square:
    """One die on the wafer map."""

    die: DieReport
    x: float  # in squares from the left
    y: float  # from the top
    share: float | None = None  # its yield, if it was judged
    fill: str = _NO_VALUE
    ink: str = "black"


@dataclass(frozen=True)
class WaferMap:
    """The dies as squares, coloured by their yield."""

    squares: list[Square]
    width: float  # in squares
    height: float
    low: float  # the yields at the two ends of the scale
    high: float


def label_colours(contents: Contents) -> dict[str, str]:
    """A colour for each label on the dies' maps."""
    own = dict(zip(contents.choices, LABEL_COLOURS, strict=False))
    others = contents.labels[len(own) :]
    return own | dict(zip(others, cycle(_OTHER_COLOURS), strict=False))


def die_map(die: DieReport, profile: Profile, colours: Mapping[str, str]) -> bytes:
    """A PNG with a pixel for each cell: of its label, or on a die with none, of its resistance."""
    pixels = np.tile(to_rgb(_NO_VALUE), (profile.words, profile.bits, 1))
    if die.choices:
        rgb = {label: to_rgb(colour) for label, colour in colours.items()}
        for cell, label in die.labels.items():
            pixels[cell.word - 1, cell.bit - 1] = rgb.get(label, _WHITE)
    else:
        words, bits = np.transpose(list(die.ohms))
        ohms = np.clip(list(die.ohms.values()), _LEAST_OHMS, _MOST_OHMS)
        along_scale = LogNorm(_LEAST_OHMS, _MOST_OHMS, clip=True)(ohms)
        rgba = colormaps[_SCALE](along_scale)
        pixels[words - 1, bits - 1] = rgba[:, :3]

    last_word, last_bit = np.max(list(die.cells), axis=0)
    png = io.BytesIO()
    imsave(png, pixels[:last_word, :last_bit], format="png")
    return png.getvalue()


def wafer_map(dies: Sequence[DieReport], judged: Sequence[DieReport]) -> WaferMap:
    """The scale runs from the worst of the `judged` dies to the best."""
    xs = _in_squares([die.x for die in dies])
    ys = _in_squares([-die.y for die in dies])  # a wafer's y runs upward, and a page's down
    shares = {die.name: die.share for die in judged}
    low = min(shares.values(), default=0.0)
    high = max(shares.values(), default=1.0)

    squares = []
    for die, x, y in zip(dies, xs, ys, strict=True):
        if die.name in shares:
            along_scale = _along(shares[die.name], low, high)
            fill = to_hex(colormaps[_SCALE](along_scale))
            ink = "white" if along_scale < _DARK_BELOW else "black"
            squares.append(Square(die, x, y, shares[die.name], fill, ink))
        else:
            squares.append(Square(die, x, y))
    return WaferMap(squares, width=xs.max() + 1, height=ys.max() + 1, low=low, high=high)


def _in_squares(positions: Sequence[float]) -> Floats:
    """On a grid whose pitch is the least distance between two of them, counted from the first."""
    distinct = np.unique(positions)
    pitch = 1.0
    if len(distinct) > 1:
        pitch = np.diff(distinct).min()
    return np.asarray((np.array(positions) - distinct[0]) / pitch)


def _along(value: float, low: float, high: float) -> float:
    if high == low:
        return 0.0
    return (value - low) / (high - low)
