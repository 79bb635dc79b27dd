"""Results and small tables as a person reads them, in a terminal or in a notebook."""

import math
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any, TypeVar

from numpy.typing import NDArray

from arcontrol.storage.records import as_plain_text
from drivers.base.units import show

_AT_EACH_END = 5  # rows of a long table, which then fits a notebook's cell

_Item = TypeVar("_Item")


def shown(value: Any, unit: str = "") -> str:
    """One result as a person reads it."""
    if isinstance(value, float):
        return show(value, unit)
    return as_plain_text(value)


def counted(count: int, noun: str) -> str:
    """Such as "1 run" or "2,000 runs"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"


def ends_of(
    header: list[str], items: Sequence[_Item], texts: Callable[[_Item], list[str]]
) -> list[list[str]]:
    """The header, and the `texts` of each item. Of many items, the middle ones are left out."""
    if len(items) <= 2 * _AT_EACH_END + 1:
        return [header, *map(texts, items)]
    gap = ["..."] * len(header)
    return [header, *map(texts, items[:_AT_EACH_END]), gap, *map(texts, items[-_AT_EACH_END:])]


def excerpt(columns: Mapping[str, NDArray[Any]], units: Mapping[str, str]) -> list[list[str]]:
    """The names of the columns, and under them the first and the last rows."""

    def text(name: str, row: int) -> str:
        value = columns[name].item(row)
        if value == "" or (isinstance(value, float) and math.isnan(value)):
            return "-"
        return shown(value, units.get(name, ""))

    count = len(next(iter(columns.values()), ()))
    return ends_of(list(columns), range(count), lambda row: [text(name, row) for name in columns])


def aligned(table: Sequence[Sequence[str]]) -> str:
    """Lines of text, padded so that their columns line up."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = []
    for row in table:
        padded = [text.ljust(width) for text, width in zip(row, widths, strict=True)]
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)


def as_html(title: str, table: Sequence[Sequence[str]]) -> str:
    """For a notebook. The table's first row is its header."""
    header, *rows = table
    body = "".join(_html_row("td", row) for row in rows)
    return (
        f"<p>{escape(title)}</p>"
        f'<table style="white-space: nowrap"><thead>{_html_row("th", header)}</thead>'
        f"<tbody>{body}</tbody></table>"
    )


def _html_row(tag: str, texts: Sequence[str]) -> str:
    cells = "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
    return f"<tr>{cells}</tr>"
