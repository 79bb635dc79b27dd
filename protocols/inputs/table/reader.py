"""From a file to a Table."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.base.errors import InputError
from protocols.inputs.table.headings import find_header
from protocols.inputs.table.layout import SAMPLE, find_separator, first_data_row, usual_width
from protocols.inputs.table.lines import comments_above, content_lines, split_fields
from protocols.inputs.table.numerals import has_number
from protocols.inputs.table.table import Table, place_of
from protocols.inputs.text import read_text


def read_table(path: Path, least_columns: int = 1) -> Table:
    """`#` starts a comment. Empty rows, and anything above the header, are passed over."""
    return table_of_text(path, read_text(path), least_columns)


def table_of_text(path: Path, text: str, least_columns: int = 1) -> Table:
    """As `read_table`, of the text of a file that has been read already."""
    lines, line_numbers = content_lines(text)
    separator = find_separator(path, lines, least_columns)
    table = table_of_lines(path, lines, line_numbers, separator, least_columns)
    table.comments = comments_above(text, int(table.lines[0]))
    return table


def table_of_lines(
    path: Path,
    lines: list[str],
    line_numbers: NDArray[np.int64],
    separator: str,
    least_columns: int = 1,
    sheet: str = "",
) -> Table:
    """Of some lines of a file, or the rows of its `sheet`. None of them is empty or a comment."""
    # The data must start within one sample of rows, and a second one then shows what it is like.
    rows = split_fields(path, lines[: 2 * SAMPLE], separator)
    if not any(has_number(row) for row in rows[:SAMPLE]):
        raise InputError(f"{place_of(path, sheet)} has no rows of numbers")
    start = first_data_row(rows)
    header = find_header(rows[:start], rows[start])
    if header.names:
        width = len(header.names)
    else:
        width = max(usual_width(rows[start:]), least_columns)
    table = Table(
        path=path,
        preamble=header.preamble,
        names=header.names,
        units=header.units,
        head=rows[start:],
        raw=lines[start:],
        lines=line_numbers[start:],
        separator=separator,
        width=width,
        headings=header.headings,
        sheet=sheet,
    )
    table.plain = _read_with_numpy(table)
    if table.plain is None:
        _ = table.columns  # refuses a row that is too long
    return table


def _read_with_numpy(table: Table) -> NDArray[np.void] | None:
    """Even rows with decimal points, as programs write them, are read at many times the speed."""
    kinds: list[tuple[str, type]] = []
    for column in range(table.width):
        kind = object if table.is_text(column) else float
        kinds.append((str(column), kind))
    # Trailing separators make further fields, which must all be empty.
    trailing = [str(column) for column in range(table.width, len(table.head[0]))]
    kinds.extend((name, object) for name in trailing)
    delimiter = None if table.separator == " " else table.separator  # None: any run of spaces
    try:
        plain = np.loadtxt(
            table.raw, kinds, comments=None, delimiter=delimiter, quotechar='"', ndmin=1
        )
    except ValueError:
        return None
    if len(plain) != len(table) or any(any(plain[name]) for name in trailing):
        return None
    return plain
