"""The steps that several jobs share: rising voltages, growing widths, and a reported pulse."""

import math
from collections.abc import Iterator

from sim_board.hardware import Address, Hardware

# Rounding must not cost a ramp its last voltage or its last width.
_VOLTAGE_SLACK = 1e-4  # of a step
_WIDTH_SLACK = 1e-6  # of the last width


def staircase(first: float, step: float, last: float) -> Iterator[float]:
    """The voltages from `first` to `last`. A step of 0 gives only the first."""
    steps = 0
    if step:
        steps = math.floor((last - first) / step + _VOLTAGE_SLACK)
    for n in range(steps + 1):
        yield first + n * step


def widths(first: float, step: float, last: float, linear: bool = False) -> Iterator[float]:
    """The widths from `first` to `last`. `step` is in percent, or in seconds if `linear`."""
    longest = last * (1 + _WIDTH_SLACK)
    width = first
    while True:
        yield width
        if linear:
            longer = width + step
        else:
            longer = width * (1 + step / 100)
        if not width < longer <= longest:
            return
        width = longer


def pulse_and_report(
    board: Hardware, cell: Address, volts: float, width: float, series: float = 0.0
) -> float:
    """Pulse, read, and send the triplet. Gives the resistance."""
    board.pulse(cell, volts, width, series)
    ohms = board.read(cell)
    board.send_triplet(ohms, volts, width)
    return ohms


def report_start(board: Hardware, cell: Address) -> float:
    """The plain read that opens a stream, with amplitude and width 0. Gives the resistance."""
    ohms = board.read(cell)
    board.send_triplet(ohms, 0, 0)
    return ohms
