from collections.abc import Sequence

from drivers.board import Board, Cell
from drivers.errors import InputError
from drivers.limits import Limits
from drivers.profile import Profile
from drivers.settings import param
from drivers.units import Seconds
from protocols.core.figure import Figure
from protocols.core.protocol import Cost, Outcome, Protocol


class Select(Protocol):
    """Connect each cell in turn to the BNCs, for another instrument. It needs the routing matrix."""

    name = "select"
    pulses = False
    hold: Seconds = param(0.0, "How long each cell stays connected. The last stays until the next job.", ge=0)

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        if profile.routing != "matrix":
            raise InputError(f"the bench's routing is {profile.routing}; the BNCs reach a cell only with matrix")

    def measure(self, board: Board, cell: Cell) -> None:
        board.select(cell)
        board.wait(self.hold)

    def figure(self, outcome: Outcome) -> Figure:
        return []

    def cost(self, profile: Profile) -> Cost:
        return Cost(0, 0, self.hold)
