"""Any other table: a script's, Origin's export, or a sheet of Clarius saved as text."""

from collections.abc import Iterator

from arcontrol.exchange.columns import Part, columns_of, measurements_of, names_a_measurement
from arcontrol.exchange.columns.naming import Column, factor_of
from arcontrol.exchange.importer import ForeignFile, Measurements
from protocols.inputs.table import Table
from protocols.inputs.table.comments import (
    SEARCHED,
    headers_among,
    headers_behind_hashes,
    rows_behind_hashes,
)
from protocols.inputs.table.lines import Fields, filled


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
    for row in reversed([*rows_behind_hashes(table), *table.above[-SEARCHED:]]):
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
    yield from headers_among(table.preamble[-SEARCHED:], table)  # above a row of comments
    yield from headers_behind_hashes(table)


def _with_a_unit(table: Table) -> Fields:
    """A comment that gives even one column's unit is a header too, or that unit would be lost."""
    for headings in headers_behind_hashes(table):
        if any(column.unit and column.quantity for column in columns_of(headings, table.width)):
            return headings
    return []
