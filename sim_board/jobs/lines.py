"""Reading a job's parameters."""

from collections.abc import Callable, Generator
from typing import TypeVar

from sim_board.hardware import Address, Hardware

T = TypeVar("T")
Lines = Generator[int, list[bytes], T]
Job = Callable[[Hardware], Lines[None]]


def numbers(count: int) -> Lines[list[float]]:
    """The protocol has no error reply, so what is no number counts as 0."""
    values = []
    for line in (yield count):
        try:
            value = float(line)
        except ValueError:
            value = 0.0
        values.append(value if abs(value) < 1e30 else 0.0)
    return values


def integer() -> Lines[int]:
    return int((yield from numbers(1))[0])


def address() -> Lines[Address]:
    word, bit = yield from numbers(2)
    return int(word), int(bit)


def each_cell(run: Callable[[Address], None]) -> Lines[None]:
    """The tail of a streaming job: the number of cells, then each address."""
    for _ in range((yield from integer())):
        run((yield from address()))
