"""The firing of grid cells, which are the inputs of place cells (Ma 2018, section 6.3)."""

import numpy as np

from protocols.core import Floats

INPUTS = 32  # the thesis's number of grid cells
# Along a line: 8 frequencies × 4 phases. Frequencies are in waves over the whole line or square.
_LINE_FREQUENCIES = np.arange(3, 11)
_LINE_PHASES = np.arange(4) / 4  # of a turn
# In a square: 4 grids × 8 random shifts.
_GRID_FREQUENCIES = (1.5, 2.1, 3.0, 4.2)  # each about 1.4 times the last
_SHIFTS = 8
_WAVES = 3  # 60° apart, they add up to a hexagonal grid
_LEAST_SUM = -1.5  # of three such cosines
_GREATEST_SUM = 3.0


def grid_inputs(places: Floats) -> Floats:
    """Places × inputs, from 0 to 1. A place is one coordinate or two, each from 0 to 1."""
    if places.shape[1] == 1:
        return _along_a_line(places[:, 0])
    return _in_a_square(places)


def _along_a_line(positions: Floats) -> Floats:
    """Eq. 6.1."""
    turns = np.outer(positions, _LINE_FREQUENCIES)
    angles = 2 * np.pi * (turns[:, :, None] + _LINE_PHASES)
    waves = np.cos(angles).reshape(len(positions), INPUTS)
    return np.asarray((waves + 1) / 2)


def _in_a_square(places: Floats) -> Floats:
    grids = len(_GRID_FREQUENCIES)
    shifts = np.random.default_rng(0).random((grids, _SHIFTS, 2))
    inputs = []
    for grid, frequency in enumerate(_GRID_FREQUENCIES):
        tilt = grid / (_WAVES * grids)  # in half turns; the grids share out the 60° evenly
        headings = np.pi * (np.arange(_WAVES) / _WAVES + tilt)
        directions = np.array([np.cos(headings), np.sin(headings)])
        distances = (places[:, None] - shifts[grid]) @ directions  # places × shifts × waves
        sums = np.cos(2 * np.pi * frequency * distances).sum(axis=2)
        inputs.append((sums - _LEAST_SUM) / (_GREATEST_SUM - _LEAST_SUM))
    return np.hstack(inputs)
