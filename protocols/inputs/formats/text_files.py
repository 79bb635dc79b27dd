"""A table with a row for each sample, a column for each channel, and perhaps one for time."""

import numpy as np

from drivers.base.errors import InputError, unknown
from drivers.base.units import scale
from drivers.board import Floats
from protocols.inputs.formats.format import Request
from protocols.inputs.recording import Recording
from protocols.inputs.table import Table, read_table

_TIME_NAMES = ("time", "t", "times", "timestamp", "seconds", "sec", "ms")
_COUNTER_NAMES = ("", "index", "sample", "n", "item")  # of a column that only numbers the rows
_ARBITRARY_UNITS = ("a.u.", "au", "counts", "adc")  # which are taken as they are
_UNEVEN = 0.5  # of a period; rounded times differ by less, and a missing sample by more


def claims(request: Request) -> bool:
    """By its suffix."""
    return request.suffix in (".csv", ".tsv", ".txt", ".gz")


def read(request: Request) -> Recording:
    """It is loaded whole, and converted to volts."""
    table = read_table(request.path)
    time = _time_column(table)
    rate = None
    if time is not None and len(table) > 1:
        rate = _rate(table, time)
    columns = _signal_columns(table, time, request.variable)
    if not 0 < len(columns) < len(table):
        raise InputError(
            f"{table.path}: a recording needs a column for each channel, and a row for each sample"
        )
    channels = [_samples(table, column) for column in columns]
    return Recording(request.path, np.column_stack(channels), rate)


def _time_column(table: Table) -> int | None:
    """By its name, or else by its unit."""
    if not table.names:
        if table.width > 1 and (np.diff(table.numbers(0)) > 0).all():
            raise InputError(
                f"{table.path}: the first column may be time; "
                "add a header such as 'time (s),signal (mV)'"
            )
        return None
    named = table.find(*_TIME_NAMES)
    if named is not None:
        return named
    for column, unit in enumerate(table.units):
        if scale(unit, "s"):
            return column
    return None


def _rate(table: Table, time: int) -> float:
    times = table.numbers(time, "s")
    period = (times[-1] - times[0]) / (len(times) - 1)
    deviations = np.abs(np.diff(times) - period)
    if (deviations >= _UNEVEN * period).any():
        worst_row = int(np.argmax(deviations)) + 1
        raise table.error(worst_row, "the times are not evenly spaced")
    return float(1 / period)


def _signal_columns(table: Table, time: int | None, variable: str | None) -> list[int]:
    """The one that is asked for, or else all that hold numbers and are no time and no counter."""
    if variable:
        if variable.lower() not in table.names:
            raise InputError(f"{table.path}: {unknown('column', variable, table.names)}")
        return [table.names.index(variable.lower())]
    counter = None
    if table.width > 1:
        counter = table.find(*_COUNTER_NAMES)
    others = [column for column in range(table.width) if column not in (time, counter)]
    return [column for column in others if not table.is_text(column)]


def _samples(table: Table, column: int) -> Floats:
    if table.unit_of(column).lower() in _ARBITRARY_UNITS:
        return table.numbers(column)
    return table.numbers(column, "V")
