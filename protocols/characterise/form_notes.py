"""What the pilots of form hand to its other cells, and to their own analysis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from protocols.core import Cell, Notes
from protocols.probing.pilot_notes import PilotNotes


class FormedPilot(NamedTuple):
    """One pilot that the common ramp has formed. It is stored as a row of four numbers."""

    word: int
    bit: int
    v_form: float
    r_initial: float

    @property
    def cell(self) -> Cell:
        return Cell(self.word, self.bit)


@dataclass(frozen=True)
class FormedPilots(PilotNotes):
    """All of those, in the order in which they formed."""

    formed: Sequence[FormedPilot] = ()

    def each(self) -> list[FormedPilot]:
        """A file gives the rows back as plain numbers; here they have their names again."""
        return [
            FormedPilot(int(word), int(bit), float(v_form), float(r_initial))
            for word, bit, v_form, r_initial in self.formed
        ]


@dataclass(frozen=True)
class WorkingPilots(PilotNotes):
    """Of the pilots that switched with no forming."""

    r_working: float = 0.0  # Ω; the highest of their high states, or 0 if there were none


@dataclass(frozen=True)
class FormedAsPilot(Notes):
    """In a pilot's own turn, whose readings no longer show how it formed."""

    v_form: float
    r_initial: float
