from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from protocols.computing.weights import READ_BACK, TRIES, Analogue, Learner, block, lengths
from protocols.core import (
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Floats,
    Limits,
    Outcome,
    Picture,
    Profile,
    Readings,
    Row,
    Task,
    param,
)

_INPUTS = 32
_SCALE = 3.2  # an input's length is about 3.5
_RATE = 0.5
_FOOD = np.array([(0.2, 0.2), (0.8, 0.25), (0.5, 0.5), (0.25, 0.8), (0.75, 0.8)])


class PlaceCells(Analogue):
    """Train 32 grid inputs into place fields, by winner-take-all with Oja's rule on the array.

    In one dimension there are 32 places along a line; in two, five food sources in a square. A cell that has
    fired rests until the pass ends. The first row is the summary, and a row for each place follows. After
    Ma (2018), section 6.3.3.
    """

    name = "place-cells"
    dimensions: int = param(1, "1 or 2.", ge=1, le=2)
    passes: int = param(20, "Visits to every place.", ge=1)
    columns: ClassVar = {
        "own_cell": Column("Summary: places whose winner wins nowhere else."),
        "places": Column("Summary: places in all."),
        "place": Column("Counted from 1."),
        "winner": Column("The column that answers it most, counted from 1."),
        "margin": Column("By how much it leads the next.", "%"),
    }

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        block(cells, _INPUTS, len(self._places))

    def measure_task(self, board: Board, task: Task) -> None:
        vectors, random = block(task.cells, _INPUTS, 1), np.random.default_rng(0)
        self.write_all(board, vectors, random.uniform(0, 0.1, (_INPUTS, len(vectors))))
        learner = Learner(self, board, vectors, _SCALE)
        for _ in range(self.passes):
            fired: list[int] = []
            wander = random.normal(0, 0.015, self._places.shape) * (self.dimensions == 2)
            for values in grid_inputs(self._places + wander):
                fired.append(learner.learn(values, _RATE, fired))
        self.read_back(board, vectors)
        board.keep(columns=len(vectors))
        for number, values in enumerate(grid_inputs(self._places)):
            self.multiply(board, vectors, values, number)

    def _activity(self, readings: Readings) -> tuple[Floats, Floats]:
        """Places × columns, as the board summed them; and the weights, with columns of unit length."""
        weights = self.weights(readings.where(stage=READ_BACK).resistance).reshape(-1, _INPUTS).T
        return self.products(readings, grid_inputs(self._places), weights.shape[1]) / lengths(
            weights
        ), weights / lengths(weights)

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        activity = self._activity(readings)[0]
        winners, (second, best) = activity.argmax(1), np.sort(activity)[:, -2:].T
        rows = [
            {"place": n + 1, "winner": winners[n] + 1, "margin": 1 - second[n] / best[n]}
            for n in range(len(winners))
        ]
        return [{"own_cell": np.sum(np.bincount(winners) == 1), "places": len(winners)}, *rows]

    def figure(self, outcome: Outcome) -> Figure:
        if not outcome.parts or len(
            (part := outcome.parts[-1]).where(stage=READ_BACK)
        ) != _INPUTS * part.notes.get("columns", -1):
            return []
        activity, weights = self._activity(part)
        order = list(dict.fromkeys([*activity.argmax(1), *range(activity.shape[1])]))
        figure = [
            Picture(
                activity[:, order],
                Axis("Activity"),
                "Measured",
                Axis("Cell, by its place"),
                Axis("Place"),
            )
        ]
        if self.dimensions == 1:
            return [
                *figure,
                Picture(
                    weights[:, order],
                    Axis("Weight"),
                    "Weights",
                    Axis("Cell, by its place"),
                    Axis("Input"),
                ),
            ]
        inputs = grid_inputs(np.mgrid[:40, :40].reshape(2, -1).T / 39)
        fields = (inputs / lengths(inputs.T)[:, None]) @ weights[:, activity.argmax(1)]
        return [
            *figure,
            Picture(
                fields.max(1).reshape(40, 40),
                Axis("Activity"),
                "Fields, from the weights",
                Axis("x"),
                Axis("y"),
            ),
        ]

    def summarise(self, rows: Sequence[Row]) -> str:
        return "; ".join(
            f"{r['own_cell']} of {r['places']} places have a cell of their own"
            for r in rows[:1]
            if r.get("places")
        )

    def task_cost(self, profile: Profile, task: Task) -> Cost:
        visits = (self.passes + 1) * len(self._places)
        pulses = TRIES * len(task.cells) + visits * _INPUTS
        return Cost.of(
            profile,
            pulses,
            pulses + 3 * len(task.cells) + visits * 32 * self.input_bits,
            visits * 0.03,
        )

    @property
    def _places(self) -> Floats:
        return _FOOD if self.dimensions == 2 else np.arange(1, 33)[:, None] / 32


def grid_inputs(places: Floats) -> Floats:
    """Places × 32. On a line, 8 frequencies × 4 phases (eq. 6.1). In a square, 4 × 8 of three waves 60° apart."""
    if places.shape[1] == 1:
        angles = 2 * np.pi * (places[:, :, None] * np.arange(3, 11)[:, None] + np.arange(4) / 4)
        return np.asarray((np.cos(angles).reshape(len(places), -1) + 1) / 2)
    inputs, shifts = [], np.random.default_rng(0).random((4, 8, 2))
    for number, (frequency, own) in enumerate(zip((1.5, 2.1, 3.0, 4.2), shifts, strict=True)):
        turns = np.pi * (np.arange(3) / 3 + number / 12)
        phases = (places[:, None] - own) @ np.array([np.cos(turns), np.sin(turns)])
        inputs.append((np.cos(2 * np.pi * frequency * phases).sum(2) + 1.5) / 4.5)
    return np.hstack(inputs)
