"""The read error of a crossbar: what its lines and its other cells add to the reading of one cell.

These are the nodal equations, to the lowest order in the line resistance at which each effect
appears. A cell of resistance R then reads as the conductance

    G = loading / (R + line resistance) + sneak

The other cells on its two lines draw current, and so load them. A sneak current goes through a
cell of its word line, any third cell, and a cell of its bit line.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim_board.tables import Wiring


class _Surroundings(NamedTuple):
    loading: float  # the share of the cell's own current that is left
    line_ohms: float  # of its word line and its bit line, up to the cell
    sneak: float  # S


class Crossbar:
    """Lines count from 1 in the public methods. Rows and columns count from 0."""

    def __init__(self, wiring: Wiring, conductances: NDArray[np.float64]) -> None:
        """`conductances` is square, with a row for each word line."""
        self._conductances = conductances
        # A current drawn at position j of a line drops shared_ohms[i, j] volts per ampere at
        # position i: it is the resistance of the stretch that both have in common.
        positions = range(1, len(conductances) + 1)
        shared_segments = np.minimum.outer(positions, positions)
        self._shared_ohms = wiring.access_resistance + wiring.segment_resistance * shared_segments
        # A cell is mostly read many times in a row, so its surroundings are kept.
        self._last_read: tuple[int, int] | None = None
        self._surroundings = _Surroundings(loading=1.0, line_ohms=0.0, sneak=0.0)

    def update(self, word: int, bit: int, ohms: float) -> None:
        """Take note that a cell has a new resistance."""
        self._conductances[word - 1, bit - 1] = 1 / ohms
        if self._last_read != (word, bit):  # a cell is no part of its own surroundings
            self._last_read = None

    def conductance(self, word: int, bit: int, ohms: float) -> float:
        """What the board sees of a cell of that resistance."""
        if self._last_read != (word, bit):
            self._last_read = (word, bit)
            self._surroundings = self._surroundings_of(word - 1, bit - 1)
        around = self._surroundings
        return around.loading / (ohms + around.line_ohms) + around.sneak

    def loads(self, words: list[int], bit: int) -> NDArray[np.float64]:
        """For each of several cells of a bit line, the factor by which its current is lessened."""
        rows = np.subtract(words, 1)
        column = bit - 1
        word_line_drops = self._conductances[rows] @ self._shared_ohms[column]
        bit_line_drops = self._shared_ohms[rows] @ self._conductances[:, column]
        loads: NDArray[np.float64] = (1 + word_line_drops) * (1 + bit_line_drops)
        return loads

    def _surroundings_of(self, row: int, column: int) -> _Surroundings:
        # The share of the voltage that each other cell's current drops along the cell's two lines
        word_line_drops = self._conductances[row] * self._shared_ohms[column]
        word_line_drops[column] = 0.0
        bit_line_drops = self._conductances[:, column] * self._shared_ohms[row]
        bit_line_drops[row] = 0.0

        loading = 1 / ((1 + word_line_drops.sum()) * (1 + bit_line_drops.sum()))
        line_ohms = self._shared_ohms[row, row] + self._shared_ohms[column, column]
        three_cell_paths = bit_line_drops @ self._conductances @ word_line_drops
        sneak = loading * three_cell_paths
        return _Surroundings(float(loading), float(line_ohms), float(sneak))
