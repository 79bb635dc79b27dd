"""The published sorting experiments: Gupta (2018), chapter 6."""

import numpy as np

from protocols.core import Board, Cell, Floats, Readings, change
from protocols.neural.bins import Integers
from protocols.neural.sensor import play, steps_of
from protocols.neural.signal import Signal
from protocols.neural.software import sort_in_software, waveforms

_BEFORE, SAMPLES, _BIN = 19, 100, 10
READ, PLAYING, RESET = range(3)


def stimulus(signal: Signal, units: int, triplets: int, averaged: bool) -> tuple[Integers, Floats]:
    """Each spike's peak sample, and its waveform. An average is of ten spikes, and has the first one's peak.

    The thesis started from spikes that were sorted already. Here software sorts them, and not the truth.
    """
    at, random = signal.spikes(), np.random.default_rng(0)
    labels = sort_in_software(waveforms(signal, at), units)
    pools = [random.permutation(at[labels == label]) for label in np.unique(labels)]

    def cut(peaks: Integers) -> Floats:
        return np.array(
            [signal.around(peak, _BEFORE, SAMPLES - _BEFORE) for peak in peaks.tolist()]
        )

    if averaged:
        means = np.array([cut(pool[:10]).mean(0) for pool in pools])
        order = np.tile(np.argsort(means.max(1)), triplets)  # the weakest first
        return np.array([pool[0] for pool in pools])[order], means[order]
    chosen = np.concatenate(
        [random.permutation([pool[n % len(pool)] for pool in pools]) for n in range(triplets)]
    )
    return chosen, cut(chosen)


def play_triplets(
    board: Board, cell: Cell, volts: Floats, units: int, period: float, v_reset: float
) -> None:
    for number, spike in enumerate(volts):
        board.mark(READ, number)
        board.read(cell)
        board.read(cell)
        for start in range(0, SAMPLES, _BIN):
            board.mark(PLAYING, number)
            play(board, cell, steps_of(spike[start : start + _BIN], period, 0))
            board.mark(READ, number)
            board.read(cell)
        if (number + 1) % units == 0:
            board.mark(RESET, number)
            board.pulse(cell, v_reset, 100e-6)


def responses(readings: Readings) -> tuple[Floats, Floats]:
    """Each spike's starting resistance, and ΔR/R: the mean of readings 10, 11 and 12 against reading 2."""
    ohms = readings.where(stage=READ).resistance
    ohms = ohms[: len(ohms) // 12 * 12].reshape(-1, 12)
    return ohms[:, 1], change(ohms[:, 1], ohms[:, 9:].mean(1))
