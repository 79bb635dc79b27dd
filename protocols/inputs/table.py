"""The one reader of tables, however a person or a spreadsheet has saved them."""

import csv
import gc
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.base.errors import InputError
from drivers.base.units import GROUPED, SCALES, scale
from drivers.board import Floats
from protocols.inputs.text import read_text

_NUMBER = re.compile(
    r"[+\-−]?((\d[\d.,' \u00a0\u202f]*|[.,]\d+)(e[+\-−]?\d+)?|inf(inity)?|nan)", re.I
)
_DECIMAL_COMMA = re.compile(r"-?\d+(,\d+)?")
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*([^()\[\]]*[^()\[\]\d\s][^()\[\]]*?)\s*[)\]]")
_SUFFIXED = re.compile(r"(?:(.*?)(?:\s+in\s+|\s*[_/, ]\s*))?([^_/, ]+)")
_SAMPLE = 200  # rows from which the layout is told


@dataclass
class Table:
    path: Path
    preamble: list[list[str]]  # the rows above the header
    names: list[str]  # in lower case, with no unit; empty if there is no header
    units: list[str]
    head: list[list[str]]  # the first rows
    raw: list[str]  # every row, not yet split
    lines: NDArray[np.int64]  # of each row in the file
    separator: str
    width: int
    plain: NDArray[np.void] | None = None  # every column, if numpy could read them

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def columns(self) -> list[list[str]]:
        rows = _split(self.path, self.raw, self.separator)
        for number, row in enumerate(rows):
            if len(row) > self.width and _filled(row) > self.width:
                cause = f"it has {_filled(row)} fields, not {self.width}; is a comma both separator and decimal?"
                raise self.error(number, cause)
        return [
            [row[column] if column < len(row) else "" for row in rows]
            for column in range(self.width)
        ]

    def find(self, *names: str) -> int | None:
        """The first column with one of these names, whatever its spaces and underscores."""
        plain = [re.sub(r"[\W_]", "", name) for name in self.names]
        return next((plain.index(name) for name in names if name in plain), None)

    def require(self, position: int, *names: str) -> int:
        """The named column, or the one at `position` in a table with no header."""
        column = self.find(*names) if self.names else position
        if column is None or column >= self.width:
            has = ", ".join(self.names) or f"{self.width} and no header"
            raise InputError(f"{self.path}: no column '{names[0]}' (it has {has})")
        return column

    def is_text(self, column: int) -> bool:
        return not any(_is_number(row[column]) for row in self.head if column < len(row))

    def texts(self, column: int) -> list[str]:
        quick = self.plain is not None and self.plain.dtype[column].hasobject
        return list(
            map(
                str.strip,
                self.plain[str(column)]
                if self.plain is not None and quick
                else self.columns[column],
            )
        )

    def numbers(self, column: int, unit: str = "", finite: bool = True) -> Floats:
        """A column as numbers, converted to `unit` if its header names another."""
        if self.plain is not None and not self.plain.dtype[column].hasobject:
            values = np.array(self.plain[str(column)], float)
        else:
            values = np.array(
                [self._number(text, row, column) for row, text in enumerate(self.texts(column))]
            )
        if finite and not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values)))
            raise self.error(
                row, f"{self._title(column)} is {values[row]}, which is not a finite number"
            )
        symbol = self.units[column] if unit and column < len(self.units) else ""
        factor = _scale(symbol, unit) if symbol else 1
        if factor is None:
            raise InputError(
                f"{self.path}: {self._title(column)} is in '{symbol}', which is no unit of {unit}"
            )
        return np.asarray(values * float(factor))

    def integers(self, column: int) -> list[int]:
        values = self.numbers(column)
        if (bad := (values != np.round(values)) | (np.abs(values) > 2**31)).any():
            row = int(np.argmax(bad))
            raise self.error(
                row, f"{self._title(column)} is {values[row]:g}, which is not a whole number"
            )
        return list(values.astype(int).tolist())

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def _title(self, column: int) -> str:
        return (
            self.names[column]
            if self.names[column:] and self.names[column]
            else f"column {column + 1}"
        )

    @cached_property
    def _decimal_comma(self) -> bool | None:
        """Whether the file's decimal separator is the comma, or None if it does not show."""
        fields = [
            f.strip() for column in self.columns for f in column[: 10 * _SAMPLE] if _is_number(f)
        ]
        marks = {
            mark[1]
            for f in fields
            if (mark := re.search(r"([.,])\d*([eE].*)?$", f)) and not _grouped(f)
        }
        if not marks and self.separator == ";" and any("," in field for field in fields):
            return True
        return "," in marks if marks else None

    def _number(self, text: str, row: int, column: int) -> float:
        if not _is_number(text):
            cause = f"is '{text}', which is not a number" if text else "is empty"
            raise self.error(row, f"{self._title(column)} {cause}")
        if self._decimal_comma and _DECIMAL_COMMA.fullmatch(
            text
        ):  # the usual case, taken first for speed
            return float(text.replace(",", "."))
        plain = re.sub(r"['\s](?=\d{3}\b)", "", text.replace("−", "-"))
        comma = self._decimal_comma
        if "," in plain and comma is None and GROUPED.fullmatch(plain):
            raise self.error(
                row, f"'{text}' is ambiguous; save the file with decimal points and no grouping"
            )
        comma = comma or (comma is None and "," in plain)
        grouping = "." if comma else ","
        if grouping in plain:
            if comma and "," not in plain:
                raise self.error(
                    row, f"'{text}' has a point, but the file has decimal commas; use one kind"
                )
            if not re.fullmatch(
                rf"[+-]?[1-9]\d{{0,2}}([{grouping}]\d{{3}})+([^{grouping}\d]\d*)?", plain
            ):
                raise self.error(
                    row, f"'{text}' has a comma, but the file has decimal points; use one kind"
                )
        try:
            return float(plain.replace(grouping, "").replace(",", "."))
        except ValueError:
            raise self.error(
                row, f"{self._title(column)} is '{text}', which is not a number"
            ) from None


