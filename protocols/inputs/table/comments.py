"""A header that stands behind `#`, as numpy and gnuplot have it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from protocols.inputs.table.headings import Header, find_header, header_of, is_symbol
from protocols.inputs.table.lines import Fields, filled, split_fields
from protocols.inputs.table.numerals import is_number
from protocols.inputs.table.table import Table

_LEAD_IN = re.compile(r"^(columns?|fields|names|units?|data)\s*[:=]\s*", re.IGNORECASE)
_ONE_COLUMN = re.compile(r"col(?:umn|\.)?\s*(?P<number>\d+)\s*[:=]\s*(?P<heading>.+)", re.I)
_WIDE_GAP = re.compile(r" {2,}")
SEARCHED = 50  # rows or comments above the data, for a header
_SETTING = re.compile(r"[:=]|(?<!\S)[+-]?[\d.]+\s*[µμumnk]?[Vs]\b")  # as in "range 5 mV"
_LITTLE_WORDS = {"in", "of", "is", "are", "at", "the", "per", "and", "then", "vs", "versus"}


def named_by_comments(table: Table, *wanted: Sequence[str]) -> Table:
    """A table with no header takes a comment that has one of the names of each `wanted` column.

    Failing that, a comment with a unit for every column gives the units alone.
    """
    if table.names:
        return table
    possible = headers_behind_hashes(table)
    headers = [header_of(headings, []) for headings in possible if not _is_prose(headings)]
    headers = [header for header in headers if _has_one_name_each(header, table)]
    for header in headers:
        named = replace(table, names=header.names, units=header.units, headings=header.headings)
        if all(named.find(*names) is not None for names in wanted):
            return named
    for header in headers:
        if all(header.units) and any(map(is_symbol, header.units)):
            return replace(table, units=header.units)
    return table


def _has_one_name_each(header: Header, table: Table) -> bool:
    """A header of more columns than there are may have been left in one piece."""
    unsplit = any(mark in name for name in header.names for mark in ",;\t")
    return len(header.names) == table.width and not unsplit


def _is_prose(headings: Fields) -> bool:
    """A remark may happen to have as many words as the table has columns."""
    return any(
        is_number(heading) or heading.lower() in _LITTLE_WORDS or _SETTING.search(heading)
        for heading in headings
    )


def headers_behind_hashes(table: Table) -> Iterator[Fields]:
    """Each comment that could be the header, the nearest to the data first."""
    yield from headers_among(rows_behind_hashes(table), table)
    # Or a comment for each column, as in "# column 2: current (mA)".
    matches = filter(None, map(_ONE_COLUMN.fullmatch, table.comments))
    by_number = {match["number"]: match["heading"].strip() for match in matches}
    first = 0 if "0" in by_number else 1
    yield [by_number.get(str(first + place), "") for place in range(table.width)]


def rows_behind_hashes(table: Table) -> list[Fields]:
    """The last comments above the data, split into fields."""
    return [_fields(_LEAD_IN.sub("", comment), table) for comment in table.comments[-SEARCHED:]]


def headers_among(rows: list[Fields], table: Table) -> Iterator[Fields]:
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
