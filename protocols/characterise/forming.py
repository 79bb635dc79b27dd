"""The pulses that form a cell, and the resistances that tell whether it needs them."""

import math
from dataclasses import dataclass

from protocols.core import Board, Cell, Ramp, steps
from protocols.probing.finding import UP, Finding
from protocols.probing.probe import R_OPEN, Probe

FALL = 4  # forming lowers the resistance by more than this factor, also if it ends above the target
_TARGET = 1e6  # Ω, with no r_target; it is also the limit of the published classifier
_ALIKE = 2  # a cell that reads within this factor of its working neighbours is formed, as they are


@dataclass(frozen=True)
class Target:
    """When a cell counts as formed."""

    given: float | None  # Ω; None: 1 MΩ, or a steep fall to anything that conducts

    @property
    def ohms(self) -> float:
        return self.given or _TARGET

    def is_reached(self, r_start: float, r_now: float) -> bool:
        """Whether a cell that read `r_start` before its first pulse has formed."""
        if r_now < self.ohms:
            return True
        fell_far = not r_start < FALL * r_now  # an unformed cell may read NaN
        return bool(self.given is None and r_now < R_OPEN and fell_far)

    def may_work(self, ohms: float) -> bool:
        """A cell of megohms may be unformed, or a working one in its high state."""
        return max(self.ohms, _TARGET) <= ohms < R_OPEN

    def needs_no_forming(self, ohms: float, r_working: float) -> bool:
        """`r_working` is the highest state of the pilots that switched, or 0."""
        if ohms < self.ohms:
            return True
        return self.may_work(ohms) and ohms < _ALIKE * r_working


@dataclass(frozen=True)
class FormingRamp:
    """Rising pulses through a series resistor."""

    sign: float
    v_step: float
    count: int  # pulses at each voltage
    width: float
    series_resistor: float
    target: Target

    def voltages(self, first: float, last: float) -> list[float]:
        """Of each pulse, with its sign, between two magnitudes."""
        pulses = []
        for volts in steps(min(first, last), self.v_step, self.sign * last):
            pulses += [volts] * self.count
        return pulses

    def pulse_forms(self, board: Board, cell: Cell, volts: float, r_start: float) -> bool:
        """Give one pulse, and say whether the cell has formed.

        Each pulse is a job of its own, so that Stop can come between any two.
        """
        target = self.target
        pulse = Ramp(volts, volts, self.width, stop_below=target.ohms, series=self.series_resistor)
        ohms = board.ramp(cell, pulse)[-1]
        only_fell = ohms >= target.ohms and target.is_reached(r_start, ohms)
        if only_fell or math.isnan(ohms):
            ohms = board.read(cell)  # a second reading must agree
        return target.is_reached(r_start, ohms)


def leave_in_high_state(probe: Probe, finding: Finding) -> float:
    """Take a working cell to its high state, and give that resistance."""
    for sign, direction in finding.directions.items():
        if direction == UP:
            probe.train(sign * finding.volts[sign])
    return math.exp(probe.read())
