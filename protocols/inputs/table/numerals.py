"""Numbers as people write them: with a decimal point or a comma, and perhaps grouped digits."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from drivers.base.units import GROUPED

_NUMBER = re.compile(
    r"""
    [+\-−]?
    (
        (\d[\d.,'\ \u00a0\u202f]* | [.,]\d+)  # digits, with any marks that may part or group them
        (e[+\-−]?\d+)?
      | inf(inity)?
      | nan
    )
    """,
    re.VERBOSE | re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"(?P<number>.*\d)\s*(?P<symbol>[^\W\d_]+)")
_SIMPLE_WITH_COMMA = re.compile(r"-?\d+(,\d+)?")
_LAST_MARK = re.compile(r"(?P<mark>[.,])\d*([eE].*)?$")
_SPACE_IN_THOUSANDS = re.compile(r"['\s](?=\d{3}\b)")  # as in 1 000 or 1'000
# 1,000 or 1.000.000, whose last mark need not be a decimal one.
_ONLY_THOUSANDS = re.compile(r"[+\-−]?[1-9]\d{0,2}((,\d{3})+|(\.\d{3}){2,})")
_GROUPED_BY_COMMAS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+([^,\d]\d*)?")  # 1,234.5
_GROUPED_BY_POINTS = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+([^.\d]\d*)?")  # 1.234,5
_POINT_AMONG_COMMAS = "has a point, but the file has decimal commas; use one kind"
_COMMA_AMONG_POINTS = "has a comma, but the file has decimal points; use one kind"


class UnclearNumber(Exception):
    """It could be misread. The message says why, and how to mend the file."""


def is_number(text: str) -> bool:
    """Whether it looks like one. `parse_number` may still refuse it."""
    return bool(_NUMBER.fullmatch(text.strip()))


def has_number(fields: Iterable[str]) -> bool:
    """Whether any of them looks like one."""
    return any(is_number(field) for field in fields)


def number_and_symbol(text: str) -> tuple[str, str]:
    """The two parts of a field such as "10 ms". Any other field has no symbol."""
    parts = _WITH_UNIT.fullmatch(text.strip())
    if parts and is_number(parts["number"]):
        return parts["number"], unicodedata.normalize("NFKC", parts["symbol"])
    return text.strip(), ""


def decimal_mark(numbers: Sequence[str], separator: str) -> str | None:
    """The point or the comma, from some of a file's numbers; None if they do not show it."""
    marks = set()
    for number in numbers:
        last = _LAST_MARK.search(number)
        if last and not _ONLY_THOUSANDS.fullmatch(number):
            marks.add(last["mark"])
    if "," in marks:
        return ","
    if "." in marks:
        return "."
    # Spreadsheets part fields by semicolons where the comma is the decimal mark.
    if separator == ";" and any("," in number for number in numbers):
        return ","
    return None


def parse_number(text: str, mark: str | None) -> float:
    """`mark` is the file's decimal mark. Raises UnclearNumber, or ValueError if it is none."""
    if mark == "," and _SIMPLE_WITH_COMMA.fullmatch(text):  # the usual case, first for speed
        return float(text.replace(",", "."))
    digits = _SPACE_IN_THOUSANDS.sub("", text.replace("−", "-"))
    if mark is None and "," in digits:
        if GROUPED.fullmatch(digits):
            raise UnclearNumber(
                f"'{text}' is ambiguous; save the file with decimal points and no grouping"
            )
        mark = ","
    if mark == ",":
        if "." in digits and "," not in digits:
            raise UnclearNumber(f"'{text}' {_POINT_AMONG_COMMAS}")
        if "." in digits and not _GROUPED_BY_POINTS.fullmatch(digits):
            raise UnclearNumber(f"'{text}' {_COMMA_AMONG_POINTS}")
        return float(digits.replace(".", "").replace(",", "."))
    if "," in digits and not _GROUPED_BY_COMMAS.fullmatch(digits):
        raise UnclearNumber(f"'{text}' {_COMMA_AMONG_POINTS}")
    return float(digits.replace(",", ""))
