"""Telling a table's separator, its width, and the row at which its data starts."""

import re
from collections import Counter
from pathlib import Path

from drivers.base.errors import InputError
from protocols.inputs.table.lines import Fields, filled
from protocols.inputs.table.numerals import is_number

SAMPLE = 200  # rows from which the layout is told

_PLAIN_SEPARATORS = ("\t", ";", "|")  # unlike a comma or a space, none can be part of a number
_QUOTED = re.compile(r'"[^"]*"')
_STARTS_WITH_NUMBER = re.compile(r"\s*[+\-−]?[.,]?\d")
_STARTS_WITH_DIGIT = re.compile(r"\s*[+\-−]?\d")
_SPACED_NUMBERS = re.compile(r"\d +[+\-−]?\d")
_ONE_NUMBER_OR_TWO = re.compile(r"[+\-−]?\d+(,\d+)?([eE][+-]?\d+)?")
_SURELY_ONE_NUMBER = re.compile(
    r"""
      ,0\d     # a second number would have no leading zero,
    | ^-0,     # and a first one would not be -0
    | ^[^,]*$  # a row with no comma
    | [eE]     # an exponent
    """,
    re.VERBOSE,
)


def find_separator(path: Path, lines: list[str], least_columns: int) -> str:
    """From the last lines, which are data whatever stands above the header."""
    tail = [_QUOTED.sub("0", line).strip(" ") for line in lines[-SAMPLE:]]
    numeric = [line for line in tail if _STARTS_WITH_NUMBER.match(line)]
    data = numeric or tail
    for separator in _PLAIN_SEPARATORS:
        if _most([separator in line for line in data]):
            return separator
    if _parted_by_spaces(data):
        return " "
    has_commas = any("," in line for line in data)
    could_be_decimal = all(_ONE_NUMBER_OR_TWO.fullmatch(line) for line in data)
    if least_columns == 1 and has_commas and could_be_decimal:
        return _one_column_or_two(path, lines, data)
    return ","


def first_data_row(rows: list[Fields]) -> int:
    """The first with numbers where most rows have them, or a faulty one just above that.

    A faulty row must be refused as data, and not passed over as a title or taken for the header.
    One of the sampled rows must have a number.
    """
    numeric = [_numeric_columns(row) for row in rows[:SAMPLE]]
    counts = Counter(columns for columns in reversed(numeric) if columns)  # the later wins a tie
    usual = max(counts, key=lambda columns: counts[columns])
    sound = next(n for n, columns in enumerate(numeric) if usual <= columns)

    earliest = sound  # of the rows just above it that have any number
    while earliest > 0 and numeric[earliest - 1]:
        earliest -= 1
    if earliest == sound:
        return sound
    under_a_header = earliest > 0 and filled(rows[earliest - 1]) >= filled(rows[sound])
    starts_with_a_number = 0 in numeric[sound - 1]
    if under_a_header or starts_with_a_number:
        return earliest
    return sound


def usual_width(rows: list[Fields]) -> int:
    """The number of fields that most rows have."""
    counts = Counter(filled(row) for row in rows)
    return max(counts, key=lambda width: counts[width])


def _parted_by_spaces(data: list[str]) -> bool:
    spaced = [bool(_SPACED_NUMBERS.search(line)) and ", " not in line for line in data]
    return _most(spaced) and all(is_number(field) for field in data[-1].split())


def _one_column_or_two(path: Path, lines: list[str], data: list[str]) -> str:
    """Whole numbers around a comma: two columns, or one with decimal commas?"""
    one_column = ";"  # a separator that no row has
    headings = [line for line in lines[:SAMPLE] if not _STARTS_WITH_DIGIT.match(line)]
    if headings:
        names_two = "," in headings[-1].rstrip(", ")
        return "," if names_two else one_column
    if any(_SURELY_ONE_NUMBER.search(line) for line in data):
        return one_column
    raise InputError(
        f"{path}: '{data[0]}' is one number or two; add a header line that names each column"
    )


def _numeric_columns(row: Fields) -> frozenset[int]:
    return frozenset(column for column, field in enumerate(row) if is_number(field))


def _most(answers: list[bool]) -> bool:
    return 2 * sum(answers) > len(answers)
