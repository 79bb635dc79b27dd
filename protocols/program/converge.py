import math
from dataclasses import replace
from typing import ClassVar, Self

from pydantic import model_validator

from drivers.board import Board, Cell
from drivers.profile import Profile
from drivers.requests import Approach, Ramp
from drivers.settings import param
from drivers.units import Amplitude, Fraction, Ohms, Seconds, Volts, Width
from protocols.core.figure import Figure, Panel
from protocols.core.protocol import Column, Cost, Outcome, Protocol, Row, check_rises
from protocols.core.readings import Readings
from protocols.core.statistics import change


class Converge(Protocol):
    """Let the board ramp each cell to a resistance, reversing up to five times.

    It is one job, which cannot be stopped, so one that could take more than 10 s is refused.
    """

    name = "converge"
    r_target: Ohms = param(5e3, "The resistance to reach.", gt=0)
    tolerance: Fraction = param(0.05, "How near is near enough.", gt=0, lt=1)
    v_max: Amplitude = param(2.5, "Last voltage of a ramp. Its sign is the first ramp's polarity.")
    v_start: Volts = param(0.5, "Magnitude of a ramp's first pulse.", gt=0)
    v_step: Volts = param(0.05, "Rise from one voltage to the next.", ge=0.001)
    width: Width = param(100e-6, "Length of the first pulse at each voltage.")
    width_max: Width | None = param(None, "At each voltage, the length doubles up to this.")
    gap: Seconds = param(0.0, "Wait between two pulses.", ge=0)
    count: int = param(1, "Pulses of each voltage and length.", ge=1, le=1000)
    astray: Fraction = param(0.05, "A ramp reverses once it has gone this far the wrong way.", gt=0)
    columns: ClassVar = {
        "outcome": Column("Whether the last reading is within the tolerance.", choices=("reached", "missed")),
        "resistance": Column("The last reading.", "Ω"),
        "error": Column("How far that is from the target.", "%"),
        "pulses": Column("Pulses that it took."),
    }

    @model_validator(mode="after")
    def _is_short(self) -> Self:
        check_rises(self.v_start, self.v_max)
        if (
            self.width <= 0
            or (abs(self.v_max) - self.v_start) / self.v_step * self.count > 1000
            or self.cost(Profile()).seconds > 10
        ):
            raise ValueError("its ramps could take more than 10 s; use fewer or shorter pulses")
        return self

    def measure(self, board: Board, cell: Cell) -> None:
        board.approach(cell, Approach(self._ramp, self.r_target, self.tolerance, self.astray))

    def analyse(self, readings: Readings) -> Row:
        error = float(change(self.r_target, readings.resistance[-1]))
        outcome = "reached" if abs(error) <= self.tolerance else "missed"
        return {
            "outcome": outcome,
            "resistance": readings.resistance[-1],
            "error": error,
            "pulses": (readings.width > 0).sum(),
        }

    def figure(self, outcome: Outcome) -> Figure:
        band = self.r_target * (1 - self.tolerance), self.r_target * (1 + self.tolerance)
        ohms, volts = super().figure(outcome)
        return [replace(ohms, band=band) if isinstance(ohms, Panel) else ohms, volts]

    def cost(self, profile: Profile) -> Cost:
        pulses = 6 * self._ramp.pulses()
        return Cost(len(pulses), len(pulses) + 1, sum(width + self.gap + profile.read_time for _, width in pulses))

    @property
    def _ramp(self) -> Ramp:
        first = math.copysign(self.v_start, self.v_max)
        return Ramp(first, self.v_max, self.width, self.v_step, self.width_max or 0, count=self.count, gap=self.gap)
