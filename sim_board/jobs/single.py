"""Connecting, and the single operations."""

import struct
from itertools import product

from sim_board.chip import SIZE
from sim_board.hardware import Hardware
from sim_board.jobs.lines import Job, Lines, address, integer, numbers

VERSION = (9, 9999)  # no real board's: the minor number tells a host that its data are emulated


def reset(board: Hardware) -> Lines[None]:
    board.reset()
    yield from ()


def set_up(board: Hardware) -> Lines[None]:
    *counts, board.v_read = yield from numbers(7)
    cycles, words, bits, board.read_mode, board.routing, board.scheme = map(int, counts)
    board.read_cycles, board.words, board.bits = max(cycles, 1), min(words, SIZE), min(bits, SIZE)
    board.send(b"1\n")


def version(board: Hardware) -> Lines[None]:
    board.send(struct.pack("<2H", *VERSION))
    yield from ()


def set_read_out(board: Hardware) -> Lines[None]:
    mode, board.v_read = yield from numbers(2)
    board.read_mode = int(mode)


def set_averaging(board: Hardware) -> Lines[None]:
    board.read_cycles = max((yield from integer()), 1)
    board.scheme = yield from integer()


def select(board: Hardware) -> Lines[None]:
    board.selected = yield from address()


def read(board: Hardware) -> Lines[None]:
    yield from select(board)
    board.send_floats(board.read(board.selected))


def pulse_selected(board: Hardware) -> Lines[None]:
    amplitude, width = yield from numbers(2)
    board.pulse(board.selected, amplitude, width)


def pulse_and_read(board: Hardware) -> Lines[None]:
    word, bit, amplitude, width = yield from numbers(4)
    board.selected = int(word), int(bit)
    board.pulse(board.selected, amplitude, width)
    board.send_floats(board.read(board.selected))


def read_array(board: Hardware) -> Lines[None]:
    mode, words, bits = map(int, (yield from numbers(3)))
    if mode == 1:
        for cell in product(range(1, min(words, SIZE) + 1), range(1, min(bits, SIZE) + 1)):
            board.send_floats(board.read(cell))
    elif mode == 2:
        for _ in range((yield from integer())):
            yield from read(board)


JOBS: dict[bytes, Job] = {
    b"00": reset,
    b"0": set_up,
    b"999": version,
    b"01": set_read_out,
    b"011": set_averaging,
    b"02": select,
    b"1": read,
    b"3": pulse_and_read,
    b"04": pulse_selected,
    b"2": read_array,
}
