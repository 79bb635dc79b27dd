"""The jobs that stream triplets: resistance, amplitude, width."""

import math
from collections.abc import Iterator
from functools import partial

from sim_board.hardware import Address, Hardware
from sim_board.jobs.lines import Job, Lines, each_cell, integer, numbers

_SERIES = {1: 1e3, 2: 1e4, 3: 1e5, 4: 1e6}


def staircase(first: float, step: float, last: float) -> Iterator[float]:
    count = math.floor((last - first) / step + 1e-4) + 1 if step else 1
    return (first + n * step for n in range(count))


def widths(first: float, step: float, last: float, linear: bool = False) -> Iterator[float]:
    """`step` is in percent, or in seconds if `linear`."""
    width = first
    while True:
        yield width
        longer = width + step if linear else width * (1 + step / 100)
        if not width < longer <= last * (1 + 1e-6):
            return
        width = longer


def pulse_and_report(
    board: Hardware, cell: Address, volts: float, width: float, series: float = 0.0
) -> float:
    board.pulse(cell, volts, width, series)
    ohms = board.read(cell)
    board.send_floats(ohms, volts, width)
    return ohms


def ramp(board: Hardware, has_mode: bool) -> Lines[None]:
    first, step, last, width, width_step, last_width, gap, below, percent = yield from numbers(9)
    linear = has_mode and (yield from integer()) == 1
    series = _SERIES.get((yield from integer()), 0.0)
    count = yield from integer()

    def run(cell: Address) -> None:
        start = pulse_and_report(board, cell, 0, 0)
        pulses = (
            (volts, length)
            for volts in staircase(first, step, last)
            for length in widths(width, width_step, last_width, linear)
            for _ in range(count)
        )
        for volts, length in pulses:
            ohms = pulse_and_report(board, cell, volts, length, series)
            if abs(ohms - start) >= start * percent / 100 if percent else ohms < below:
                break
            board.time += max(gap, 0)
        board.end_stream()

    yield from each_cell(run)


def endurance(board: Hardware) -> Lines[None]:
    up, down = (yield from numbers(3)), (yield from numbers(3))
    gap, ups, downs, cycles = yield from numbers(4)

    def run(cell: Address) -> None:
        for _ in range(int(cycles)):
            for (volts, width, cutoff), count in (up, ups), (down, downs):
                for _ in range(int(count)):
                    board.pulse_with_cutoff(cell, volts, width, abs(cutoff))
                    board.send_floats(board.read(cell), volts, width)
                    board.time += max(gap, 0)
        board.end_stream()

    yield from each_cell(run)


JOBS: dict[bytes, Job] = {
    b"14": partial(ramp, has_mode=False),
    b"141": partial(ramp, has_mode=True),
    b"191": endurance,
}
