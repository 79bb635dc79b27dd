"""classify with an amplitude: the method of Gupta (2018), section 3.7.1."""

from dataclasses import dataclass
from typing import ClassVar

from protocols.characterise.volleys import Volleys
from protocols.core import Board, Cell, Cost, Profile, Readings, Row, show
from protocols.probing.neighbours import Neighbours


@dataclass(frozen=True)
class FixedAmplitude:
    """Every cell is read once, and then gets the volleys at the same amplitude."""

    R_CROSSTALK: ClassVar[float] = 1e6  # Ω; the published filter

    volleys: Volleys
    amplitude: float
    v_read: float | None  # None: the bench's

    def measure(self, board: Board, cell: Cell, neighbours: Neighbours) -> None:
        """The neighbours have no say here."""
        if self.v_read is None:
            self._read_and_pulse(board, cell)
        else:
            with board.reading_at(self.v_read):
                self._read_and_pulse(board, cell)

    def _read_and_pulse(self, board: Board, cell: Cell) -> None:
        board.read(cell)
        self.volleys.apply(board, cell, positive=self.amplitude, negative=-self.amplitude)

    def analyse(self, readings: Readings) -> Row:
        r_start = readings.resistance[0]
        of_the_volleys = Readings(readings.records[1:])
        return self.volleys.analyse(r_start, of_the_volleys)

    def what_to_change(self) -> str:
        return (
            f"lower amplitude from {show(self.amplitude, 'V')}, "
            "or leave it out so that each cell finds its own"
        )

    def cost(self, profile: Profile) -> Cost:
        return self.volleys.cost(profile)
