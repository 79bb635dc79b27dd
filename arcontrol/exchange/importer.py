"""What the importer of a format is handed, and what it gives back."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from arcontrol.storage.records import Notes
from drivers.board import Cell
from protocols.core.parts import Row
from protocols.core.readings import Records
from protocols.inputs.table import Table, read_table


@dataclass
class ForeignFile:
    """Another program's file, whose format is not known yet."""

    path: Path
    kind: str | None = None  # "iv" or "retention", if the user has said what its columns are

    @cached_property
    def table(self) -> Table:
        """Read once, however many importers look. Raises InputError if it is no table of text."""
        return read_table(self.path, least_columns=2)


@dataclass
class Piece:
    """What one protocol did to one cell, at one go. It becomes a task of a run."""

    protocol: str  # the name of ours that makes the same measurement
    cell: Cell
    start: int  # its readings, among the records
    stop: int
    places: NDArray[np.intp] | None = None  # of each, if other readings lie between them
    ended: bool = True  # False if it was cut short
    single: bool = False  # lone reads or pulses; all such pieces of a protocol make one run
    results: list[Row] | None = None  # if the file has them, in place of our analysis

    @property
    def own(self) -> slice | NDArray[np.intp]:
        """The index that picks its readings from the records."""
        if self.places is None:
            return slice(self.start, self.stop)
        return self.places


@dataclass
class Measurements:
    """All that a file holds, in our terms."""

    records: Records  # in SI units. `time` counts from the start of each piece, or is NaN.
    pieces: list[Piece]  # in the order of their starts; each reading belongs to one
    name: str | None = None  # by default the file's
    emulated: bool = False
    notes: Notes = field(default_factory=dict)  # whatever else an export in its format would need


class Importer(Protocol):
    """A module with these two functions."""

    def recognises(self, file: ForeignFile) -> bool:
        """Whether the file is meant to be in this format, even if it is faulty."""

    def read(self, file: ForeignFile) -> Measurements:
        """Raises InputError, with the place and the mend, if the file is faulty."""
