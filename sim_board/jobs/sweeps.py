"""The jobs that read under bias: I-V loops, constant bias, and one bit line."""

from sim_board.hardware import Address, Hardware
from sim_board.jobs.lines import Job, Lines, each_cell, numbers
from sim_board.jobs.streams import staircase

_SIDES = {0: (1, -1), 1: (-1, 1), 2: (1,), 3: (-1,)}


def current_voltage(board: Hardware) -> Lines[None]:
    (
        positive,
        negative,
        start,
        step,
        width,
        gap,
        up_cutoff,
        down_cutoff,
        cycles,
        pulsed,
        span,
        halt,
    ) = yield from numbers(12)

    def point(cell: Address, volts: float, cutoff: float) -> bool:
        tripped = board.pulse_with_cutoff(cell, volts, max(width, 1e-3), cutoff)
        board.send_floats(board.read(cell, volts=volts, drive=not tripped), volts, 0)
        board.time += max(gap, 0) if pulsed else 0
        return tripped

    def run(cell: Address) -> None:
        for _ in range(int(cycles)):
            for sign in _SIDES.get(int(span), ()):
                top, cutoff = (
                    (positive, abs(up_cutoff)) if sign > 0 else (abs(negative), abs(down_cutoff))
                )
                way = []
                for volts in staircase(max(start, 0.05), abs(step), top):
                    way.append(sign * volts)
                    if point(cell, sign * volts, cutoff) and halt:
                        break
                for volts in way[-2::-1]:
                    point(cell, volts, cutoff)
            board.end_stream()

    yield from each_cell(run)


def constant_bias(board: Hardware) -> Lines[None]:
    bias, duration, reads = yield from numbers(3)
    count = max(int(reads), 2)
    read_time = min(board.settings.read_time * board.read_cycles / 50, duration / count)

    def run(cell: Address) -> None:
        for _ in range(count):
            board.pulse(cell, bias, duration / count - read_time)
            board.send_floats(board.read(cell, read_time, volts=bias), bias, duration)
        board.end_stream()

    yield from each_cell(run)


def bit_line(board: Hardware) -> Lines[None]:
    amplitude, width, volts, count, line, action = yield from numbers(6)
    listed = (yield from numbers(int(count))) if count >= 1 else []
    words, bit = sorted({int(word) for word in listed if 1 <= word <= 32}), int(line)

    def read_each() -> None:
        for word in range(1, board.words + 1):
            board.send_floats(board.read((word, bit), volts=volts), volts, 0)

    if action == 1:
        board.send_floats(board.read_line(words, bit, volts), volts, 0)
    elif action == 2:
        read_each()
        board.pulse_line(words, bit, amplitude, width)
        read_each()


JOBS: dict[bytes, Job] = {b"201": current_voltage, b"220": constant_bias, b"50": bit_line}
