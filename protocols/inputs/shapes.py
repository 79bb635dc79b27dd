"""Spike shapes as the vendor's program takes them: `voltage, time` on each line, ending at 0 V."""

from pathlib import Path

import numpy as np

from drivers.board import Floats
from protocols.inputs.table import read_table


def read_shape(path: Path) -> tuple[Floats, Floats]:
    """Times and voltages. The shape runs straight from each point to the next."""
    table = read_table(path, least_columns=2)
    volts = table.numbers(table.require(0, "voltage", "v", "volts", "amplitude"), "V")
    times = table.numbers(table.require(1, "time", "t"), "s")
    backwards = np.diff(times, prepend=0) < 0
    if backwards.any() or times[-1] == 0:
        row = int(np.argmax(backwards))
        raise table.error(row, "the time does not rise; each line is voltage, then time")
    if volts[-1] != 0:
        raise table.error(len(table) - 1, "a shape must end at 0 V")
    return times, volts
