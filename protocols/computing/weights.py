"""Weights from 0 to 1, held as conductances: which cells hold them, and what readings mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import model_validator

from protocols.core import (
    Amplitude,
    Cell,
    Floats,
    Fraction,
    Guarded,
    InputError,
    Needs,
    Ohms,
    Task,
    Width,
    logarithm,
    param,
)


class Analogue(Guarded):
    """The parameters of a protocol that holds weights. The defaults suit the preset wox-array."""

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

    @model_validator(mode="after")
    def _has_range(self) -> Self:
        if self.r_low >= self.r_high:
            raise ValueError("r_low must be below r_high")
        return self

    @property
    def encoding(self) -> "Encoding":
        """How weights and inputs go onto the array."""
        return Encoding(self.r_high, self.r_low, self.input_bits)

    def board_needs(self) -> Needs:
        return Needs(("read_line",))

    def divide(self, cells: Sequence[Cell]) -> list[Task]:
        return [Task(0, tuple(cells))]


@dataclass(frozen=True)
class Encoding:
    """A weight is a conductance between two resistances, and an input is a few bits."""

    r_high: float  # Ω; a weight of 0
    r_low: float  # Ω; a weight of 1
    input_bits: int

    def weights(self, ohms: ArrayLike) -> Floats:
        """A reading that is no resistance counts as an open cell."""
        return np.asarray((conductances(ohms) - 1 / self.r_high) / self._range)

    def levels(self, inputs: Floats) -> NDArray[np.int64]:
        """Inputs from 0 to 1, as the whole numbers whose bits are fed."""
        return np.asarray(np.round(np.clip(inputs, 0, 1) * self._top_level), np.int64)

    def as_fed(self, inputs: Floats) -> Floats:
        """Inputs, rounded to what their bits can say."""
        return self.levels(inputs) / self._top_level

    def products(self, sums: Floats, inputs: Floats) -> Floats:
        """inputs · weights, from what the bit lines summed: each cell's level × conductance.

        Even a weight of 0 conducts, so that share is taken off.
        """
        with_zero_weights = self.as_fed(inputs).sum(axis=-1, keepdims=True) / self.r_high
        return np.asarray((sums / self._top_level - with_zero_weights) / self._range)

    @property
    def _top_level(self) -> int:
        return (1 << self.input_bits) - 1

    @property
    def _range(self) -> float:
        """In siemens."""
        return 1 / self.r_low - 1 / self.r_high


def conductances(ohms: ArrayLike) -> Floats:
    """In siemens, and 0 where a reading is no resistance."""
    siemens = np.exp(-logarithm(ohms))
    return np.asarray(np.nan_to_num(siemens))


@dataclass(frozen=True)
class Vector:
    """The cells that hold one column of a matrix."""

    bit: int
    words: tuple[int, ...]

    @property
    def cells(self) -> list[Cell]:
        return [Cell(word, self.bit) for word in self.words]


def block(cells: Sequence[Cell], rows: int, columns: int) -> list[Vector]:
    """Every column of `rows` cells that a rectangle has: first across, then further down.

    Raises InputError if the cells are no rectangle, or hold fewer than `columns`.
    """
    words = sorted({cell.word for cell in cells})
    bits = sorted({cell.bit for cell in cells})
    vectors = []
    for top in range(0, len(words) - rows + 1, rows):
        band = tuple(words[top : top + rows])
        vectors += [Vector(bit, band) for bit in bits]
    is_rectangle = len(cells) == len(words) * len(bits)
    if not is_rectangle or len(vectors) < columns:
        raise InputError(
            f"it needs a rectangle of cells that holds {rows} word lines × {columns} bit lines"
        )
    return vectors
