from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np

from protocols.computing.weights import READ_BACK, TRIES, WRITING, Analogue, Vector, block
from protocols.core import (
    SHORTEST_PULSE,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Floats,
    InputError,
    Limits,
    Number,
    Outcome,
    Panel,
    Picture,
    Profile,
    Readings,
    Row,
    Series,
    Task,
    median_text,
    param,
)
from protocols.inputs.images import read_frames, sample_picture

_STUCK = 0.05  # a cell that is this far off, and has moved by less, is stuck


class Store(Analogue):
    """Write a matrix or a picture into a rectangle of cells as conductances, and read it back.

    Rows go on word lines. The first result row is the summary, and a row for each cell follows. With a
    vector, each cell's row also has the product of its bit line.
    """

    name = "store"
    matrix: Path | None = param(
        None, "A table or .npy from 0 to 1, or a picture, shrunk to fit; by default a sample."
    )
    method: Literal["verify", "one-shot"] = param(
        "verify", "one-shot erases, and gives each cell one timed pulse."
    )
    vector: list[Number] | None = param(
        None, "Then multiply this by the matrix; a value from 0 to 1 for each row."
    )
    columns: ClassVar = {
        "rms_error": Column("Summary: over the working cells, as a share of the range.", "%"),
        "stuck_cells": Column("Summary: their number."),
        "state": Column(
            "Whether the cell took its weight.", choices=("working", "stuck at 0", "stuck at 1")
        ),
        "target": Column("The weight that was asked for."),
        "weight": Column("As read back."),
        "product": Column("Of the vector and this bit line, as the board summed it."),
        "product_exact": Column("The same, from the matrix."),
    }

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        rows = len(self._layout(cells)[0])
        if self.vector and not (
            len(self.vector) == rows and min(self.vector) >= 0 and max(self.vector) <= 1
        ):
            raise InputError(f"vector must have {rows} values, each from 0 to 1")

    def measure_task(self, board: Board, task: Task) -> None:
        matrix, vectors = self._layout(task.cells)
        board.keep(matrix=matrix)
        (self.write_all if self.method == "verify" else self._one_shot)(board, vectors, matrix)
        self.read_back(board, vectors)
        if self.vector:
            self.multiply(board, vectors, np.array(self.vector), 0)

    def _one_shot(self, board: Board, vectors: Sequence[Vector], matrix: Floats) -> None:
        """The pulses' lengths come from the median response of the first few cells."""

        def erase(cell: Cell) -> float:
            return [board.pulse(cell, self.v_reset, self.width) for _ in range(2)][-1]

        board.mark(WRITING)
        cells, widths = (
            [cell for vector in vectors for cell in vector.cells],
            np.geomspace(self.width / 200, self.width / 2, 12),
        )
        curves = [
            [
                erase(cell),
                *(board.pulse(cell, self.v_set, max(w, SHORTEST_PULSE)) for w in widths.tolist()),
            ]
            for cell in cells[:7]
        ]
        typical = np.maximum.accumulate(np.median(self.weights(np.array(curves)), 0))
        for cell, target in zip(cells, matrix.T.ravel(), strict=True):
            erase(cell)
            if (
                width := min(
                    float(np.interp(target, typical, np.r_[0, widths.cumsum()])), self.width
                )
            ) >= SHORTEST_PULSE:
                board.pulse(cell, self.v_set, width)

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        matrix, back = readings.notes["matrix"], readings.where(stage=READ_BACK)
        weights, targets, cells = self.weights(back.resistance), matrix.T.ravel(), back.cells
        moved = np.array([np.ptp(self.weights(readings.of(cell).resistance)) for cell in cells])
        stuck = (np.abs(weights - targets) > _STUCK) & (moved < _STUCK)
        states = np.where(stuck, np.where(weights > 0.5, "stuck at 1", "stuck at 0"), "working")
        rows = [
            {**c._asdict(), "state": s, "target": t, "weight": w}
            for c, s, t, w in zip(cells, states, targets, weights, strict=True)
        ]
        if self.vector:
            products, exact = (
                self.products(readings, np.array([self.vector]), matrix.shape[1])[0],
                self.vector @ matrix,
            )
            for number, row in enumerate(rows):
                row |= {
                    "product": products[number // len(matrix)],
                    "product_exact": exact[number // len(matrix)],
                }
        error = np.sqrt(np.mean((weights - targets)[~stuck] ** 2)) if not stuck.all() else None
        return [{"rms_error": error, "stuck_cells": stuck.sum()}, *rows]

    def figure(self, outcome: Outcome) -> Figure:
        if not outcome.parts or "matrix" not in (part := outcome.parts[-1]).notes:
            return []
        matrix, back = part.notes["matrix"], self.weights(part.where(stage=READ_BACK).resistance)
        stored = (
            np.append(back, np.full(matrix.size - len(back), np.nan)).reshape(matrix.shape[::-1]).T
        )
        figure: list[Panel | Picture] = [
            Picture(matrix, Axis("Weight"), "Asked for", grey=True),
            Picture(stored, Axis("Weight"), "Read back", grey=True),
            Picture(100 * (stored - matrix), Axis("Error", "%"), "Error"),
        ]
        products = Series(outcome.column("product_exact"), outcome.column("product"), "", "points")
        return figure + (
            [Panel(Axis("Exact product"), Axis("On the board"), [products])] if self.vector else []
        )

    def summarise(self, rows: Sequence[Row]) -> str:
        return "; ".join(
            filter(
                None, [super().summarise(rows).split(";")[0], median_text(rows, {"rms_error": "%"})]
            )
        )

    def task_cost(self, profile: Profile, task: Task) -> Cost:
        pulses = TRIES * len(task.cells) + 100
        return Cost.of(
            profile,
            pulses,
            pulses + 2 * len(task.cells) + 32 * self.input_bits,
            3 * len(task.cells) * self.width,
        )

    def _layout(self, cells: Sequence[Cell]) -> tuple[Floats, list[Vector]]:
        size = len({cell.word for cell in cells}), len({cell.bit for cell in cells})
        if self.matrix:
            matrix = read_frames(self.matrix, size)[0]
        else:
            matrix = sample_picture()[0][
                np.ix_(*(np.linspace(0, 119, count).astype(int) for count in size))
            ]
        if matrix.shape[0] > size[0] or matrix.shape[1] > size[1]:
            raise InputError(
                f"the matrix is {matrix.shape[0]} × {matrix.shape[1]}, and the cells are {size[0]} × {size[1]}"
            )
        return matrix, block(cells, *matrix.shape)[: matrix.shape[1]]
