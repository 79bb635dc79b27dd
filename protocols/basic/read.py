"""read: one reading of each cell."""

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
    histogram,
)


class Read(Protocol):
    """Read each cell once, at the bench's read voltage."""

    name = "read"
    listing = Listing("Read the resistance", BASICS)
    pulses = False
    columns: ClassVar = {"resistance": Column("The reading.", "Ω")}

    def measure(self, board: Board, cell: Cell) -> None:
        board.read(cell)

    def analyse(self, readings: Readings) -> Row:
        return {"resistance": readings.resistance[-1]}

    def figure(self, outcome: Outcome) -> Figure:
        return [histogram(outcome.column("resistance"), RESISTANCE)]

    def cost(self, profile: Profile) -> Cost:
        return Cost.of(profile, pulses=0, readings=1)
