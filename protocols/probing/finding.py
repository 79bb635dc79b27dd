"""What a search says of a cell."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from protocols.probing.ladder import Voltages

Behaviour = Literal["non-volatile", "volatile", "no response", "open", "shorted", "one-way"]
SWITCHING: tuple[Behaviour, ...] = ("non-volatile", "volatile")

# The directions in which a resistance can move.
UP = 1
DOWN = -1


@dataclass(frozen=True)
class Finding:
    """The end of one cell's search. Each mapping is by polarity, and a volatile cell has one."""

    behaviour: Behaviour
    volts: Voltages = field(default_factory=dict)  # that switch it
    onsets: Voltages = field(default_factory=dict)  # at which it was first seen to act
    directions: Mapping[int, int] = field(default_factory=dict)  # UP or DOWN
    broke_at: float = math.inf  # the magnitude that left it open or shorted

    @property
    def switches(self) -> bool:
        """Whether it works, be it volatile or not."""
        return self.behaviour in SWITCHING


def direction_of(change: float) -> int:
    """UP or DOWN, for a change of the resistance."""
    return UP if change > 0 else DOWN
