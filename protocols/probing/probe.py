"""Short trains of pulses on one cell, and the noise against which their effect is judged."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from protocols.core import SHORT_JOB, Board, Cell, Floats, Ramp

R_SHORT = 500.0  # Ω; less is the resistance of a broken cell's leads
R_OPEN = 10e6  # Ω; more is mostly the board's noise and the neighbours' current
_GENTLE_READ = 0.2  # V; thresholds go down to 0.5 V, where the usual read would be a write
_NOISE_TRAINS = 3  # the noise is watched for as long as this many trains take


@dataclass(frozen=True)
class Trains:
    """What a search pulses with, and what it takes for a dead cell."""

    width: float
    count: int = 6  # several pulses show a slow cell at a lower voltage than one would
    series: float = 0.0
    r_short: float = R_SHORT
    r_open: float = R_OPEN


def reading_gently(board: Board, v_read: float | None = None) -> AbstractContextManager[None]:
    """Read at `v_read` inside a `with` block; by default at a voltage too low to switch any cell."""
    bench = board.profile.v_read
    if v_read is not None:
        return board.reading_at(v_read)
    if board.profile.read_mode == "classic":  # it has no other voltage
        return board.reading_at(bench)
    return board.reading_at(math.copysign(min(abs(bench), _GENTLE_READ), bench))


def lagged_noise(logs: Floats, lag: int) -> float:
    """The rms change of ln R over `lag` readings. With 1/f noise it is well above that between two neighbours."""
    lag = min(lag, len(logs) - 1)
    return max(math.sqrt(np.mean((logs[step:] - logs[:-step]) ** 2)) for step in (1, lag))


def where_it_began(rungs: Sequence[float], changes: Sequence[float], growth: float) -> float:
    """The voltage, midway between two rungs, from which the trains' changes are best explained.

    From its threshold on, a cell moves either by equal steps or in proportion to the overdrive. Fitting those two
    finds the start of a slow cell's response, which by itself is still hidden in the noise.
    """
    volts = np.array(rungs)
    thresholds = volts / (1 + growth / 2)
    overdrives = np.maximum(volts - thresholds[:, None], 0)  # a row for each threshold
    shapes = np.concatenate([overdrives, overdrives > 0])
    explained = shapes @ changes / np.linalg.norm(shapes, axis=1)
    return float(thresholds[explained.argmax() % len(volts)])


class Probe:
    """`level` is the cell's latest ln R, and `noise` what it changes by, unpulsed, in the time of one train."""

    def __init__(self, board: Board, cell: Cell, trains: Trains) -> None:
        self.board = board
        self.cell = cell
        self.trains = trains
        self.level = math.nan
        self.noise = math.nan
        self.read_noise = math.nan
        self.pace = 0.0  # the change of ln R for each pulse, in the second half of the last train
        self.measure_noise()

    @property
    def shorted(self) -> bool:
        return math.exp(self.level) < self.trains.r_short

    @property
    def open(self) -> bool:
        return self.level >= math.log(self.trains.r_open) - 1e-9

    def read(self, count: int = 2) -> float:
        self.level = float(np.mean(self._logs(self.board.read_many([self.cell] * count))))
        return self.level

    def measure_noise(self) -> None:
        """It depends on the cell's state, so it is measured again when that has changed."""
        logs = self._logs(
            self.board.read_many([self.cell] * (_NOISE_TRAINS * self.trains.count + 1))
        )
        self.level = float(np.median(logs[-3:]))
        self.noise = lagged_noise(logs, self.trains.count)
        self.read_noise = lagged_noise(logs, 1) / math.sqrt(2)

    def train(self, volts: float) -> float:
        """Apply one train, and give the change of ln R from just before it to just after."""
        trains = self.trains
        in_one_job = max(1, int(SHORT_JOB / (trains.width + self.board.profile.read_time)))
        ohms: list[float] = []
        for done in range(0, trains.count, in_one_job):
            ramp = Ramp(
                volts,
                volts,
                trains.width,
                count=min(in_one_job, trains.count - done),
                series=trains.series,
            )
            ohms += self.board.ramp(self.cell, ramp).tolist()
        self.level = self._log(ohms[-1])
        half = max(trains.count // 2, 1)
        self.pace = (self.level - self._log(ohms[-1 - half])) / half
        return self.level - self._log(ohms[0])

    def _logs(self, ohms: ArrayLike) -> Floats:
        return np.array([self._log(value) for value in np.asarray(ohms, float).tolist()])

    def _log(self, ohms: float) -> float:
        """All that reads as open is one level, so that the noise up there passes for no change."""
        if not 0 < ohms < self.trains.r_open:
            return math.log(self.trains.r_open)
        return math.log(ohms)
