"""The noise of a cell itself: 1/f and telegraph noise, both of which grow with its resistance.

    R(t) = R · exp(flicker(R) · (sum of the walks + trap))

The 1/f part is a sum of bounded random walks, one for each decade of time. Each has a closed form,
so a cell is brought up to date only when it is read. The telegraph part is one trap that fills and
empties at random.
"""

import math
from functools import lru_cache
from random import Random

from pydantic import Field

from sim_board.devices.base import Growth, Spread, Table

# s; from one read to a quarter of an hour
_TIME_CONSTANTS = tuple(10.0**power for power in range(-3, 4))
_READ_INTERVAL = 2.5e-3  # s between the reads whose scatter `flicker` is
_TIME_DIGITS = 5  # an interval is rounded to 10 µs, so that a stream of reads shares its steps
_CACHED_INTERVALS = 4096  # bounds the memory that those steps take


class CellNoiseTable(Table):
    """A preset's [noise.cell]."""

    flicker: Growth  # of one read: the rms of successive differences of ln R, over √2
    slope: float = Field(default=1.0, ge=0.5, le=2)  # the spectrum falls as 1 / f^slope
    telegraph_share: float = Field(default=0.0, ge=0, le=1)  # of the cells, which have a trap
    telegraph_step: Spread = Spread(median=5, sigma=0.3)  # as a multiple of the flicker
    telegraph_time: Spread = Spread(median=0.3, sigma=1.5)  # s, the mean stay in either state


class CellNoise:
    """The state of one cell's noise, in units of its flicker."""

    def __init__(self, table: CellNoiseTable, random: Random) -> None:
        self._table = table
        self._random = random
        self._time = 0.0
        self._walks = [random.gauss(0, sigma) for sigma in _walk_sigmas(table.slope)]
        self._mean_stay = table.telegraph_time.draw(random)
        self._trap = 0.0  # plus or minus half a step, if the cell has one
        if random.random() < table.telegraph_share:
            side = random.choice((-0.5, 0.5))
            self._trap = side * table.telegraph_step.draw(random)

    def factor(self, ohms: float, time: float) -> float:
        """What the resistance is multiplied by at this time."""
        elapsed = round(time - self._time, _TIME_DIGITS)
        if elapsed > 0:
            self._time = time
            self._advance(elapsed)
        deviation = sum(self._walks) + self._trap
        return math.exp(self._table.flicker.at(ohms) * deviation)

    def _advance(self, elapsed: float) -> None:
        gauss = self._random.gauss
        walks = self._walks
        for n, (kept, fresh_sigma) in enumerate(_walk_steps(self._table.slope, elapsed)):
            walks[n] = gauss(walks[n] * kept, fresh_sigma)
        if self._trap:
            chance_of_odd_flips = -math.expm1(-2 * elapsed / self._mean_stay) / 2
            if self._random.random() < chance_of_odd_flips:
                self._trap = -self._trap


@lru_cache
def _walk_sigmas(slope: float) -> tuple[float, ...]:
    """Each walk's standard deviation, scaled so that the noise of one read is 1."""
    sigmas = [tau ** ((slope - 1) / 2) for tau in _TIME_CONSTANTS]
    variances_of_one_read = []
    for tau, sigma in zip(_TIME_CONSTANTS, sigmas, strict=True):
        forgotten = -math.expm1(-_READ_INTERVAL / tau)
        variances_of_one_read.append(sigma**2 * forgotten)
    one_read = math.sqrt(sum(variances_of_one_read))
    return tuple(sigma / one_read for sigma in sigmas)


@lru_cache(maxsize=_CACHED_INTERVALS)
def _walk_steps(slope: float, elapsed: float) -> tuple[tuple[float, float], ...]:
    """For each walk: the share of it that is kept after this time, and the sigma of what is new."""
    steps = []
    for tau, sigma in zip(_TIME_CONSTANTS, _walk_sigmas(slope), strict=True):
        kept = math.exp(-elapsed / tau)
        fresh_sigma = sigma * math.sqrt(-math.expm1(-2 * elapsed / tau))
        steps.append((kept, fresh_sigma))
    return tuple(steps)
