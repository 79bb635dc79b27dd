"""Relaxation after programming: ln R takes sudden steps, about as many in each tenfold time.

The steps come at random on the scale log10(1 + t / start), `steps` of them to a unit. Each is

    size · (L / √steps + drift / steps)

where L is drawn from a Laplace distribution of variance 1.

The preset `filament` calibrates it to cells measured by Akash Levy (RRAM-Relaxation-Master-Model).
"""

import math
from random import Random

from pydantic import Field

from sim_board.devices.base import Growth, Table

_FULL_CHANGE = 1.0  # of ln R; a cell that was moved less relaxes less, in proportion
_BURST = 0.1  # s within which pulses count as one programming
_MOST_DECADES = 300  # a float ends near 10^308


class SettlingTable(Table):
    """A preset's [device.settling]."""

    size: Growth  # standard deviation of ln R that each tenfold time adds
    drift: float = 0.2  # its mean change in that time, as a share of the size; upward if positive
    steps: float = Field(default=0.4, gt=0)  # in each tenfold time; few steps make heavy tails
    start: float = Field(default=5e-3, gt=0)  # s after the pulse, before which little happens


class Settling:
    """The relaxation of one cell, since it was last programmed."""

    def __init__(self, table: SettlingTable, random: Random) -> None:
        self._table = table
        self._random = random
        self._programmed_at = 0.0
        self._unrest = 0.0  # 1 after a full programming
        self._size = 0.0
        self._decades = 0.0  # of time after the programming, at which the next step comes
        self._next_step_at = math.inf

    def restart(self, change: float, ohms: float, time: float) -> None:
        """A pulse has moved ln R by `change`, and left the cell at `ohms`."""
        since_last = max(time - self._programmed_at, 0.0)
        unrest_left = self._unrest * math.exp(-since_last / _BURST)
        self._unrest = min(unrest_left + abs(change) / _FULL_CHANGE, 1.0)
        self._programmed_at = time
        self._size = self._unrest * self._table.size.at(ohms)
        self._decades = 0.0
        self._schedule_step()

    def change_until(self, time: float) -> float:
        """The change of ln R since it was last asked for."""
        change = 0.0
        while self._next_step_at <= time:
            change += self._draw_step()
            self._schedule_step()
        return change

    def _draw_step(self) -> float:
        table = self._table
        laplace = (self._random.expovariate(1) - self._random.expovariate(1)) / math.sqrt(2)
        return self._size * (laplace / math.sqrt(table.steps) + table.drift / table.steps)

    def _schedule_step(self) -> None:
        self._decades += self._random.expovariate(self._table.steps)
        wait = self._table.start * (10 ** min(self._decades, _MOST_DECADES) - 1)
        self._next_step_at = self._programmed_at + wait
