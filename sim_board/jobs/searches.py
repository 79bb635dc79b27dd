"""The jobs in which the firmware decides the next pulse. Their details are a guess from the vendor's manual."""

from functools import partial

from sim_board.hardware import Address, Hardware
from sim_board.jobs.lines import Job, Lines, each_cell, numbers
from sim_board.jobs.streams import pulse_and_report, staircase, widths

_MOST_REVERSALS = 5


def switching_search(board: Hardware, fast: bool) -> Lines[None]:
    (
        width,
        first,
        step,
        last,
        gap,
        highest,
        reads,
        pulses,
        cycles,
        percent,
        read_each,
        polarity,
    ) = yield from numbers(12)
    ramp = list(staircase(first, step, last))

    def level(cell: Address) -> float:
        readings = [board.read(cell) for _ in range(max(int(reads), 1))]
        for ohms in readings:
            board.send_floats(ohms, board.v_read, 0)
        return sum(readings) / len(readings)

    def switches(cell: Address, volts: float, start: float) -> float | None:
        """The new level, if the train took the cell out of its band."""
        for number in range(int(pulses), 0, -1):
            pulse_and_report(
                board, cell, volts, width
            ) if read_each or number == 1 else board.pulse(cell, volts, width)
            board.time += max(gap, 0)
        now = level(cell)
        return now if abs(now - start) > start * percent / 100 else None

    def climb(cell: Address, voltages: list[float], start: float) -> tuple[float, float] | None:
        return next(
            ((volts, now) for volts in voltages if (now := switches(cell, volts, start))), None
        )

    def run(cell: Address) -> None:
        start = level(cell)
        found = (-polarity, start) if start <= highest else None
        if found and not polarity:
            found = climb(cell, [sign * volts for volts in ramp for sign in (1, -1)], start)
        known = {
            1: 0.0,
            -1: 0.0,
        }  # the fast search starts a step under the voltage that worked last
        for _ in range(int(cycles)):
            if found:
                sign = -1 if found[0] > 0 else 1
                found = climb(
                    cell,
                    [sign * volts for volts in ramp if volts >= known[sign] - 1.01 * step],
                    found[1],
                )
                known[sign] = abs(found[0]) if found and fast else 0.0
        board.end_stream()

    yield from each_cell(run)


def converge(board: Hardware) -> Lines[None]:
    (
        first,
        step,
        last,
        width,
        growth,
        last_width,
        gap,
        target,
        near,
        astray,
        pulses,
        polarity,
    ) = yield from numbers(12)

    def attempt(cell: Address, sign: float, start: float) -> float:
        """One ramp, until it arrives, overshoots, goes the wrong way or runs out."""
        ohms = start
        for volts in staircase(first, step, last):
            for length in widths(width, growth, last_width):
                for _ in range(int(pulses)):
                    ohms = pulse_and_report(board, cell, sign * volts, length)
                    board.time += max(gap, 0)
                    overshot = (ohms - target) * (start - target) < 0
                    if (
                        arrived(ohms)
                        or overshot
                        or abs(ohms - target) > abs(start - target) + start * astray / 100
                    ):
                        return ohms
        return ohms

    def arrived(ohms: float) -> bool:
        return abs(ohms - target) <= target * near / 100

    def run(cell: Address) -> None:
        ohms = pulse_and_report(board, cell, 0, 0)
        for reversal in range(_MOST_REVERSALS + 1):
            if not arrived(ohms):
                ohms = attempt(cell, (-1) ** reversal * (-1 if polarity < 0 else 1), ohms)
        board.end_stream()

    yield from each_cell(run)


JOBS: dict[bytes, Job] = {
    b"15": partial(switching_search, fast=True),
    b"152": partial(switching_search, fast=False),
    b"21": converge,
}
