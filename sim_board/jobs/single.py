"""Connecting, and the single operations."""

import struct
from typing import NamedTuple

from sim_board.devices.base import SIZE
from sim_board.hardware import Hardware
from sim_board.jobs.lines import Job, Lines, address, integer, record

VERSION = (9, 9999)  # no real board's: the minor number tells a host that its data are emulated

# Which cells job 2 reads
_ALL_CELLS = 1
_LISTED_CELLS = 2


def reset(board: Hardware) -> Lines[None]:
    """Job 00: go back to the settings of a board that was just switched on."""
    board.reset()
    yield from ()  # it has no values


class SetUp(NamedTuple):
    read_cycles: int
    words: int
    bits: int
    read_mode: int
    routing: int
    write_scheme: int
    read_volts: float


def set_up(board: Hardware) -> Lines[None]:
    """Job 0: take a session's settings, and answer with the line `1`."""
    job = yield from record(SetUp)
    board.read_cycles = max(job.read_cycles, 1)
    board.words = min(job.words, SIZE)
    board.bits = min(job.bits, SIZE)
    board.read_mode = job.read_mode
    board.routing = job.routing
    board.scheme = job.write_scheme
    board.v_read = job.read_volts
    board.send(b"1\n")


def version(board: Hardware) -> Lines[None]:
    """Job 999: send the major and the minor version, as two uint16."""
    board.send(struct.pack("<2H", *VERSION))
    yield from ()  # it has no values


class ReadOut(NamedTuple):
    read_mode: int
    read_volts: float


def set_read_out(board: Hardware) -> Lines[None]:
    """Job 01, which has no reply."""
    job = yield from record(ReadOut)
    board.read_mode = job.read_mode
    board.v_read = job.read_volts


class Averaging(NamedTuple):
    read_cycles: int
    write_scheme: int


def set_averaging(board: Hardware) -> Lines[None]:
    """Job 011, which has no reply."""
    job = yield from record(Averaging)
    board.read_cycles = max(job.read_cycles, 1)
    board.scheme = job.write_scheme


def select(board: Hardware) -> Lines[None]:
    """Job 02, which has no reply."""
    board.selected = yield from address()


def read(board: Hardware) -> Lines[None]:
    """Job 1: select a cell, and send its resistance."""
    board.selected = yield from address()
    board.send_float(board.read(board.selected))


class PulseAndRead(NamedTuple):
    word: int
    bit: int
    volts: float
    width: float


def pulse_and_read(board: Hardware) -> Lines[None]:
    """Job 3: select a cell, pulse it, and send its resistance."""
    job = yield from record(PulseAndRead)
    board.selected = (job.word, job.bit)
    board.pulse(board.selected, job.volts, job.width)
    board.send_float(board.read(board.selected))


class Pulse(NamedTuple):
    volts: float
    width: float


def pulse_selected(board: Hardware) -> Lines[None]:
    """Job 04, which has no reply."""
    job = yield from record(Pulse)
    board.pulse(board.selected, job.volts, job.width)


class ReadArray(NamedTuple):
    which: int
    words: int
    bits: int


def read_array(board: Hardware) -> Lines[None]:
    """Job 2: send the resistance of every cell, or of each one whose address follows."""
    job = yield from record(ReadArray)
    if job.which == _ALL_CELLS:
        for word in range(1, min(job.words, SIZE) + 1):
            for bit in range(1, min(job.bits, SIZE) + 1):
                board.send_float(board.read((word, bit)))
    elif job.which == _LISTED_CELLS:
        cells = yield from integer()
        for _ in range(cells):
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
