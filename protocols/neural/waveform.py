"""From a voltage for each sample to the waveforms that the board plays."""

from collections.abc import Sequence

import numpy as np

from protocols.core import Board, Cell, Floats, Pulse

LONGEST_STEP = 1e-3  # s; equal samples are merged, and a gap is kept, up to this length
WAVEFORM_READS = 4  # the board reads twice before each waveform, and twice after it
_SHARE_OF_LIMIT = 0.999  # of the width limit, so that rounding cannot take a waveform past it


def steps_of(
    volts: Floats, period: float, dead_band: float, longest: float = LONGEST_STEP
) -> list[Pulse]:
    """The samples outside the dead band. Equal ones make one step, and a gap is a step of 0 V."""
    sent: Sequence[int] = range(len(volts))
    if dead_band:
        sent = np.flatnonzero(abs(volts) > dead_band).tolist()
    steps: list[Pulse] = []
    previous = -1
    for sample in sent:
        amplitude = float(volts[sample])
        skipped = sample - previous - 1
        if steps and skipped:
            steps.append(Pulse(0.0, min(skipped * period, longest)))
        if steps and steps[-1].amplitude == amplitude and steps[-1].width < longest - period:
            steps[-1] = Pulse(amplitude, steps[-1].width + period)
        else:
            steps.append(Pulse(amplitude, period))
        previous = sample
    return steps


def play(board: Board, cell: Cell, steps: list[Pulse]) -> None:
    """In as many waveforms as it takes, none of them longer under bias than the width limit."""
    waveform: list[Pulse] = []
    for step in steps:
        if waveform and not _has_room(board, waveform, step):
            board.play(cell, waveform)
            waveform = []
        if waveform or step.amplitude:  # none starts with a gap
            waveform.append(step)
    if waveform:
        board.play(cell, waveform)


def _has_room(board: Board, waveform: list[Pulse], step: Pulse) -> bool:
    if len(waveform) == board.most_steps:
        return False
    duration = sum(width for _, width in waveform) + step.width
    return duration <= _SHARE_OF_LIMIT * board.limits.width
