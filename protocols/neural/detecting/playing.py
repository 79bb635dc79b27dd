"""The passes of a recording over a cell that is ready."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from protocols.core import Board, Floats, log_level
from protocols.neural.detecting.method import Detector
from protocols.neural.detecting.notes import END, PLAYING, RESET, SHAM_END, SHAM_PLAYING, START
from protocols.neural.waveform import LONGEST_STEP, play, steps_of

if TYPE_CHECKING:
    from protocols.neural.detect import Detect

SHAM_BINS = (
    200  # from the start; enough to tell a rate of 1%, and a few seconds of a long recording
)
_READS_AHEAD = 2  # a bin's wait ends so many reads early, so that its readings end on time


class Player:
    """Each bin is read at its own time on the recording's timeline, if the board keeps up."""

    def __init__(self, detect: "Detect", board: Board, detector: Detector) -> None:
        self._detect = detect
        self._board = board
        self._detector = detector
        self._bins = list(pairwise(detector.cuts.tolist()))

    def play(self) -> None:
        """For each bin: reset the cell if that is due, play the samples, and read at the end."""
        detector = self._detector
        if detector.resets_first:
            self._reset(0)
        level = self._read(END, 0)
        started = self._board.now()
        for number, (start, stop) in enumerate(self._bins):
            if self._reset_is_due(number, level):
                self._reset(number)
                self._read(START, number)
            elif detector.reads_again_at(start):
                self._read(START, number)
            self._board.mark(PLAYING, number)
            self._send(detector.volts(start, stop), detector.dead_band)
            self._wait_for(stop, started)
            level = self._read(END, number + 1)

    def sham(self) -> None:
        """The same samples are sent at the same times, scaled down until they cannot move the cell.

        Whatever is then detected comes from the sending and the reading, and not from switching.
        """
        detector = self._detector
        bins = self._bins[:SHAM_BINS]
        peak = max(np.abs(detector.volts(start, stop)).max() for start, stop in bins)
        scale = detector.sham_peak / max(peak, detector.sham_peak)
        self._read(SHAM_END, 0)
        started = self._board.now()
        for number, (start, stop) in enumerate(bins):
            self._board.mark(SHAM_PLAYING, number)
            self._send(scale * detector.volts(start, stop), scale * detector.dead_band)
            self._wait_for(stop, started)
            self._read(SHAM_END, number + 1)

    def _read(self, stage: int, number: int) -> float:
        self._board.mark(stage, number)
        return log_level(self._board, self._detector.cell, self._detector.reads)

    def _reset(self, number: int) -> None:
        self._board.mark(RESET, number)
        self._detector.reset()

    def _reset_is_due(self, number: int, level: float) -> bool:
        """Before a bin: at the given interval, or else when the method finds the cell spent."""
        interval = self._detect.reset_interval
        if not interval:
            return self._detector.spent(level)
        if number == 0:
            return False
        edges = self._detector.edges
        return bool(edges[number] // interval > edges[number - 1] // interval)

    def _send(self, volts: Floats, dead_band: float) -> None:
        """Those samples that lie outside the dead band: in waveforms, or each as a pulse."""
        board = self._board
        cell = self._detector.cell
        if self._detect.width:
            for amplitude in volts[abs(volts) > dead_band].tolist():
                board.write(cell, amplitude, self._detect.width)
        else:
            longest = min(LONGEST_STEP, board.limits.width)
            play(board, cell, steps_of(volts, 1 / self._detect.sampling_rate, dead_band, longest))

    def _wait_for(self, sample: int, started: float) -> None:
        board = self._board
        due = started + sample / self._detect.sampling_rate
        board.wait(due - board.now() - _READS_AHEAD * board.profile.read_time)
