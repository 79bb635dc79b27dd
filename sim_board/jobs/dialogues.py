"""The jobs that go back and forth with the host."""

import struct
from itertools import groupby, pairwise

from sim_board.hardware import Address, Hardware
from sim_board.jobs.lines import Job, Lines, address, integer, numbers

_SAMPLE_TIME = 5e-6  # 200 kS/s
_READING_OVERHEAD = 0.35e-3  # s; makes 1000 readings of 100 samples take a second, sending included
_SLICES = 8  # of an interpolated slope
_TIMER_RUNS_OUT = 10.0  # s, the longest pulse


def relaxation(board: Hardware) -> Lines[None]:
    amplitude, width, size, average = yield from numbers(4)
    average = max(average, 1)
    duration = average * _SAMPLE_TIME + _READING_OVERHEAD
    for _ in range((yield from integer())):
        cell = yield from address()
        if board.settings.reads_before_relaxation:
            board.send_floats(board.read(cell))
        board.pulse(cell, amplitude, width)
        start = board.time
        if not board.settings.reads_before_relaxation:
            board.send_floats(board.read(cell))
        while True:
            batch = []
            for _ in range(int(size)):
                stamp = round((board.time - start) / board.settings.timestamp_unit)
                batch.append(
                    b"%d\n" % stamp + struct.pack("<f", board.read(cell, duration, average / 2))
                )
            board.send(b"".join(batch))
            if (yield from integer()):
                break
        board.send_floats(board.read(cell))


def waveform(board: Hardware) -> Lines[None]:
    for _ in range((yield from integer())):
        cell = yield from address()
        _report(board, cell)
        for _ in range((yield from integer())):
            points = []
            for _ in range((yield from integer())):
                points.append((yield from numbers(2)))
                board.time += board.settings.job_time
            _report(board, cell)
            _play(board, cell, points[: board.settings.waveform_points])
            _report(board, cell)
        _report(board, cell)


def _report(board: Hardware, cell: Address) -> None:
    board.send_floats(board.read(cell), board.v_read, 0)


def _play(board: Hardware, cell: Address, points: list[list[float]]) -> None:
    segments = [
        part for first, second in pairwise(points) for part in _segments(board, first, second)
    ]
    for volts, alike in groupby(segments, key=lambda segment: segment[0]):
        seconds = sum(length for _, length in alike)
        if volts:
            board.pulse(cell, volts, seconds)
        else:
            board.time += seconds


def _segments(
    board: Hardware, first: list[float], second: list[float]
) -> list[tuple[float, float]]:
    """Volts and seconds between two points."""
    (start, volts), (end, next_volts) = first, second
    if (
        not end > start
    ):  # what a board does then is not known, so this one does the worst: its timer runs out
        board.bad_times += 1
        return [(max(volts, next_volts, key=abs), _TIMER_RUNS_OUT)]
    if volts == next_volts or board.settings.waveform == "hold":
        return [(volts, end - start)]
    return [
        (volts + (next_volts - volts) * (n + 0.5) / _SLICES, (end - start) / _SLICES)
        for n in range(_SLICES)
    ]


JOBS: dict[bytes, Job] = {b"33": relaxation, b"40": waveform}
