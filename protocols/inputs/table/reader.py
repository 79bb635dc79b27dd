"""From a file to a Table."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.base.errors import InputError
from protocols.inputs.table.headings import find_header
from protocols.inputs.table.layout import SAMPLE, find_separator, first_data_row, usual_width
from protocols.inputs.table.lines import content_lines, split_fields
from protocols.inputs.table.numerals import has_number
from protocols.inputs.table.table import Table
from protocols.inputs.text import read_text


def read_table(path: Path, least_columns: int = 1) -> Table:
    """`#` starts a comment. Empty rows, and anything above the header, are passed over."""
    lines, line_numbers = content_lines(read_text(path))
    separator = find_separator(path, lines, least_columns)
    # The data must start within one sample of rows, and a second one then shows what it is like.
    rows = split_fields(path, lines[: 2 * SAMPLE], separator)
    if not any(has_number(row) for row in rows[:SAMPLE]):
        raise InputError(f"{path} has no rows of numbers")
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
