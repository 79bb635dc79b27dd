from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from protocols.core import (
    RESISTANCE,
    Amplitude,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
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
    change,
    param,
    ratio,
)


class Bitline(Guarded):
    """Read, and optionally pulse, the chosen cells of each bit line all at once.

    A read gives the summed current of those cells. During a pulse the line's other cells see V/2,
    whatever the bench's write scheme.
    """

    name = "bitline"
    amplitude: Amplitude | None = param(None, "Voltage of the pulse; with none, it only reads.")
    width: Width = param(100e-6, "Length of the pulse.")
    columns: ClassVar = {
        "current": Column("Into the whole bit line, at the end.", "A"),
        "r_initial": Column("This cell before the pulse.", "Ω"),
        "resistance": Column("This cell after it.", "Ω"),
        "disturbance": Column("The largest ΔR/R among the line's other cells.", "%"),
    }

    def board_needs(self) -> Needs:
        if self.amplitude is None:
            return Needs(("read_line",))
        return Needs(("read_line", "write_line"))

    def divide(self, cells: Sequence[Cell]) -> list[Task]:
        bits = dict.fromkeys(cell.bit for cell in cells)
        return [
            Task(n, tuple(cell for cell in cells if cell.bit == bit)) for n, bit in enumerate(bits)
        ]

    def measure_task(self, board: Board, task: Task) -> None:
        bit, words = task.cells[0].bit, [cell.word for cell in task.cells]
        if self.amplitude is not None:
            board.write_line(bit, words, self.amplitude, self.width)
        board.read_line(bit, words)

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        line: Row = {"current": ratio(readings.v_read[-1], readings.resistance[-1])}
        if self.amplitude is None:
            return [cell._asdict() | line for cell in task.cells]
        before, after = readings.resistance[:-1].reshape(2, -1)
        others = np.delete(
            np.nan_to_num(change(before, after)), [cell.word - 1 for cell in task.cells]
        )
        line["disturbance"] = max(others, key=abs, default=None)
        return [
            c._asdict() | line | {"r_initial": before[c.word - 1], "resistance": after[c.word - 1]}
            for c in task.cells
        ]

    def figure(self, outcome: Outcome) -> Figure:
        bits, first = np.unique(outcome.column("bit"), return_index=True)
        currents = Panel(
            Axis("Bit line"),
            Axis("Current", "A"),
            [Series(bits, outcome.column("current")[first], style="bars")],
        )
        if self.amplitude is None:
            return [currents]
        states = [
            Series(outcome.column("word"), outcome.column(n), t, "points")
            for n, t in (("r_initial", "before"), ("resistance", "after"))
        ]
        return [currents, Panel(Axis("Word line"), RESISTANCE, states)]

    def cost(self, profile: Profile) -> Cost:
        return (
            Cost.of(profile, 0, 1)
            if self.amplitude is None
            else Cost.of(profile, 1, 2 * profile.words + 1, self.width)
        )
