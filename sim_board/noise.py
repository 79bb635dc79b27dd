"""The noise of a cell itself: 1/f and telegraph noise, both of which grow with its resistance.

The 1/f part is a sum of bounded random walks, one for each decade of time. Each has a closed form, so a cell is
brought up to date only when it is read. The telegraph part is one trap that fills and empties at random.
"""

import math
from functools import lru_cache
from random import Random

from pydantic import Field

from sim_board.devices.base import Growth, Spread, Table

_TIME_CONSTANTS = tuple(
    10.0**power for power in range(-3, 4)
)  # s; from one read to a quarter of an hour
_READ_INTERVAL = 2.5e-3  # s between the reads whose scatter `flicker` is


class CellNoiseTable(Table):
    flicker: Growth  # of one read: the rms of successive differences of ln R, over √2
    slope: float = Field(default=1.0, ge=0.5, le=2)  # the spectrum falls as 1 / f^slope
    telegraph_share: float = Field(default=0.0, ge=0, le=1)  # of the cells, which have a trap
    telegraph_step: Spread = Spread(median=5, sigma=0.3)  # as a multiple of the flicker
    telegraph_time: Spread = Spread(median=0.3, sigma=1.5)  # mean stay in either state


class CellNoise:
    def __init__(self, table: CellNoiseTable, random: Random) -> None:
        self._table = table
        self._random = random
        self._walks = [random.gauss(0, size) for size in _sizes(table.slope)]
        self._time = 0.0
        self._stay = table.telegraph_time.draw(random)
        self._trap = 0.0  # plus or minus half a step
        if random.random() < table.telegraph_share:
            self._trap = random.choice((-0.5, 0.5)) * table.telegraph_step.draw(random)

    def factor(self, ohms: float, time: float) -> float:
        """What the resistance is multiplied by at this time."""
        elapsed = round(
            time - self._time, 5
        )  # to 10 µs, so that a stream of reads shares its coefficients
        if elapsed > 0:
            self._time = time
            self._advance(elapsed)
        return math.exp(self._table.flicker.at(ohms) * (sum(self._walks) + self._trap))

    def _advance(self, elapsed: float) -> None:
        gauss = self._random.gauss
        steps = _steps(self._table.slope, elapsed)
        self._walks = [
            gauss(walk * kept, fresh)
            for walk, (kept, fresh) in zip(self._walks, steps, strict=True)
        ]
        if self._trap:
            flipped = (
                -math.expm1(-2 * elapsed / self._stay) / 2
            )  # the chance of an odd number of flips
            if self._random.random() < flipped:
                self._trap = -self._trap


@lru_cache
def _sizes(slope: float) -> tuple[float, ...]:
    """Each walk's standard deviation, scaled so that the noise of one read is 1."""
    sizes = {tau: tau ** ((slope - 1) / 2) for tau in _TIME_CONSTANTS}
    one_read = math.sqrt(
        sum(-(size**2) * math.expm1(-_READ_INTERVAL / tau) for tau, size in sizes.items())
    )
    return tuple(size / one_read for size in sizes.values())


@lru_cache(maxsize=4096)
def _steps(slope: float, elapsed: float) -> tuple[tuple[float, float], ...]:
    """For each walk: the share of it that is kept after this time, and the size of what is new."""
    return tuple(
        (math.exp(-elapsed / tau), size * math.sqrt(-math.expm1(-2 * elapsed / tau)))
        for tau, size in zip(_TIME_CONSTANTS, _sizes(slope), strict=True)
    )
