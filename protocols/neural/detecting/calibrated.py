"""A measured cell, as `auto` and `plain` play to it."""

from typing import NamedTuple

import numpy as np

from protocols.core import Board, Floats
from protocols.neural.detecting.method import SHAM_PEAK, Detector
from protocols.neural.detecting.notes import Conditioning, LastTest
from protocols.neural.detecting.trial import Trial
from protocols.neural.sensor import READS
from protocols.neural.signal import Polarity, Signal, shaped

_SHAM_SHARE = 0.5  # of the threshold, at most, for a cell that SHAM_PEAK would move


class Help(NamedTuple):
    """What the host does for the cell, beside the gain, the offset and the dead band."""

    side: Polarity  # of the recording, which drives the cell forward
    rectifies: bool  # if not, the other side drives it back
    resets: bool  # once the cell is spent
    moves_readings: bool  # off the spikes


class CalibratedCell(Detector):
    """It never sees more than its safe range, in either polarity."""

    def __init__(
        self,
        board: Board,
        trial: Trial,
        signal: Signal,
        bin_size: int,
        conditioning: Conditioning,
        helped: Help,
    ) -> None:
        self._board = board
        self._trial = trial
        self._sensor = trial.sensor
        self._signal = signal
        self._conditioning = conditioning
        self._help = helped
        self.cell = trial.sensor.cell
        self.edges = np.append(np.arange(0, signal.length, bin_size), signal.length)
        self.cuts = self.edges
        if helped.moves_readings:
            self.cuts = signal.outside_spikes(self.edges)
        self.dead_band = conditioning.dead_band
        self.sham_peak = min(SHAM_PEAK, _SHAM_SHARE * trial.sensor.threshold)
        self.reads = READS
        self.resets_first = False  # it is reset when it is spent

    def volts(self, start: int, stop: int) -> Floats:
        sensor = self._sensor
        samples = self._signal.get(start, stop)
        heights = shaped(samples, self._help.side)
        least = 0.0
        if not self._help.rectifies:
            heights -= shaped(-samples, self._help.side)
            least = -sensor.opposite
        forward = abs(self._conditioning.gain) * heights + sensor.sign * self._conditioning.offset
        return sensor.sign * np.clip(forward, least, sensor.ceiling)

    def spent(self, level: float) -> bool:
        return self._help.resets and self._sensor.spent(level)

    def reset(self) -> None:
        self._sensor.reset()

    def reads_again_at(self, sample: int) -> bool:
        return False

    def finish(self) -> None:
        LastTest(self._trial.still_senses(self._help.resets)).keep(self._board)
