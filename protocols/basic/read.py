"""read: one reading of each cell."""

from collections.abc import Sequence
from typing import ClassVar

from protocols.core import (
    BASICS,
    RESISTANCE,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Listing,
    Outcome,
    Profile,
    Protocol,
    Readings,
    Row,
    Task,
    histogram,
)


class Read(Protocol):
    """Read each cell once, at the bench's read voltage."""

    name = "read"
    listing = Listing("Read the resistance", BASICS)
    pulses = False
    columns: ClassVar = {"resistance": Column("The reading.", "Ω")}

    def divide_on(self, profile: Profile, cells: Sequence[Cell]) -> list[Task]:
        """A board that reads whole lines at once is given all the cells together."""
        if profile.capabilities.reads_in_parallel and cells:
            return [Task(0, tuple(cells))]
        return self.divide(cells)

    def measure(self, board: Board, cell: Cell) -> None:
        board.read(cell)

    def measure_task(self, board: Board, task: Task) -> None:
        if len(task.cells) == 1:
            self.measure(board, task.cells[0])
        else:
            board.read_many(task.cells)

    def analyse(self, readings: Readings) -> Row:
        return {"resistance": readings.resistance[-1]}

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        if len(task.cells) == 1:
            return [self.analyse(readings)]
        return [cell._asdict() | self.analyse(readings.of(cell)) for cell in task.cells]

    def figure(self, outcome: Outcome) -> Figure:
        return [histogram(outcome.column("resistance"), RESISTANCE)]

    def cost(self, profile: Profile) -> Cost:
        return Cost.of(profile, pulses=0, readings=1)

    def task_cost(self, profile: Profile, task: Task) -> Cost:
        lines = min(len(set(numbers)) for numbers in zip(*task.cells, strict=True))
        return Cost(pulses=0, readings=len(task.cells), seconds=lines * self.cost(profile).seconds)