def read_table(path: Path, least_columns: int = 1) -> Table:
    """`#` starts a comment. Empty rows, and anything above the header, are passed over."""
    text = read_text(path)
    lines = text.split("\n")
    if "#" in text:
        lines = [
            re.sub(r"""(^[\s"']*|\s+|(?<=\d))#(?![A-Z/]+[!?0]|N/A)(?![^"]*"[,;\t]).*""", "", line)
            for line in lines
        ]
    unusual = [
        n for n, line in enumerate(lines) if not "0" <= line < ":"
    ]  # those that start with no digit
    empty = [
        n for n in unusual if not lines[n].strip(' \t,;"\u00a0') or lines[n].startswith("sep=")
    ]
    numbers = np.delete(np.arange(1, len(lines) + 1), empty)
    lines = np.delete(np.array(lines, object), empty).tolist()
    separator = _separator(path, lines, least_columns)
    rows = _split(path, lines[: 2 * _SAMPLE], separator)
    if not any(_is_number(field) for row in rows[:_SAMPLE] for field in row):
        raise InputError(f"{path} has no rows of numbers")
    start = _first_data_row(rows)
    above, names, units = rows[:start], [], []
    if above and _filled(above[-1]) >= min(_filled(rows[start]), 2):
        header = [unicodedata.normalize("NFKC", field).strip() for field in above.pop()]
        if (
            above and _filled(above[-1]) >= _filled(header) and all(map(_is_unit, header))
        ):  # a row of units
            header = [
                f"{n} ({u.strip('()[]')})" if u.strip("-") else n
                for n, u in zip(above.pop(), header, strict=False)
            ]
        names, units = map(list, zip(*map(_name_and_unit, header[: _filled(header)]), strict=True))
    head = rows[start:]
    width = len(names) or max(Counter(map(_filled, head)).most_common(1)[0][0], least_columns)
    table = Table(path, above, names, units, head, lines[start:], numbers[start:], separator, width)
    table.plain = _plain(table)
    if table.plain is None:
        _ = table.columns  # refuses a row that is too long
    return table


