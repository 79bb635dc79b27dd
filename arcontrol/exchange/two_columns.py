"""Another instrument's measurement: voltage and current, or time and resistance."""

import re

import numpy as np

from arcontrol.exchange.importer import ForeignFile, Measurements, Piece
from drivers.base.errors import InputError
from drivers.base.units import scale
from drivers.board import Cell
from protocols.core.readings import READING, Records
from protocols.inputs.table import Table

_CELL = Cell(1, 1)  # such a file names none
_LEAST_VOLTS = 1e-4  # a point nearer to 0 V gets no resistance: V / I would be about 0 / 0

# The words by which a column's name tells its unit.
_WORDS = {
    "V": {"v", "u", "voltage", "volts", "bias"},
    "A": {"i", "current", "amps"},
    "s": {"t", "time", "seconds"},
    "Ω": {"r", "resistance", "ohms"},
}


def recognises(file: ForeignFile) -> bool:
    """Any file at all. If its columns cannot be told, `read` says what to do."""
    return True


def read(file: ForeignFile) -> Measurements:
    """It becomes one run of `iv` or of `retention`."""
    table = file.table
    kind = file.kind or _kind_from_header(table)
    records = {"iv": _read_iv, "retention": _read_retention}[kind](table)
    records["word"] = _CELL.word
    records["bit"] = _CELL.bit
    records["time"] -= records["time"][0]
    return Measurements(records, [Piece(kind, _CELL, start=0, stop=len(records))])


def _kind_from_header(table: Table) -> str:
    if _columns_in(table, "V") and _columns_in(table, "A"):
        return "iv"
    if _columns_in(table, "s") and _columns_in(table, "Ω"):
        return "retention"
    raise InputError(
        f"{table.path} is no log of ArC ONE Control, and its header does not name "
        "voltage and current, or time and resistance; "
        "if it has those two columns in that order, give --kind iv or --kind retention"
    )


def _read_iv(table: Table) -> Records:
    volts = table.numbers(_the_column_in(table, "V", position=0), "V")
    amps = table.numbers(_the_column_in(table, "A", position=1), "A")
    with np.errstate(all="ignore"):
        ohms = np.abs(volts / amps)  # some instruments give the current's magnitude only

    records = np.zeros(len(table), READING)
    records["amplitude"] = volts
    records["v_read"] = volts
    records["resistance"] = np.where(np.abs(volts) > _LEAST_VOLTS, ohms, np.nan)
    time_columns = _columns_in(table, "s")
    if time_columns:
        records["time"] = table.numbers(time_columns[0], "s")
    else:
        records["time"] = np.nan
    return records


def _read_retention(table: Table) -> Records:
    records = np.zeros(len(table), READING)
    records["time"] = table.numbers(_the_column_in(table, "s", position=0), "s")
    records["resistance"] = table.numbers(_the_column_in(table, "Ω", position=1), "Ω", finite=False)
    records["v_read"] = np.nan  # not known; 0 would mean that there was no read
    return records


def _columns_in(table: Table, unit: str) -> list[int]:
    """Told by a word of the name, as in Smu1.V[1], or by the unit that the header gives."""
    found = []
    for column, (name, symbol) in enumerate(zip(table.names, table.units, strict=True)):
        words = set(re.split(r"[\W_\d]+", name))
        if words & _WORDS[unit] or scale(symbol, unit):
            found.append(column)
    return found


def _the_column_in(table: Table, unit: str, position: int) -> int:
    """The only one. If the header shows none, and there are just two, the one at `position`."""
    found = _columns_in(table, unit)
    if len(found) == 1:
        return found[0]
    if not found and table.width == 2:
        return position
    names = ", ".join(table.names[column] for column in found) or "none"
    raise InputError(
        f"{table.path}: exactly one column must be in {unit}, and these are: {names}; rename them"
    )
