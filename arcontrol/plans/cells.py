"""Naming cells: `all`, `w3b7`, `w1-8b1-8`, several of those joined by commas, or a cell-list file."""

import operator
import os
import re
from collections.abc import Iterable, Sequence
from itertools import groupby, product
from pathlib import Path

from drivers.base.errors import InputError
from drivers.board import Cell
from drivers.profile import MOST_LINES, Profile
from protocols.inputs.table import read_table

Cells = str | os.PathLike[str] | Iterable[str | Sequence[int]]
_BLOCK = re.compile(r"w(\d{1,6})(?:[-–](\d{1,6}))?b(\d{1,6})(?:[-–](\d{1,6}))?")
_ANY_ARRAY = Profile(words=MOST_LINES, bits=MOST_LINES)
_FORMS = "all, w3b7, w1-8b1-8, several of those joined by commas, or a cell-list file"


def parse_cells(cells: Cells, profile: Profile, folder: Path = Path()) -> list[Cell]:
    """In the order given, each cell once."""
    if isinstance(cells, str | os.PathLike):
        found = _from_text(os.fspath(cells), profile, folder)
    else:
        try:
            found = [cell for item in cells for cell in _from_item(item, profile, folder)]
        except TypeError:
            raise InputError(f"{cells!r} names no cells; give {_FORMS}") from None
    if not found:
        raise InputError(f"no cells are named; give {_FORMS}")
    return list(dict.fromkeys(found))


def compress(cells: Sequence[Cell]) -> str:
    """Text that names these cells in this order."""
    spans: list[tuple[int, int, int]] = []
    for _, group in groupby(enumerate(cells), lambda item: (item[1].word, item[1].bit - item[0])):
        line = [cell for _, cell in group]
        spans.append((line[0].word, line[0].bit, line[-1].bit))
    names = []
    for (_, first, last), same in groupby(
        enumerate(spans), lambda item: (item[1][0] - item[0], *item[1][1:])
    ):
        words = [span[0] for _, span in same]
        names.append(f"w{_span(words[0], words[-1])}b{_span(first, last)}")
    return ",".join(names)


def expand(text: str) -> list[Cell]:
    """The reverse of `compress`."""
    return parse_cells(text, _ANY_ARRAY) if text else []


def _span(first: int, last: int) -> str:
    return str(first) if first == last else f"{first}-{last}"


def _from_item(item: str | Sequence[int], profile: Profile, folder: Path) -> list[Cell]:
    if isinstance(item, str):
        return _from_text(item, profile, folder)
    return [_on_array(Cell(*map(operator.index, item)), profile)]


def _from_text(text: str, profile: Profile, folder: Path) -> list[Cell]:
    everything = f"w1-{profile.words}b1-{profile.bits}"
    parts = [
        everything if part == "all" else part
        for part in re.split("[,;]", "".join(text.lower().split()))
        if part
    ]
    cells = []
    for part in parts:
        if not (block := _BLOCK.fullmatch(part)):
            if os.path.isfile(folder / text):  # noqa: PTH113 (Path.is_file raises if the text is too long)
                return _from_file(folder / text, profile)
            raise InputError(f"'{text}' is neither cells nor a file that exists; give {_FORMS}")
        w1, w2, b1, b2 = (
            int(block[1]),
            int(block[2] or block[1]),
            int(block[3]),
            int(block[4] or block[3]),
        )
        if w1 > w2 or b1 > b2:
            raise InputError(f"'{part}' runs backwards; give the lower line first")
        for corner in Cell(w1, b1), Cell(w2, b2):
            _on_array(corner, profile)
        cells += [Cell(*cell) for cell in product(range(w1, w2 + 1), range(b1, b2 + 1))]
    return cells


def _from_file(path: Path, profile: Profile) -> list[Cell]:
    table = read_table(path, least_columns=2)
    words = table.integers(table.require(0, "word", "wordline", "w", "wl", "row"))
    bits = table.integers(table.require(1, "bit", "bitline", "b", "bl", "column", "col"))
    cells = []
    for row, cell in enumerate(map(Cell, words, bits)):
        try:
            cells.append(_on_array(cell, profile))
        except InputError as error:
            raise table.error(row, str(error)) from None
    return cells


def _on_array(cell: Cell, profile: Profile) -> Cell:
    profile.check_cell(cell)
    return cell