def _plain(table: Table) -> NDArray[np.void] | None:
    """Even rows with decimal points, as programs write them, are read at many times the speed."""
    width = max(table.width, len(table.head[0]))  # with any trailing separator
    kinds = [
        (str(n), object if n >= table.width or table.is_text(n) else float) for n in range(width)
    ]
    try:
        plain = np.loadtxt(
            table.raw, kinds, None, table.separator.strip(" ") or None, quotechar='"', ndmin=1
        )
    except ValueError:
        return None
    beyond = any(any(plain[name]) for name, _ in kinds[table.width :])
    return None if beyond or len(plain) != len(table) else plain


def _separator(path: Path, lines: list[str], least_columns: int) -> str:
    tail = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines[-_SAMPLE:]]
    data = [line for line in tail if re.match(r"\s*[+\-−]?[.,]?\d", line)] or tail
    for separator in "\t", ";", "|":
        if 2 * sum(separator in line for line in data) > len(data):
            return separator
    if 2 * sum(bool(re.search(r"\d +[+\-−]?\d", line)) and ", " not in line for line in data) > len(
        data
    ) and all(_is_number(field) for field in data[-1].split()):
        return " "
    # Whole numbers around one comma: two columns, or one with decimal commas?
    if (
        least_columns == 1
        and any("," in line for line in data)
        and all(re.fullmatch(r"[+\-−]?\d+(,\d+)?([eE][+-]?\d+)?", line) for line in data)
    ):
        heading = [line for line in lines[:_SAMPLE] if not re.match(r"\s*[+\-−]?\d", line)]
        if heading and "," in heading[-1].strip(", "):
            return ","
        if heading or any(re.search(r",0\d|^-0,|^[^,]*$|[eE]", line) for line in data):
            return ";"
        raise InputError(
            f"{path}: '{data[0]}' is one number or two; add a header line that names each column"
        )
    return ","


def _split(path: Path, lines: list[str], separator: str) -> list[list[str]]:
    if separator == " ":  # a unit in brackets stays with its name
        return [re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", line) for line in lines]
    collecting = gc.isenabled()
    gc.disable()  # the collector would take most of the time on a million rows
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        if len(rows) != len(lines):  # an open quote swallowed a line end
            rows = [
                next(csv.reader([line], delimiter=separator, skipinitialspace=True))
                for line in lines
            ]
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}") from None
    finally:
        if collecting:
            gc.enable()
    return rows


def _first_data_row(rows: list[list[str]]) -> int:
    shapes = [
        tuple(n for n, field in enumerate(row) if _is_number(field)) for row in rows[:_SAMPLE]
    ]
    counts = Counter(shape for shape in reversed(shapes) if shape)
    usual = set(counts.most_common(1)[0][0]) if counts else set()
    start = next(
        (n for n, shape in enumerate(shapes) if shape and usual <= set(shape)), len(shapes)
    )
    # A faulty first row is data, to be refused as such, and no header.
    back = start
    while back and shapes[back - 1]:
        back -= 1
    if back and _filled(rows[back - 1]) >= _filled(rows[start]):
        return back
    return back if back < start and 0 in shapes[start - 1] else start


def _name_and_unit(heading: str) -> tuple[str, str]:
    if match := _BRACKETED.fullmatch(heading):
        return match[1].lower(), match[2]
    if (
        (match := _SUFFIXED.fullmatch(heading))
        and _is_unit(match[2])
        and (match[1] or len(match[2]) > 1)
    ):
        return (match[1] or match[2]).lower(), match[2]
    return heading.lower(), ""


def _scale(symbol: str, unit: str) -> Decimal | None:
    """A header in capitals is no riddle, except in ohms: there are no megavolts or megaseconds here."""
    lower = symbol.lower().replace("a", "A")
    return scale(symbol, unit) or (scale(lower, unit) if unit in ("V", "s", "A") else None)


def _is_unit(text: str) -> bool:
    return text in ("", "-") or text[0] in "([" or any(_scale(text, unit) for unit in SCALES)


def _is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text.strip()))


def _grouped(text: str) -> bool:
    return bool(
        re.fullmatch(r"[+\-−]?[1-9]\d{0,2}(,\d{3})+|[+\-−]?[1-9]\d{0,2}(\.\d{3}){2,}", text)
    )


def _filled(row: Sequence[str]) -> int:
    """The length of a row without its empty end."""
    length = len(row)
    while length and not row[length - 1].strip():
        length -= 1
    return length
