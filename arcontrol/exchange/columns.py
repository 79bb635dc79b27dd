"""Another instrument's measurement: time and resistance, or voltage and current."""

import re

import numpy as np

from arcontrol.exchange.log import Log, Piece
from drivers.base.errors import InputError
from drivers.base.units import scale
from drivers.board import Cell
from protocols.core.readings import READING
from protocols.inputs.table import Table

_NAMES = {"V": {"v", "u", "voltage", "volts", "bias"}, "A": {"i", "current", "amps"}}
_NAMES |= {"s": {"t", "time", "seconds"}, "Ω": {"r", "resistance", "ohms"}}
_KINDS = {"iv": ("V", "A"), "retention": ("s", "Ω")}


def read_columns(table: Table, kind: str | None) -> Log:
    """It becomes a run on w1b1."""
    kind = kind or next(
        (name for name, units in _KINDS.items() if all(_columns(table, u) for u in units)), None
    )
    if not kind:
        raise InputError(
            f"{table.path} is no log of ArC ONE Control, and its header does not name voltage and current, or time "
            "and resistance; if it has those two columns in that order, give --kind iv or --kind retention"
        )
    first, second = (
        table.numbers(_column(table, unit, n), unit, finite=unit != "Ω")
        for n, unit in enumerate(_KINDS[kind])
    )
    records = np.zeros(len(table), READING)
    records["word"] = records["bit"] = 1
    if kind == "retention":
        records["time"], records["resistance"], records["v_read"] = first, second, np.nan
    else:
        timed = _columns(table, "s")
        records["time"] = table.numbers(timed[0], "s") if timed else np.nan
        records["amplitude"] = records["v_read"] = first
        with np.errstate(all="ignore"):  # some instruments give the current's magnitude only
            records["resistance"] = np.where(np.abs(first) > 1e-4, np.abs(first / second), np.nan)
    return Log(records, pieces=[Piece(kind, Cell(1, 1), 0, len(records))])


def _columns(table: Table, unit: str) -> list[int]:
    """By a word of the name, as in Smu1.V[1], or by the unit."""
    headings = enumerate(zip(table.names, table.units, strict=True))
    return [
        n
        for n, (name, symbol) in headings
        if _NAMES[unit] & set(re.split(r"[\W_\d]+", name)) or scale(symbol, unit)
    ]


def _column(table: Table, unit: str, position: int) -> int:
    found = _columns(table, unit)
    if len(found) == 1:
        return found[0]
    if found or table.width != 2:
        names = ", ".join(table.names[n] for n in found) or "none"
        raise InputError(
            f"{table.path}: exactly one column must be in {unit}, and these are: {names}; rename them"
        )
    return position
