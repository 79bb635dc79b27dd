"""Any other table: a script's, Origin's export, or a sheet of Clarius saved as text."""

import re
from collections.abc import Iterator

from arcontrol.exchange.columns import Part, columns_of, measurements_of, names_a_measurement
from arcontrol.exchange.columns.naming import Column, factor_of
from arcontrol.exchange.importer import ForeignFile, Measurements
from protocols.inputs.table import Table
from protocols.inputs.table.headings import find_header
from protocols.inputs.table.lines import Fields, filled, split_fields

_LEAD_IN = re.compile(r"^(columns?|fields|names|units?|data)\s*[:=]\s*", re.IGNORECASE)
_ONE_COLUMN = re.compile(r"col(?:umn|\.)?\s*(?P<number>\d+)\s*[:=]\s*(?P<heading>.+)", re.I)
_WIDE_GAP = re.compile(r" {2,}")
_SEARCHED = 50  # rows or comments above the data, for a header


def recognises(file: ForeignFile) -> bool:
    """Any file at all. If its columns cannot be told, `read` says what to do."""
    return True


def read(file: ForeignFile) -> Measurements:
    """It becomes one run of `iv` or of `retention`."""
    return measurements_of([part_of(file.table)], file.choices, "a table")


def part_of(table: Table, label: str = "") -> Part:
    """With the nearest header that names a measurement, or else with the table's own."""
    for headings in _possible_headers(table):
        columns = columns_of(headings, table.width)
        if names_a_measurement(columns):
            return Part(table, _with_stray_units(columns, table), label)
    return Part(table, columns_of(table.headings or _with_a_unit(table), table.width), label)


def _with_stray_units(columns: list[Column], table: Table) -> list[Column]:
    """A row of units may also hold words that are none, or stand apart from the names.

    One unit under its own quantity shows such a row. Passing over it would read mA as A.
    """
    for row in reversed([*_rows_behind_hashes(table), *table.above[-_SEARCHED:]]):
        if len(row) < table.width or filled(row) > table.width:
            continue
        symbols = {
            column: field.strip().strip("()[]-")
            for column, field in zip(columns, row, strict=False)
            if column.quantity and not column.unit
        }
        if _are_units(symbols):
            return [column._replace(unit=symbols.get(column, column.unit)) for column in columns]
    return columns


def _are_units(symbols: dict[Column, str]) -> bool:
    """The V of "V, I" is a name, and no unit."""
    has_a_unit = False
    for column, symbol in symbols.items():
        if column.quantity and factor_of(symbol, column.quantity):
            has_a_unit = has_a_unit or symbol != column.heading
        elif symbol.isascii() and columns_of([symbol], 1)[0].quantity == column.quantity:
            return False
    return has_a_unit


def _possible_headers(table: Table) -> Iterator[Fields]:
    yield table.headings
    yield from _headers_among(table.preamble[-_SEARCHED:], table)  # above a row of comments
    yield from _headers_behind_hashes(table)


def _with_a_unit(table: Table) -> Fields:
    """A comment that gives even one column's unit is a header too, or that unit would be lost."""
    for headings in _headers_behind_hashes(table):
        if any(column.unit and column.quantity for column in columns_of(headings, table.width)):
            return headings
    return []


def _headers_behind_hashes(table: Table) -> Iterator[Fields]:
    yield from _headers_among(_rows_behind_hashes(table), table)
    # Or a comment for each column, as in "# column 2: current (mA)".
    matches = filter(None, map(_ONE_COLUMN.fullmatch, table.comments))
    by_number = {match["number"]: match["heading"].strip() for match in matches}
    first = 0 if "0" in by_number else 1
    yield [by_number.get(str(first + place), "") for place in range(table.width)]


def _rows_behind_hashes(table: Table) -> list[Fields]:
    return [_fields(_LEAD_IN.sub("", comment), table) for comment in table.comments[-_SEARCHED:]]


def _headers_among(rows: list[Fields], table: Table) -> Iterator[Fields]:
    """The last first. Only a row with a field for each column can be one."""
    fitting = [row for row in rows if filled(row) == table.width]
    for stop in range(len(fitting), 0, -1):
        yield find_header(fitting[:stop], table.head[0]).headings


def _fields(comment: str, table: Table) -> Fields:
    """A header that was typed by hand need not have the data's separator."""
    for separator in table.separator.strip(" "), "\t", ",", ";":
        if separator:
            (fields,) = split_fields(table.path, [comment], separator)
            if filled(fields) == table.width:
                return fields
    fields = _WIDE_GAP.split(comment.strip())
    if len(fields) == table.width:
        return fields
    return split_fields(table.path, [comment], " ")[0]
