"""Readings as numpy columns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.board import Cell, Floats

# Each column's type and unit. A plain read has amplitude and width 0; a pulse with no read has v_read 0.
COLUMNS = {
    "time": ("<f8", "s"),
    "word": ("u1", ""),
    "bit": ("u1", ""),
    "resistance": ("<f8", "ohm"),
    "amplitude": ("<f8", "V"),
    "width": ("<f8", "s"),
    "v_read": ("<f8", "V"),
    "stage": ("u1", ""),
    "index": ("<i4", ""),
    "run": ("<u4", ""),
    "uncertain": ("?", ""),
}
READING = np.dtype([(name, kind) for name, (kind, _) in COLUMNS.items()])
Records = NDArray[np.void]
BULK = 255  # the stage of readings that are stored, and that no analysis is handed
EARLIER = "earlier_readings"  # the note of a task that was carried on: where its earlier readings start and stop


@dataclass(frozen=True)
class Readings:
    """Readings in the order they were made, with the notes that the protocol kept beside them."""

    records: Records
    notes: dict[str, Any] = field(default_factory=dict)
    bulk: int = 0  # how many more of the stage BULK there were, of a whole task

    def __len__(self) -> int:
        return len(self.records)

    def where(self, **values: int) -> "Readings":
        """Those with the given values, such as `stage=1` or `word=3, bit=7`."""
        chosen = np.ones(len(self), bool)
        for name, value in values.items():
            chosen &= self.records[name] == value
        return Readings(self.records[chosen], self.notes)

    def certain(self) -> "Readings":
        """Without those of a reply that failed its checks."""
        return Readings(self.records[~self.records["uncertain"]], self.notes, self.bulk)

    def without(self, stage: int) -> "Readings":
        return Readings(self.records[self.records["stage"] != stage], self.notes, self.bulk)

    def of(self, cell: Cell) -> "Readings":
        return self.where(word=cell.word, bit=cell.bit)

    @property
    def cells(self) -> list[Cell]:
        keys, first = np.unique(
            self.records["word"].astype(int) * 256 + self.records["bit"], return_index=True
        )
        return [Cell(*divmod(int(key), 256)) for key in keys[np.argsort(first)]]

    @property
    def label(self) -> str:
        return ", ".join(map(str, self.cells[:4]))

    @property
    def time(self) -> Floats:
        return self._column("time")

    @property
    def resistance(self) -> Floats:
        return self._column("resistance")

    @property
    def amplitude(self) -> Floats:
        return self._column("amplitude")

    @property
    def width(self) -> Floats:
        return self._column("width")

    @property
    def v_read(self) -> Floats:
        return self._column("v_read")

    @property
    def index(self) -> NDArray[np.int64]:
        return self.records["index"].astype(np.int64)

    def _column(self, name: str) -> Floats:
        return np.asarray(self.records[name], np.float64)
