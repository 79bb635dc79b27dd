"""What it takes to repeat one published experiment on the emulator."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from arcontrol.storage.datafile import DataFile
from arcontrol.storage.table import Table
from drivers.base.units import show
from protocols.core.figure import Figure

GUPTA = "I. Gupta, thesis (Southampton, 2018)"
MA = "W. Ma, thesis (Michigan, 2018)"

Files = Mapping[str, DataFile]  # one for each of an experiment's ports, by the same names


class Finding(NamedTuple):
    """One line of the page. `ours` and `control` are worked out from the files."""

    what: str
    ours: str
    paper: str
    control: str = ""  # the same figure without the devices' part, and what that control is


@dataclass(frozen=True)
class Experiment:
    """Its plan is plans/NAME.toml, which is run once on each of its `ports`."""

    name: str
    title: str
    source: str  # the paper, and the place in it
    ports: Mapping[str, str]  # by a short name, which becomes part of the data file's
    findings: Callable[[Files], Sequence[Finding]]
    remark: str = ""  # how ours differs from the paper's, and what the host does
    # The files that the plan reads, each with the function that generates it at a path.
    inputs: Mapping[str, Callable[[Path], object]] = field(default_factory=dict)
    profile: Mapping[str, Any] = field(default_factory=dict)
    drawn: Sequence[str] = ()  # the steps whose own figures are shown, from the first file
    figure: Callable[[Files], Figure] | None = None  # one more, across steps or files


def median_of(table: Table, column: str) -> str:
    """Over the rows that have a value, with its unit."""
    values = table[column][np.isfinite(table[column])]
    if not len(values):
        return "no result"
    return show(float(np.median(values)), table.units.get(column, ""), 3)
