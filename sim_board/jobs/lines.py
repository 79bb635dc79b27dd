"""Reading a job's values, which come from the host one to a line."""

import operator
from collections.abc import Callable, Generator
from functools import cache
from typing import TypeVar, get_type_hints

from sim_board.hardware import Address, Hardware

T = TypeVar("T")
Lines = Generator[int, list[bytes], T]  # asks for some lines, and makes a T of them
Job = Callable[[Hardware], Lines[None]]

_TOO_LARGE = 1e30  # a value may be echoed, so it must fit a float32


def record(kind: Callable[..., T]) -> Lines[T]:
    """A NamedTuple, with a line for each field. An int is rounded toward 0; a bool is "not 0"."""
    field_types = _field_types(kind)
    lines = yield len(field_types)
    values = map(_number, lines)
    typed_values = map(operator.call, field_types, values)
    return kind(*typed_values)


def integer() -> Lines[int]:
    (line,) = yield 1
    return int(_number(line))


def address() -> Lines[Address]:
    word, bit = yield 2
    return int(_number(word)), int(_number(bit))


def numbers(count: int) -> Lines[list[float]]:
    """As many as the host has said that it will send, which may be none."""
    if count < 1:
        return []
    lines = yield count
    return [_number(line) for line in lines]


def each_cell(run: Callable[[Address], None]) -> Lines[None]:
    """The tail of a streaming job: the number of cells, then each address."""
    cells = yield from integer()
    for _ in range(cells):
        cell = yield from address()
        run(cell)


def _number(line: bytes) -> float:
    """The protocol has no error reply, so what is no ordinary number counts as 0."""
    try:
        value = float(line)
    except ValueError:
        return 0.0
    if -_TOO_LARGE < value < _TOO_LARGE:  # false of NaN too
        return value
    return 0.0


@cache
def _field_types(kind: Callable[..., object]) -> tuple[type, ...]:
    return tuple(get_type_hints(kind).values())
