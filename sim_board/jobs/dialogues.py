"""The jobs that go back and forth with the host."""

import struct
from collections.abc import Iterator
from itertools import groupby, pairwise
from operator import itemgetter
from typing import NamedTuple

from sim_board.hardware import LONGEST_PULSE, Address, Hardware
from sim_board.jobs.lines import Job, Lines, address, integer, record

_SAMPLE_TIME = 5e-6  # s, at 200 kS/s
_SAMPLES_A_CYCLE = 2  # so many samples lessen the noise as much as one read cycle does
_READING_OVERHEAD = 0.35e-3  # s; makes 1000 readings of 100 samples take a second, with sending
_SLICES = 8  # steps of constant voltage that stand for an interpolated slope


class Relaxation(NamedTuple):
    volts: float
    width: float
    batch_size: int
    samples: float  # that are averaged for each reading


def relaxation(board: Hardware) -> Lines[None]:
    """Job 33: one pulse, then batches of timed readings until the host says stop."""
    job = yield from record(Relaxation)
    cells = yield from integer()
    for _ in range(cells):
        cell = yield from address()
        yield from _relax_cell(board, cell, job)


def _relax_cell(board: Hardware, cell: Address, job: Relaxation) -> Lines[None]:
    if board.settings.reads_before_relaxation:
        board.send_float(board.read(cell))
    board.pulse(cell, job.volts, job.width)
    pulse_end = board.time
    if not board.settings.reads_before_relaxation:
        board.send_float(board.read(cell))

    while True:
        board.send(_read_batch(board, cell, job, pulse_end))
        stop = yield from integer()
        if stop:
            break
    board.send_float(board.read(cell))


def _read_batch(board: Hardware, cell: Address, job: Relaxation, pulse_end: float) -> bytes:
    """For each reading, a line of text with its time since the pulse, and then one float."""
    samples = max(job.samples, 1)
    duration = samples * _SAMPLE_TIME + _READING_OVERHEAD
    cycles = samples / _SAMPLES_A_CYCLE
    batch = []
    for _ in range(job.batch_size):
        timestamp = round((board.time - pulse_end) / board.settings.timestamp_unit)
        ohms = board.read(cell, duration, cycles)
        batch.append(b"%d\n" % timestamp + struct.pack("<f", ohms))
    return b"".join(batch)


class Point(NamedTuple):
    time: float  # from the waveform's start
    volts: float


# Volts and seconds. A recording makes so many of them that a record would slow its playback.
_Segment = tuple[float, float]
_volts_of = itemgetter(0)


def waveform(board: Hardware) -> Lines[None]:
    """Job 40: waveforms, with a triplet before and after each cell and each waveform."""
    cells = yield from integer()
    for _ in range(cells):
        cell = yield from address()
        _report(board, cell)
        waveforms = yield from integer()
        for _ in range(waveforms):
            points = yield from _take_points(board)
            _report(board, cell)
            _play(board, cell, points)
            _report(board, cell)
        _report(board, cell)


def _take_points(board: Hardware) -> Lines[list[Point]]:
    """One waveform. The points for which the board has no room are lost."""
    count = yield from integer()
    points = []
    for _ in range(count):
        point = yield from record(Point)
        points.append(point)
        board.time += board.settings.job_time
    return points[: board.settings.waveform_points]


def _report(board: Hardware, cell: Address) -> None:
    board.send_triplet(board.read(cell), board.v_read, 0)


def _play(board: Hardware, cell: Address, points: list[Point]) -> None:
    """Neighbouring segments of one voltage reach the cell as one pulse."""
    for volts, alike in groupby(_segments(board, points), key=_volts_of):
        seconds = sum([length for _, length in alike])
        if volts:
            board.pulse(cell, volts, seconds)
        else:
            board.wait(seconds)


def _segments(board: Hardware, points: list[Point]) -> Iterator[_Segment]:
    """The stretches of constant voltage that the board makes of a waveform."""
    for start, end in pairwise(points):
        seconds = end.time - start.time
        if not seconds > 0:
            # What a board does then is not known, so this one does the worst: the stronger
            # voltage stays on until its timer runs out.
            board.bad_times += 1
            yield max(start.volts, end.volts, key=abs), LONGEST_PULSE
        elif start.volts == end.volts or board.settings.waveform == "hold":
            yield start.volts, seconds
        else:
            rise = end.volts - start.volts
            for n in range(_SLICES):
                at_its_middle = start.volts + rise * (n + 0.5) / _SLICES
                yield at_its_middle, seconds / _SLICES


JOBS: dict[bytes, Job] = {
    b"33": relaxation,
    b"40": waveform,
}
