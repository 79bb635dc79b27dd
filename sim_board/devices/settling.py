"""Relaxation after programming: ln R takes sudden steps, about as many in each tenfold time as in the last."""

import math
from random import Random

from pydantic import Field

from sim_board.devices.base import Growth, Table

_FULL_CHANGE = 1.0  # of ln R; a cell that was moved less relaxes less, in proportion
_BURST = 0.1  # s within which pulses count as one programming


class SettlingTable(Table):
    size: Growth  # standard deviation of ln R that each tenfold time adds
    drift: float = 0.2  # its mean change in that time, as a share of the size; upward if positive
    steps: float = Field(default=0.4, gt=0)  # in each tenfold time; few steps make heavy tails
    start: float = Field(default=5e-3, gt=0)  # s after the pulse, before which little happens


class Settling:
    def __init__(self, table: SettlingTable, random: Random) -> None:
        self._table = table
        self._random = random
        self._programmed = 0.0
        self._unrest = 0.0  # 1 after a full programming
        self._size = 0.0
        self._decades = 0.0  # of time after the programming, at which the next step comes
        self._next = math.inf

    def restart(self, change: float, ohms: float, time: float) -> None:
        """A pulse has moved ln R by `change`."""
        earlier = self._unrest * math.exp(-max(time - self._programmed, 0.0) / _BURST)
        self._unrest = min(earlier + abs(change) / _FULL_CHANGE, 1.0)
        self._programmed = time
        self._size = self._unrest * self._table.size.at(ohms)
        self._decades = 0.0
        self._schedule()

    def change_until(self, time: float) -> float:
        """Of ln R, since it was last asked."""
        table, random = self._table, self._random
        change = 0.0
        while self._next <= time:
            laplace = (random.expovariate(1) - random.expovariate(1)) / math.sqrt(2)
            change += self._size * (laplace / math.sqrt(table.steps) + table.drift / table.steps)
            self._schedule()
        return change

    def _schedule(self) -> None:
        self._decades += self._random.expovariate(self._table.steps)
        wait = self._table.start * (10 ** min(self._decades, 300) - 1)  # a float ends near 10^308
        self._next = self._programmed + wait
