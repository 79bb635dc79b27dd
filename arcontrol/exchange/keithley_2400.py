"""The answers of a Keithley 2400 to :READ?, which have no header.

A reading has five fields: voltage, current, resistance, time and a status word. One that was not
measured is 9.91e37. The answer to a whole sweep has all its readings on one line.
"""

import numpy as np

from arcontrol.exchange.columns import Part, columns_of, measurements_of, names_a_measurement
from arcontrol.exchange.columns.part import OVERFLOW
from arcontrol.exchange.importer import ForeignFile, Measurements
from arcontrol.exchange.plain_table import part_of
from protocols.inputs.table import Table
from protocols.inputs.table.lines import filled, split_fields
from protocols.inputs.table.reader import table_of_lines

_HEADINGS = ("Voltage (V)", "Current (A)", "Resistance (Ω)", "Time (s)", "Status")
_FIELDS = len(_HEADINGS)
_STATUS_WORDS = 2**24  # it has 24 bits
_AGREES_WITHIN = 0.01  # a measured resistance and V / I, each rounded to a few digits


def recognises(file: ForeignFile) -> bool:
    """By its status words, and a third field that is either not measured or V / I."""
    table = file.table
    if table.width % _FIELDS or names_a_measurement(part_of(table).columns):
        return False
    if any(table.units) or any(table.is_text(column) for column in range(_FIELDS)):
        return False
    readings = _a_reading_to_a_row(table)
    volts, amps, ohms, _, status = (readings.as_written(n, {""}) for n in range(_FIELDS))
    status = status[~np.isnan(status)]  # the last line may be cut short
    are_words = (status == np.round(status)) & (status >= 0) & (status < _STATUS_WORDS)
    with np.errstate(all="ignore"):
        fits = (ohms >= OVERFLOW) | np.isclose(ohms, volts / amps, rtol=_AGREES_WITHIN)
    return bool(are_words.all() and 2 * fits.sum() > len(fits))


def read(file: ForeignFile) -> Measurements:
    """A sweep becomes a run of `iv`, and a held voltage one of `retention`."""
    part = Part(_a_reading_to_a_row(file.table), columns_of(_HEADINGS, _FIELDS))
    return measurements_of([part], file.choices, "the answers of a Keithley 2400")


def _a_reading_to_a_row(table: Table) -> Table:
    if table.width == _FIELDS:
        return table
    rows = []
    lines = []
    answers = split_fields(table.path, table.raw, table.separator)
    for fields, line in zip(answers, table.lines, strict=True):
        for start in range(0, filled(fields), _FIELDS):
            rows.append("\t".join(fields[start : start + _FIELDS]))
            lines.append(line)
    return table_of_lines(table.path, rows, np.array(lines), "\t", least_columns=_FIELDS)
