"""Place cells, learned on the array from the firing of grid cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from protocols.computing.grid_cells import INPUTS, grid_inputs
from protocols.computing.learning import Learner, lengths
from protocols.computing.matrix import READ_BACK, Matrix, stored_products, stored_weights
from protocols.computing.weights import Analogue, block
from protocols.computing.writing import TRIES
from protocols.core import (
    COMPUTING,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Floats,
    Limits,
    Listing,
    Notes,
    Outcome,
    Picture,
    Profile,
    Readings,
    Row,
    Task,
    param,
)

_PLACES_ON_A_LINE = 32  # as in the thesis
_FOOD = np.array([(0.2, 0.2), (0.8, 0.25), (0.5, 0.5), (0.25, 0.8), (0.75, 0.8)])  # in the square
_WANDER = 0.015  # standard deviation of a visit around its food, as a share of the square's side
_FIRST_WEIGHTS = 0.1  # they start at random below this, so that a lesson soon outweighs them
_SCALE = 3.2  # a column of unit length is stored times this; an input's length is about 3.5
_RATE = 0.5  # of Oja's rule: higher needs fewer passes, and follows one visit's noise more
_PULSING_A_VISIT = 0.03  # s allowed in the cost for the pulses of one update
_MAP_SIDE = 40  # points, in the picture of the fields
_ACTIVITY = Axis("Activity")


@dataclass(frozen=True)
class _Trained(Notes):
    """Kept once the trained weights have been read back."""

    columns: int


class PlaceCells(Analogue):
    """Train 32 grid inputs into place fields, by winner-take-all with Oja's rule on the array.

    In one dimension there are 32 places along a line; in two, five food sources in a square. A cell
    that has fired rests until the pass ends. The first row is the summary, and a row for each place
    follows. After Ma (2018), section 6.3.3.
    """

    name = "place-cells"
    listing = Listing(
        "Learn place cells", COMPUTING, main=("dimensions", "passes"), example="wox-array"
    )
    dimensions: int = param(1, "1 or 2.", ge=1, le=2)
    passes: int = param(20, "Visits to every place.", ge=1)
    columns: ClassVar = {
        "own_cell": Column("Summary: places whose winner wins nowhere else."),
        "places": Column("Summary: places in all."),
        "place": Column("Counted from 1."),
        "winner": Column("The column that answers it most, counted from 1."),
        "margin": Column("By how much it leads the next.", "%"),
    }

    @property
    def _places(self) -> Floats:
        """Places × coordinates."""
        if self.dimensions == 2:
            return _FOOD
        positions = np.arange(1, _PLACES_ON_A_LINE + 1) / _PLACES_ON_A_LINE
        return positions[:, None]

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        block(cells, rows=INPUTS, columns=len(self._places))

    def measure_task(self, board: Board, task: Task) -> None:
        vectors = block(task.cells, rows=INPUTS, columns=1)
        matrix = Matrix(board, vectors, self)
        random = np.random.default_rng(0)
        matrix.write_and_verify(random.uniform(0, _FIRST_WEIGHTS, (INPUTS, len(vectors))))

        learner = Learner(matrix, _SCALE)
        for _ in range(self.passes):
            visited = self._places
            if self.dimensions == 2:
                visited = visited + random.normal(0, _WANDER, visited.shape)
            fired: list[int] = []
            for values in grid_inputs(visited):
                winner = learner.learn(values, _RATE, resting=fired)
                fired.append(winner)

        matrix.read_back()
        _Trained(columns=len(vectors)).keep(board)
        for number, values in enumerate(grid_inputs(self._places)):
            matrix.multiply(values, number)

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        activity = self._activity(readings)
        winners = activity.argmax(axis=1)
        wins = np.bincount(winners)
        rows: list[Row] = [{"own_cell": np.sum(wins == 1), "places": len(winners)}]
        for place, winner in enumerate(winners):
            second, best = np.sort(activity[place])[-2:]
            rows.append({"place": place + 1, "winner": winner + 1, "margin": 1 - second / best})
        return rows

    def _weights(self, readings: Readings) -> Floats:
        """Inputs × columns, as read back."""
        return stored_weights(readings, self.encoding).reshape(-1, INPUTS).T

    def _activity(self, readings: Readings) -> Floats:
        """Places × columns: what the board summed, over the length of each column."""
        weights = self._weights(readings)
        inputs = grid_inputs(self._places)
        products = stored_products(readings, self.encoding, inputs, columns=weights.shape[1])
        return products / lengths(weights)

    def figure(self, outcome: Outcome) -> Figure:
        if not outcome.parts or not _is_read_back(outcome.parts[-1]):
            return []
        activity = self._activity(outcome.parts[-1])
        weights = self._weights(outcome.parts[-1])
        unit_weights = weights / lengths(weights)
        winners = activity.argmax(axis=1)
        every_column = range(activity.shape[1])
        order = list(dict.fromkeys([*winners, *every_column]))  # those that never win come last

        cells = Axis("Cell, by its place")
        measured = Picture(activity[:, order], _ACTIVITY, "Measured", cells, Axis("Place"))
        if self.dimensions == 2:
            return [measured, _fields(unit_weights[:, winners])]
        learned = Picture(unit_weights[:, order], Axis("Weight"), "Weights", cells, Axis("Input"))
        return [measured, learned]

    def summarise(self, rows: Sequence[Row]) -> str:
        if not rows or not rows[0].get("places"):
            return ""
        summary = rows[0]
        return f"{summary['own_cell']} of {summary['places']} places have a cell of their own"

    def task_cost(self, profile: Profile, task: Task) -> Cost:
        board = profile.capabilities
        most_columns = board.bits * (board.words // INPUTS)
        visits = (self.passes + 1) * len(self._places)  # the test is one pass more
        pulses = TRIES * len(task.cells) + visits * INPUTS
        read_backs = 3 * len(task.cells)  # before writing, before training, and after it
        line_reads = visits * most_columns * self.input_bits
        return Cost.of(profile, pulses, pulses + read_backs + line_reads, visits * _PULSING_A_VISIT)


def _is_read_back(readings: Readings) -> bool:
    """Whether the training is over, and every cell has been read since."""
    trained = _Trained.if_kept(readings)
    if trained is None:
        return False
    return len(readings.where(stage=READ_BACK)) == INPUTS * trained.columns


def _fields(unit_weights: Floats) -> Picture:
    """All over the square, how strongly the most active of these columns would answer."""
    points = np.mgrid[:_MAP_SIDE, :_MAP_SIDE].reshape(2, -1).T
    inputs = grid_inputs(points / (_MAP_SIDE - 1))
    unit_inputs = inputs / lengths(inputs.T)[:, None]
    strongest = (unit_inputs @ unit_weights).max(axis=1)
    fields = strongest.reshape(_MAP_SIDE, _MAP_SIDE)
    return Picture(fields, _ACTIVITY, "Fields, from the weights", Axis("x"), Axis("y"))
