"""Weights from 0 to 1, held as conductances: writing them, and multiplying by them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import model_validator

from protocols.core import (
    SHORTEST_PULSE,
    Amplitude,
    Board,
    Cell,
    Floats,
    Fraction,
    Guarded,
    InputError,
    Needs,
    Ohms,
    Readings,
    Task,
    Width,
    logarithm,
    param,
)

WRITING, READ_BACK, TRAINING = range(3)
PRODUCT = 16  # the stage of an input's lowest bit; its higher bits follow
TRIES = 12  # pulses for one cell


@dataclass(frozen=True)
class Vector:
    """The cells that hold one column of a matrix."""

    bit: int
    words: tuple[int, ...]

    @property
    def cells(self) -> list[Cell]:
        return [Cell(word, self.bit) for word in self.words]


def block(cells: Sequence[Cell], rows: int, columns: int) -> list[Vector]:
    """Every column of `rows` cells that a rectangle has: first across, then further down. At least `columns`."""
    words, bits = (sorted({cell[n] for cell in cells}) for n in (0, 1))
    vectors = [
        Vector(bit, tuple(words[n : n + rows]))
        for n in range(0, len(words) - rows + 1, rows)
        for bit in bits
    ]
    if len(cells) != len(words) * len(bits) or len(vectors) < columns:
        raise InputError(
            f"it needs a rectangle of cells that holds {rows} word lines × {columns} bit lines"
        )
    return vectors


class Analogue(Guarded):
    """The defaults suit the preset wox-array."""

    r_high: Ohms = param(220e3, "The resistance of a weight of 0.", gt=0)
    r_low: Ohms = param(30e3, "The resistance of a weight of 1.", gt=0)
    v_set: Amplitude = param(1.4, "The pulse that raises a conductance.")
    v_reset: Amplitude = param(-1.4, "The pulse that lowers it.")
    width: Width = param(20e-3, "The longest pulse. Each is as long as its step needs.")
    tolerance: Fraction = param(
        0.01, "A cell is written until it is this near, as a share of the range.", gt=0
    )
    input_bits: int = param(
        4, "An input is fed one bit at a time, since all lines share one voltage.", ge=1, le=12
    )

    def board_needs(self) -> Needs:
        return Needs(("read_line",))

    @model_validator(mode="after")
    def _has_range(self) -> Self:
        if self.r_low >= self.r_high:
            raise ValueError("r_low must be below r_high")
        return self

    def divide(self, cells: Sequence[Cell]) -> list[Task]:
        return [Task(0, tuple(cells))]

    def weights(self, ohms: Floats) -> Floats:
        """A reading that is no resistance counts as an open cell."""
        return np.asarray((np.nan_to_num(np.exp(-logarithm(ohms))) - 1 / self.r_high) / self._range)

    def read_back(self, board: Board, vectors: Sequence[Vector], stage: int = READ_BACK) -> Floats:
        """Rows × columns."""
        board.mark(stage)
        return (
            self.weights(board.read_many([cell for v in vectors for cell in v.cells]))
            .reshape(len(vectors), -1)
            .T
        )

    def write(
        self,
        board: Board,
        cell: Cell,
        target: float,
        now: float,
        speeds: dict[bool, float],
        tries: int = TRIES,
    ) -> float:
        """Write and verify. `speeds` learns how fast each polarity moves a weight, and may be shared between cells."""
        idle = 0
        for _ in range(tries):
            error = target - now
            if abs(error) <= self.tolerance or idle == 3:
                break
            width = min(
                max(
                    0.9 * abs(error) / speeds.setdefault(error > 0, 5 / self.width), SHORTEST_PULSE
                ),
                self.width,
            )
            before, now = (
                now,
                float(
                    self.weights(
                        np.array(
                            board.pulse(cell, self.v_set if error > 0 else self.v_reset, width)
                        )
                    )
                ),
            )
            moved = (now - before) * np.sign(error)
            idle = idle + 1 if moved < min(0.01, 0.2 * abs(error)) and width == self.width else 0
            speeds[error > 0] = float(
                np.clip(moved / width, speeds[error > 0] / 3, speeds[error > 0] * 3)
            )
        return now

    def write_all(self, board: Board, vectors: Sequence[Vector], matrix: Floats) -> None:
        now = self.read_back(board, vectors, WRITING)
        for column, vector in enumerate(vectors):
            for row, cell in enumerate(vector.cells):
                self.write(board, cell, matrix[row, column], now[row, column], {})

    def multiply(
        self, board: Board, vectors: Sequence[Vector], values: Floats, number: int | None = None
    ) -> Floats:
        """values · matrix, summed in the bit lines. With a `number`, `products` can redo it from the readings."""
        levels, sums = self._levels(values), np.zeros(len(vectors))
        for plane in range(self.input_bits):
            rows = np.flatnonzero(levels >> plane & 1).tolist()
            for column, vector in enumerate(vectors if rows else ()):
                board.mark(TRAINING) if number is None else board.mark(
                    PRODUCT + plane, number * len(vectors) + column
                )
                current = board.read_line(vector.bit, [vector.words[row] for row in rows])
                sums[column] += (
                    2**plane * max(current / board.profile.v_read, 0)
                    if abs(current) < np.inf
                    else 0
                )
        return np.asarray(self._product(sums[None], values[None])[0])

    def products(self, readings: Readings, inputs: Floats, columns: int) -> Floats:
        """Inputs × columns."""
        own = Readings(readings.records[readings.records["stage"] >= PRODUCT])
        siemens = np.nan_to_num(np.exp(-logarithm(own.resistance))) * 2.0 ** (
            own.records["stage"] - PRODUCT
        )
        return self._product(
            np.bincount(own.index, siemens, len(inputs) * columns)
            .astype(float)
            .reshape(-1, columns),
            inputs,
        )

    def quantised(self, values: Floats) -> Floats:
        return np.asarray(self._levels(values) / (2**self.input_bits - 1))

    def _levels(self, values: Floats) -> np.typing.NDArray[np.int64]:
        return np.asarray(np.round(np.clip(values, 0, 1) * (2**self.input_bits - 1)), np.int64)

    def _product(self, sums: Floats, inputs: Floats) -> Floats:
        offset = self.quantised(inputs).sum(1, keepdims=True) / self.r_high
        return np.asarray((sums / (2**self.input_bits - 1) - offset) / self._range)

    @property
    def _range(self) -> float:
        return 1 / self.r_low - 1 / self.r_high


class Learner:
    """Winner-take-all with Oja's rule, on the array (Ma 2018, eq. 2.2 and 2.3).

    The products and the updates go through the board. The host picks the winner, and divides each product by
    the length of its column as last read. A column of unit length is stored times `scale`.
    """

    def __init__(
        self, protocol: Analogue, board: Board, vectors: Sequence[Vector], scale: float
    ) -> None:
        self._protocol, self._board, self._vectors, self._scale = protocol, board, vectors, scale
        self._weights = protocol.read_back(board, vectors, TRAINING)
        self._speeds: dict[Cell, dict[bool, float]] = {}

    def learn(self, values: Floats, rate: float, resting: Sequence[int] = ()) -> int:
        products = self._protocol.multiply(self._board, self._vectors, values)
        scores = products / lengths(self._weights)
        scores[list(resting)] = -np.inf
        winner = int(scores.argmax())
        size, column = np.linalg.norm(values) or 1, self._weights[:, winner]
        targets = self._scale * oja(
            column / self._scale, values / size, products[winner] / self._scale / size, rate
        )
        for row, cell in enumerate(self._vectors[winner].cells):
            speeds = self._speeds.setdefault(cell, {})
            column[row] = self._protocol.write(
                self._board, cell, float(np.clip(targets[row], 0, 1)), column[row], speeds, 1
            )
        return winner


def oja(column: Floats, values: Floats, output: float, rate: float) -> Floats:
    return column + rate * (values - output * column) * output


def lengths(matrix: Floats) -> Floats:
    return np.asarray(np.maximum(np.linalg.norm(matrix, axis=0), 1e-6))
