"""Pictures as square patches, and the patches that a dictionary learns from."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from protocols.core import Floats

SIDE = 4  # pixels, as in Ma (2018), chapter 2
PIXELS = SIDE**2
_BLACK = 1e-3  # added to training pixels, so that a black patch too has a length to divide by
_LEAST_CONTRAST = 0.01  # added to each patch's, so that even a flat picture can be drawn from
_ATOMS_IN_A_ROW = 8  # of the sheet

# The made-up picture.
_CANVAS = 256  # pixels a side; it is then halved, which softens the edges
_DISCS = 1500
_LEAST_RADIUS = 4  # pixels
_LEAST_AREA_RATIO = 0.002  # of the smallest disc to the largest


def whole_patches(frames: Floats) -> Floats:
    """The frames without the rows and columns that would not fill a patch."""
    _, rows, columns = frames.shape
    return frames[:, : rows - rows % SIDE, : columns - columns % SIDE]


def cut(frames: NDArray[Any]) -> Floats:
    """Patches × pixels: frame by frame, and in each row by row."""
    count, rows, columns = frames.shape
    tiles = frames.reshape(count, rows // SIDE, SIDE, columns // SIDE, SIDE)
    return tiles.swapaxes(2, 3).reshape(-1, PIXELS)


def stitch(patches: Floats, shape: tuple[int, ...]) -> Floats:
    """Undo `cut`, for frames of this shape."""
    count, rows, columns = shape
    tiles = patches.reshape(count, rows // SIDE, columns // SIDE, SIDE, SIDE)
    return tiles.swapaxes(2, 3).reshape(shape)


def sheet(atoms: Floats) -> Floats:
    """Atoms × pixels as one picture, with a blank line beside and under each."""
    rows = math.ceil(len(atoms) / _ATOMS_IN_A_ROW)
    pitch = SIDE + 1
    picture = np.full((rows * pitch, _ATOMS_IN_A_ROW * pitch), np.nan)
    for number, atom in enumerate(atoms):
        row, column = divmod(number, _ATOMS_IN_A_ROW)
        top = row * pitch
        left = column * pitch
        picture[top : top + SIDE, left : left + SIDE] = atom.reshape(SIDE, SIDE)
    return picture


def training_patches(picture: Floats, count: int) -> Floats:
    """Drawn in proportion to their contrast, since a flat patch teaches nothing."""
    every = sliding_window_view(picture, (SIDE, SIDE)).reshape(-1, PIXELS) + _BLACK
    contrasts = every.std(axis=1) + _LEAST_CONTRAST
    drawn = np.random.default_rng(0).choice(len(every), count, p=contrasts / contrasts.sum())
    return np.clip(every[drawn], 0, 1)


def discs(seed: int = 0) -> Floats:
    """Overlapping discs of every size, which have the edges and statistics of natural pictures."""
    random = np.random.default_rng(seed)
    radii = _LEAST_RADIUS / np.sqrt(random.uniform(_LEAST_AREA_RATIO, 1, _DISCS))
    y, x = np.mgrid[:_CANVAS, :_CANVAS]
    picture = np.zeros((_CANVAS, _CANVAS))
    for radius in sorted(radii, reverse=True):  # so that the small ones stay in sight
        centre_y, centre_x = random.uniform(0, _CANVAS, 2)
        inside = (y - centre_y) ** 2 + (x - centre_x) ** 2 < radius**2
        picture[inside] = random.random() ** 2  # more are dark than bright
    half = _CANVAS // 2
    return np.asarray(picture.reshape(half, 2, half, 2).mean(axis=(1, 3)))
