"""select: hand each cell to another instrument."""

from collections.abc import Sequence

from protocols.core import (
    BASICS,
    Board,
    Cell,
    Cost,
    Figure,
    InputError,
    Limits,
    Listing,
    Needs,
    Outcome,
    Profile,
    Protocol,
    Seconds,
    param,
)


class Select(Protocol):
    """
    Connect each cell in turn to the BNCs, for another instrument. It needs the routing matrix.
    """

    name = "select"
    listing = Listing("Connect cells to the BNCs", BASICS, main=("hold",))
    pulses = False
    hold: Seconds = param(
        0.0, "How long each cell stays connected. The last stays until the next job.", ge=0
    )

    def board_needs(self) -> Needs:
        return Needs(("select",))

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        profile.capabilities.check(self.board_needs())
        if profile.routing != "matrix":
            raise InputError(
                f"the bench's routing is {profile.routing}; the BNCs reach a cell only with matrix"
            )

    def measure(self, board: Board, cell: Cell) -> None:
        board.select(cell)
        board.wait(self.hold)

    def figure(self, outcome: Outcome) -> Figure:
        return []

    def cost(self, profile: Profile) -> Cost:
        return Cost(pulses=0, readings=0, seconds=self.hold)
