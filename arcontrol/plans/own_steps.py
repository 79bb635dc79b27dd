"""The two steps that belong to a plan, and to no protocol."""

from collections.abc import Sequence
from typing import ClassVar

from drivers.base.settings import param
from drivers.base.units import Ohms, Seconds
from drivers.board import Board, Cell
from drivers.profile import Profile
from protocols.core.figure import Figure
from protocols.core.protocol import Column, Cost, Outcome, Protocol, Row, Skip, Task
from protocols.core.readings import Readings


class Wait(Protocol):
    name = "wait"
    accumulates = True
    pulses = False
    wait: Seconds = param(..., "How long.", ge=0, le=1e7)

    def divide(self, cells: Sequence[Cell]) -> list[Task]:
        return [Task(0, ())]

    def measure_task(self, board: Board, task: Task) -> None:
        board.keep(began=board.now())
        board.wait(self.wait)

    def carry_on(self, board: Board, task: Task, earlier: Readings) -> None:
        board.wait(earlier.notes["began"] + self.wait - board.now())

    def figure(self, outcome: Outcome) -> Figure:
        return []

    def cost(self, profile: Profile) -> Cost:
        return Cost(0, 0, self.wait)


class ContactCheck(Protocol):
    """Reads a die's cells until one is not open. If all are, the probes have not landed."""

    name = "contact"
    pulses = False
    r_open: Ohms = param(..., "A cell that reads above this is open.")
    columns: ClassVar = {"resistance": Column("The first reading that showed contact.", "Ω")}

    def divide(self, cells: Sequence[Cell]) -> list[Task]:
        return [Task(0, tuple(cells))]

    def measure_task(self, board: Board, task: Task) -> None:
        # Three readings must agree: among a thousand open cells, noise alone would pass one.
        if not any(
            all(0 < board.read(cell) < self.r_open for _ in range(3)) for cell in task.cells
        ):
            raise Skip("no contact: every cell reads open")

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        return [{**readings.cells[-1]._asdict(), "resistance": readings.resistance[-1]}]
