"""The jobs in which the firmware decides the next pulse.

Their details are a guess from the vendor's manual.
"""

from functools import partial
from typing import NamedTuple

from sim_board.hardware import Address, Hardware
from sim_board.jobs.lines import Job, Lines, each_cell, record
from sim_board.jobs.steps import pulse_and_report, report_start, staircase, widths

_MOST_REVERSALS = 5  # of job 21, by the manual
_STEPS_BACK = 1.01  # where a fast search starts again: one step, and a little for rounding


class Search(NamedTuple):
    width: float
    first_volts: float
    volts_step: float
    last_volts: float
    gap: float
    highest_ohms: float  # a cell above it is only read
    reads: int  # that are averaged for a level
    pulses: int  # at each voltage
    cycles: int  # switchings in stage II
    tolerance_percent: float
    read_each_pulse: bool
    polarity: float  # of stage II's first ramp; 0 leaves that to stage I


class _Switching(NamedTuple):
    volts: float  # that took the cell out of its band
    ohms: float  # its level afterwards


def switching_search(board: Hardware, fast: bool) -> Lines[None]:
    """Jobs 15 (fast) and 152 (slow): find the voltages that switch a cell, to and fro."""
    job = yield from record(Search)

    def run(cell: Address) -> None:
        switching = _stage_one(board, cell, job)
        if switching is not None:
            _stage_two(board, cell, job, switching, fast)
        board.end_stream()

    yield from each_cell(run)


def _stage_one(board: Hardware, cell: Address, job: Search) -> _Switching | None:
    """Try both polarities at each voltage, until one moves the cell."""
    start = _read_level(board, cell, job)
    if not start <= job.highest_ohms:  # written so that a NaN reading ends the search too
        return None
    if job.polarity:  # go on as if the other polarity had just switched it
        return _Switching(volts=-job.polarity, ohms=start)
    alternating = []
    for volts in staircase(job.first_volts, job.volts_step, job.last_volts):
        alternating += [volts, -volts]
    return _climb(board, cell, job, alternating, start)


def _stage_two(board: Hardware, cell: Address, job: Search, last: _Switching, fast: bool) -> None:
    """Ramp against the last switching, again and again, until a ramp fails."""
    magnitudes = list(staircase(job.first_volts, job.volts_step, job.last_volts))
    worked_at = {1: 0.0, -1: 0.0}  # V, for each sign; only the fast search remembers them
    for _ in range(job.cycles):
        sign = -1 if last.volts > 0 else 1
        lowest = worked_at[sign] - _STEPS_BACK * job.volts_step
        voltages = [sign * volts for volts in magnitudes if volts >= lowest]
        switching = _climb(board, cell, job, voltages, last.ohms)
        if switching is None:
            return
        if fast:
            worked_at[sign] = abs(switching.volts)
        last = switching


def _climb(
    board: Hardware, cell: Address, job: Search, voltages: list[float], start: float
) -> _Switching | None:
    """A train at each voltage, until the level leaves the tolerance band around `start`."""
    for volts in voltages:
        _apply_train(board, cell, job, volts)
        level = _read_level(board, cell, job)
        if abs(level - start) > start * job.tolerance_percent / 100:
            return _Switching(volts, level)
    return None


def _apply_train(board: Hardware, cell: Address, job: Search, volts: float) -> None:
    for number in range(1, job.pulses + 1):
        if job.read_each_pulse or number == job.pulses:
            pulse_and_report(board, cell, volts, job.width)
        else:
            board.pulse(cell, volts, job.width)
        board.wait(job.gap)


def _read_level(board: Hardware, cell: Address, job: Search) -> float:
    """The mean of some readings, each of which is sent as a triplet of width 0."""
    reads = max(job.reads, 1)
    readings = [board.read(cell) for _ in range(reads)]
    for ohms in readings:
        board.send_triplet(ohms, board.v_read, 0)
    return sum(readings) / reads


class Converge(NamedTuple):
    first_volts: float
    volts_step: float
    last_volts: float
    first_width: float
    width_step_percent: float
    last_width: float
    gap: float
    target_ohms: float
    target_percent: float  # so near to the target, the cell has arrived
    start_percent: float  # of a ramp's first reading; so much further off, it goes the wrong way
    pulses: int  # at each voltage and width
    first_polarity: float


def converge(board: Hardware) -> Lines[None]:
    """Job 21: a read, then ramps of alternating polarity until the cell is at the target."""
    job = yield from record(Converge)

    def run(cell: Address) -> None:
        ohms = report_start(board, cell)
        sign = -1 if job.first_polarity < 0 else 1
        for _ in range(_MOST_REVERSALS + 1):
            if _has_arrived(job, ohms):
                break
            ohms = _ramp_toward_target(board, cell, job, sign, ohms)
            sign = -sign
        board.end_stream()

    yield from each_cell(run)


def _ramp_toward_target(
    board: Hardware, cell: Address, job: Converge, sign: int, start: float
) -> float:
    """One ramp, until it has a reason to end or runs out. Gives the last reading."""
    ohms = start
    for volts in staircase(job.first_volts, job.volts_step, job.last_volts):
        for width in widths(job.first_width, job.width_step_percent, job.last_width):
            for _ in range(job.pulses):
                ohms = pulse_and_report(board, cell, sign * volts, width)
                board.wait(job.gap)
                if _ends_ramp(job, start, ohms):
                    return ohms
    return ohms


def _ends_ramp(job: Converge, start: float, ohms: float) -> bool:
    error = ohms - job.target_ohms
    error_at_start = start - job.target_ohms
    overshot = error * error_at_start < 0
    went_wrong_way = abs(error) > abs(error_at_start) + start * job.start_percent / 100
    return _has_arrived(job, ohms) or overshot or went_wrong_way


def _has_arrived(job: Converge, ohms: float) -> bool:
    return abs(ohms - job.target_ohms) <= job.target_ohms * job.target_percent / 100


JOBS: dict[bytes, Job] = {
    b"15": partial(switching_search, fast=True),
    b"152": partial(switching_search, fast=False),
    b"21": converge,
}
