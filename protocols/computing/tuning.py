"""How sharply the columns of an array tell places apart."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from protocols.computing.foraging import FOOD, NEAR
from protocols.computing.grid_cells import grid_inputs
from protocols.computing.learning import lengths
from protocols.core import Axis, Floats, Picture

_MAP_SIDE = 40  # points along each side of the square, at which the fields are worked out
_MAP = np.mgrid[:_MAP_SIDE, :_MAP_SIDE].reshape(2, -1).T / (_MAP_SIDE - 1)
_ACTIVITY = Axis("Activity")
_CELLS = Axis("Cell, by its place")


@dataclass(frozen=True)
class Tuning:
    """Each column's answer to each place, once the host has divided it by the column's length."""

    unit_weights: Floats  # inputs × columns
    activity: Floats  # places × columns

    @classmethod
    def of(cls, weights: Floats, products: Floats) -> Self:
        """From the weights, and each place's products with them."""
        return cls(weights / lengths(weights), products / lengths(weights))

    @property
    def winners(self) -> NDArray[np.intp]:
        """For each place, the column that answers it most."""
        return np.asarray(self.activity.argmax(axis=1))

    @property
    def own_cell(self) -> int:
        """The number of places whose winner wins nowhere else."""
        return int(np.sum(np.bincount(self.winners) == 1))

    @property
    def margins(self) -> Floats:
        """For each place, the share by which its winner leads the next column."""
        second, best = np.sort(self.activity, axis=1)[:, -2:].T
        return np.asarray(1 - second / best)

    def fields_on_food(self) -> int:
        """The number of food sources whose winner has the peak of its field near them."""
        peaks = _MAP[self._fields().argmax(axis=0)]
        return int(np.sum(np.linalg.norm(peaks - FOOD, axis=1) < NEAR))

    def by_place(self, title: str) -> Picture:
        """The activities, with each place's winner on the diagonal."""
        return Picture(self.activity[:, self._order()], _ACTIVITY, title, _CELLS, Axis("Place"))

    def weights_picture(self) -> Picture:
        """The columns, in the same order."""
        weights = self.unit_weights[:, self._order()]
        return Picture(weights, Axis("Weight"), "Weights", _CELLS, Axis("Input"))

    def fields_picture(self, title: str) -> Picture:
        """All over the square, how strongly the most active of the winners would answer."""
        strongest = self._fields().max(axis=1).reshape(_MAP_SIDE, _MAP_SIDE)
        return Picture(strongest.T, _ACTIVITY, title, Axis("x"), Axis("y"))

    def _order(self) -> list[int]:
        """The winners by their places, and then the columns that never win."""
        every_column = range(self.activity.shape[1])
        return list(dict.fromkeys([*self.winners.tolist(), *every_column]))

    def _fields(self) -> Floats:
        """Points of the square × the winners."""
        inputs = grid_inputs(_MAP)
        unit_inputs = inputs / lengths(inputs.T)[:, None]
        return np.asarray(unit_inputs @ self.unit_weights[:, self.winners])
