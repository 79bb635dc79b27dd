"""The jobs that apply a given train of pulses, and stream a triplet for each."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from sim_board.hardware import Address, Hardware
from sim_board.jobs.lines import Job, Lines, each_cell, integer, record
from sim_board.jobs.steps import pulse_and_report, report_start, staircase, widths

_SERIES_OHMS = {1: 1e3, 2: 1e4, 3: 1e5, 4: 1e6}  # by their code; any other code is no resistor
_STEP_IN_SECONDS = 1  # the mode of job 141 in which the width grows linearly


class Ramp(NamedTuple):
    first_volts: float
    volts_step: float
    last_volts: float
    first_width: float
    width_step: float  # in percent, unless the mode says seconds
    last_width: float
    gap: float
    stop_below: float  # Ω
    stop_percent: float  # of change from the start; unless it is 0, it replaces `stop_below`


class RampEnd(NamedTuple):
    """The rest of a ramp's values. Job 141 has its mode before them."""

    series_code: int
    pulses_a_step: int


def ramp(board: Hardware, has_mode: bool) -> Lines[None]:
    """Jobs 14 and 141: a read, then rising pulses until the resistance meets the stop rule."""
    job = yield from record(Ramp)
    linear = False
    if has_mode:
        mode = yield from integer()
        linear = mode == _STEP_IN_SECONDS
    end = yield from record(RampEnd)
    series = _SERIES_OHMS.get(end.series_code, 0.0)

    def run(cell: Address) -> None:
        start = report_start(board, cell)
        for volts, width in _ramp_pulses(job, linear, end.pulses_a_step):
            ohms = pulse_and_report(board, cell, volts, width, series)
            if _ramp_stops(job, start, ohms):
                break
            board.wait(job.gap)
        board.end_stream()

    yield from each_cell(run)


def _ramp_pulses(job: Ramp, linear: bool, pulses_a_step: int) -> Iterator[tuple[float, float]]:
    """Volts and width of each pulse. At each voltage, the width grows to its last value."""
    for volts in staircase(job.first_volts, job.volts_step, job.last_volts):
        for width in widths(job.first_width, job.width_step, job.last_width, linear):
            for _ in range(pulses_a_step):
                yield volts, width


def _ramp_stops(job: Ramp, start: float, ohms: float) -> bool:
    if job.stop_percent:
        return abs(ohms - start) >= start * job.stop_percent / 100
    return ohms < job.stop_below


class Endurance(NamedTuple):
    positive_volts: float
    positive_width: float
    positive_cutoff: float
    negative_volts: float  # with its sign
    negative_width: float
    negative_cutoff: float
    gap: float
    positive_pulses: int
    negative_pulses: int
    cycles: int


def endurance(board: Hardware) -> Lines[None]:
    """Job 191: cycles of positive and then negative pulses, with no read before the first."""
    job = yield from record(Endurance)

    def pulse(cell: Address, volts: float, width: float, cutoff: float) -> None:
        board.pulse_with_cutoff(cell, volts, width, abs(cutoff))
        board.send_triplet(board.read(cell), volts, width)
        board.wait(job.gap)

    def run(cell: Address) -> None:
        for _ in range(job.cycles):
            for _ in range(job.positive_pulses):
                pulse(cell, job.positive_volts, job.positive_width, job.positive_cutoff)
            for _ in range(job.negative_pulses):
                pulse(cell, job.negative_volts, job.negative_width, job.negative_cutoff)
        board.end_stream()

    yield from each_cell(run)


JOBS: dict[bytes, Job] = {
    b"14": partial(ramp, has_mode=False),
    b"141": partial(ramp, has_mode=True),
    b"191": endurance,
}
