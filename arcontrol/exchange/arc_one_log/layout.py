"""How a log of ArC ONE Control is laid out, and what a data file keeps of one.

It has a name row, a date row, the header, and then a row for each reading. The rows are grouped
by cell, and have no column of time. Old logs lack the last columns. A row's tag says what made it:

    S R2 V=0.5, F R2 V=0.5      one read, or one of reading all cells
    P, MB                       one pulse, or a write to a bit line
    FF_s, FF_i, FF_e            the start, the middle and the end of a run, here of a forming ramp
    CT_i_2                      the middle of an I-V run, in its second cycle
    RET_1604311210.5            the middle of a retention run, with its Unix time
    VOL_i_ 1000                 the middle of a volatility run, with its time
    stdp dt=0.001000 before     the read before a pair of spikes; the next row is `after`
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from arcontrol.storage.records import Notes

HEADER = "Wordline,Bitline,Resistance,Amplitude (V),Pulse width (s),Tag,ReadTag,ReadVoltage"
COLUMNS = HEADER.split(",")
EMULATED = "EMULATED"  # in the name row of a log that we wrote of the emulator's readings

# The start of a tag, and our protocol for it.
PROTOCOLS = {
    "FF": "form",
    "CT": "iv",
    "EN": "endurance",
    "SS2": "switch-search",
    "CTS": "converge",
    "CRA": "constant-bias",
    "RET": "retention",
    "VOL": "volatility",
    "MSS": "multistate",
    "MPF": "fit",
    "STDP": "stdp",
    "MB": "bitline",
    "P": "pulse",
    "S": "read",
    "F": "read",
}

# The read tag is R and the number of the read mode.
READ_MODES = {"classic": 0, "tia": 1, "four-point": 2}
NEGATIVE_FOUR_POINT = 3  # the four-point mode at a negative read voltage

Label = tuple[str, ...]  # a row's tag, and its read tag if the log has those


@dataclass(frozen=True)
class LogNotes:
    """What the data file of an imported log keeps, so that it exports with the same rows."""

    labels: list[Label]  # a reading's `index` is its place among these
    title: list[str]  # the rows above the header
    columns: int  # how many it had
    shared_out: bool = True  # a constant bias's duration was shared out over its rows

    def stored(self) -> Notes:
        lines = "\n".join("\t".join(label) for label in self.labels)
        return {
            "labels": np.frombuffer(lines.encode(), np.uint8),
            "title": "\n".join(self.title),
            "columns": self.columns,
            "shared_out": self.shared_out,
        }

    @classmethod
    def if_stored(cls, notes: Notes) -> Self | None:
        """From the notes of a whole data file; None if that is not of an imported log."""
        if "labels" not in notes:
            return None
        lines = notes["labels"].tobytes().decode().split("\n")
        title = []
        if notes.get("title"):
            title = notes["title"].split("\n")
        return cls(
            labels=[tuple(line.split("\t")) for line in lines],
            title=title,
            columns=notes.get("columns", len(COLUMNS)),
            shared_out=notes.get("shared_out", False),
        )
