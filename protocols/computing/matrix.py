"""A matrix on the array: writing it, reading it back, and multiplying by it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from protocols.computing.weights import Analogue, Encoding, Vector, conductances
from protocols.computing.writing import VerifiedCell, write_in_one_shot
from protocols.core import Board, Cell, Floats, Readings

WRITING, READ_BACK, TRAINING = range(3)  # the stages
PRODUCT = 16  # the stage of an input's lowest bit; its higher bits follow


@dataclass(frozen=True)
class Matrix:
    """The cells that hold a matrix, a vector for each column. Its arrays are rows × columns."""

    board: Board
    vectors: Sequence[Vector]
    settings: Analogue

    @property
    def cells(self) -> list[Cell]:
        """Column by column."""
        cells = []
        for vector in self.vectors:
            cells += vector.cells
        return cells

    def read_back(self, stage: int = READ_BACK) -> Floats:
        """Read every cell, and return the weights."""
        self.board.mark(stage)
        weights = self.settings.encoding.weights(self.board.read_many(self.cells))
        return weights.reshape(len(self.vectors), -1).T

    def write_and_verify(self, targets: Floats) -> None:
        """Pulse each cell until it reads near its target, or proves stuck."""
        weights = self.read_back(WRITING)
        for column, vector in enumerate(self.vectors):
            for row, cell in enumerate(vector.cells):
                verified = VerifiedCell(self.board, cell, self.settings)
                verified.write(targets[row, column], weights[row, column])

    def write_in_one_shot(self, targets: Floats) -> None:
        """Erase each cell, and give it one timed pulse."""
        self.board.mark(WRITING)
        write_in_one_shot(self.board, self.cells, targets.T.ravel(), self.settings)

    def multiply(self, values: Floats, number: int | None = None) -> Floats:
        """values · matrix, summed in the bit lines, for one bit of the values at a time.

        With the input's `number`, `stored_products` can redo it from the readings. Without, the
        readings count as training.
        """
        encoding = self.settings.encoding
        levels = encoding.levels(values)
        sums = np.zeros(len(self.vectors))
        for place in range(encoding.input_bits):
            driven_rows = np.flatnonzero(levels & (1 << place)).tolist()
            if not driven_rows:
                continue
            first = 0
            for words, bits in self._lines(driven_rows):
                if number is None:
                    self.board.mark(TRAINING)
                else:
                    self.board.mark(PRODUCT + place, number * len(self.vectors) + first)
                sums[first : first + len(bits)] += 2**place * self._conductances(bits, words)
                first += len(bits)
        return encoding.products(sums, values)

    def _lines(self, rows: Sequence[int]) -> Iterator[tuple[list[int], list[int]]]:
        """The word lines of these rows, with the bit lines of the columns that share them."""

        def words_of(vector: Vector) -> list[int]:
            return [vector.words[row] for row in rows]

        for words, alike in groupby(self.vectors, words_of):
            yield words, [vector.bit for vector in alike]

    def _conductances(self, bits: Sequence[int], words: Sequence[int]) -> Floats:
        """Of these cells of each bit line together; 0 if the reading is no conductance."""
        siemens = self.board.read_lines(bits, words) / self.board.profile.v_read
        return np.where(np.isfinite(siemens) & (siemens > 0), siemens, 0.0)


def stored_weights(readings: Readings, encoding: Encoding) -> Floats:
    """As read back so far, in one list, column after column."""
    return encoding.weights(readings.where(stage=READ_BACK).resistance)


def stored_products(readings: Readings, encoding: Encoding, inputs: Floats, columns: int) -> Floats:
    """What `Matrix.multiply` gave for each numbered input: inputs × columns."""
    lines = Readings(readings.records[readings.records["stage"] >= PRODUCT])
    places = lines.records["stage"] - PRODUCT
    terms = conductances(lines.resistance) * 2.0**places
    sums = np.bincount(lines.index, weights=terms, minlength=len(inputs) * columns)
    return encoding.products(sums.astype(float).reshape(-1, columns), inputs)
