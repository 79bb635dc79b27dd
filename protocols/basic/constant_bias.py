import math
from typing import ClassVar

import numpy as np
from pydantic import field_validator

from protocols.core import (
    TIME,
    Amplitude,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Floats,
    Guarded,
    Needs,
    Outcome,
    Panel,
    Profile,
    Readings,
    Row,
    Series,
    Task,
    Width,
    breaker_off,
    change,
    param,
    ratio,
)


class ConstantBias(Guarded):
    """Hold each cell at a voltage, and follow its current.

    The board cannot be stopped within a period, and the bias drops for about a millisecond between two.
    """

    name = "constant-bias"
    takes_imports = True
    amplitude: Amplitude = param(0.5, "The bias, with its sign.")
    width: Width = param(0.25, "Length of one period.", ge=4e-3)
    count: int = param(4, "Periods.", ge=1)
    reads: int = param(25, "Readings in a period.", ge=2, le=5000)
    breaker: bool = breaker_off()
    pulses_unread = True
    accumulates = True
    columns: ClassVar = {
        "r_initial": Column("The first reading under bias.", "Ω"),
        "resistance": Column("The last.", "Ω"),
        "change": Column("ΔR/R between them.", "%"),
        "current": Column("At the last reading.", "A"),
    }

    @field_validator("amplitude")
    @classmethod
    def _not_zero(cls, volts: float) -> float:
        if not volts:
            raise ValueError("nothing can be read at 0 V")
        return volts

    def board_needs(self) -> Needs:
        return Needs(("bias",))

    def measure(self, board: Board, cell: Cell) -> None:
        for _ in range(self.count):
            board.bias(cell, self.amplitude, self.width, self.reads)

    def carry_on(self, board: Board, task: Task, earlier: Readings) -> None:
        """A period that was begun ran to its end on the board, whether or not its readings came."""
        for _ in range(self.count - math.ceil(len(earlier) / self.reads)):
            board.bias(task.cells[0], self.amplitude, self.width, self.reads)

    def analyse(self, readings: Readings) -> Row:
        first, last = readings.resistance[[0, -1]]
        return {
            "r_initial": first,
            "resistance": last,
            "change": float(change(first, last)),
            "current": ratio(readings.amplitude[-1], last),
        }

    def figure(self, outcome: Outcome) -> Figure:
        curves = [
            Series(_time_under_bias(p), p.amplitude / p.resistance, p.label) for p in outcome.parts
        ]
        return [Panel(TIME, Axis("Current", "A"), curves)]

    def cost(self, profile: Profile) -> Cost:
        return Cost(self.count, self.count * self.reads, self.count * (self.width + 2e-3))


def _time_under_bias(readings: Readings) -> Floats:
    """A log that the first release imported has no times, and the whole duration as each row's width."""
    if np.isnan(readings.time).all():
        return np.asarray(readings.width.cumsum() / len(readings))
    return readings.width.cumsum()
