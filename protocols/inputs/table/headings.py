"""A table's header: the name and the unit of each column."""

import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

from drivers.base.units import SCALES, scale
from protocols.inputs.table.lines import Fields, filled

# As in "Time (ms)" or "signal [µV]". Digits alone, as in "channel (2)", are no unit.
_BRACKETED = re.compile(
    r"""
    (?P<name> .*?) \s*
    [(\[] \s*
    (?P<unit> [^()\[\]]* [^()\[\]\d\s] [^()\[\]]*?)
    \s* [)\]]
    """,
    re.VERBOSE,
)
# As in "time in ms", "signal_mV" or "Signal/µV", or a unit alone.
_SUFFIXED = re.compile(
    r"""
    (?: (?P<name> .*?) (?: \s+in\s+ | \s*[_/,\ ]\s* ) )?
    (?P<unit> [^_/,\ ]+)
    """,
    re.VERBOSE,
)
_NEVER_MEGA = ("V", "s", "A")  # so MV can only be mV, whereas MΩ is a real unit


class Header(NamedTuple):
    """What stands above a table's data."""

    preamble: list[Fields]  # the rows above the names
    names: list[str]  # in lower case, with no unit; empty if there is no header
    units: list[str]


def find_header(above: list[Fields], first_row: Fields) -> Header:
    """In the rows `above` the data: the last one, or the last two if the second holds units."""
    # One field above several columns is a title.
    if not above or filled(above[-1]) < min(filled(first_row), 2):
        return Header(above, [], [])
    *preamble, last = above
    headings = [unicodedata.normalize("NFKC", field).strip() for field in last]
    under_names = bool(preamble) and filled(preamble[-1]) >= filled(headings)
    if under_names and all(_is_unit(text) for text in headings):
        names = preamble.pop()
        headings = [_joined(name, unit) for name, unit in zip(names, headings, strict=False)]
    header = Header(preamble, [], [])
    for heading in headings[: filled(headings)]:
        name, unit = _name_and_unit(heading)
        header.names.append(name)
        header.units.append(unit)
    return header


def scale_of(symbol: str, unit: str) -> Decimal | None:
    """What one `symbol` is in `unit`, even if a header has it in capitals; None if it is other."""
    factor = scale(symbol, unit)
    if factor is None and unit in _NEVER_MEGA:
        return scale(symbol.lower().replace("a", "A"), unit)
    return factor


def _joined(name: str, unit: str) -> str:
    if not unit.strip("-"):
        return name
    return f"{name} ({unit.strip('()[]')})"


def _name_and_unit(heading: str) -> tuple[str, str]:
    bracketed = _BRACKETED.fullmatch(heading)
    if bracketed:
        return bracketed["name"].lower(), bracketed["unit"]
    suffixed = _SUFFIXED.fullmatch(heading)
    if suffixed and _is_unit(suffixed["unit"]):
        unit = suffixed["unit"]
        if suffixed["name"]:
            return suffixed["name"].lower(), unit
        if len(unit) > 1:  # "ms" is both; one letter, such as "V", is only a name
            return unit.lower(), unit
    return heading.lower(), ""


def _is_unit(text: str) -> bool:
    """Also what a row of units has for a column with none."""
    if text in ("", "-") or text.startswith(("(", "[")):
        return True
    return any(scale_of(text, unit) for unit in SCALES)
