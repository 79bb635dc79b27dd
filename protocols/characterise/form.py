import math
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import field_validator, model_validator

from drivers.board import SERIES_RESISTORS, Board, Cell
from drivers.errors import InputError
from drivers.limits import Limits
from drivers.profile import Profile
from drivers.requests import Ramp, steps
from drivers.settings import param
from drivers.units import Amplitude, Ohms, Volts, Width, show
from protocols.core.figure import RESISTANCE, VOLTAGE, Axis, Figure, Panel, Series, histogram
from protocols.core.protocol import Column, Cost, Outcome, Protocol, Row
from protocols.core.readings import Readings

OUTCOMES = ("formed", "already formed", "not formed", "shorted")


class Form(Protocol):
    """Electroform each cell with a rising ramp of pulses, through a series resistor.

    The ramp stops at the first reading under the target. A cell that starts under it gets no pulse.
    After Gupta (2018), sections 3.4 and 5.2.
    """

    name = "form"
    v_max: Amplitude = param(8.0, "Last voltage of the ramp. Its sign is the ramp's polarity.")
    v_start: Volts = param(3.0, "Magnitude of the first pulse. The default gives way to a lower v_max.", gt=0)
    v_step: Volts = param(0.25, "Rise from one pulse to the next.", ge=0.001)
    width: Width = param(100e-6, "Length of each pulse.")
    count: int = param(1, "Pulses at each voltage.", ge=1, le=1000)
    series_resistor: Ohms = param(100e3, "1 kΩ, 10 kΩ, 100 kΩ, 1 MΩ, or 0 for none.")
    r_target: Ohms = param(1e6, "A cell is formed once it reads below this.", gt=0)
    r_short: Ohms = param(500.0, "A cell that reads below this is shorted.", ge=0)
    analysis_only = ("r_short",)
    columns: ClassVar = {
        "outcome": Column("What came of it.", choices=OUTCOMES, good=OUTCOMES[:2]),
        "v_form": Column("The pulse after which it read below the target.", "V"),
        "r_initial": Column("The reading before the ramp.", "Ω"),
        "resistance": Column("The last reading.", "Ω"),
    }

    @field_validator("series_resistor")
    @classmethod
    def _on_the_board(cls, ohms: float) -> float:
        if ohms not in SERIES_RESISTORS:
            raise ValueError(f"the board has 1 kΩ, 10 kΩ, 100 kΩ, 1 MΩ and 0, not {show(ohms, 'Ω')}")
        return ohms

    @model_validator(mode="after")
    def _has_polarity(self) -> Self:
        if not self.v_max:
            raise ValueError("v_max is 0 V, which can form nothing")
        return self

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        chosen = self.v_start != Form.model_fields["v_start"].default
        name, volts = ("v_start", self.v_start) if chosen else ("v_step", min(self.v_step, self.v_start))
        if abs(self.v_max) < volts:
            raise InputError(f"v_max is {show(self.v_max, 'V')}, which is less than {name}, {show(volts, 'V')}")

    def measure(self, board: Board, cell: Cell) -> None:
        ohms = board.read(cell)
        for volts in np.repeat(self._voltages(), self.count).tolist():
            if math.isnan(ohms):  # it may have formed already
                ohms = board.read(cell)
            if ohms < self.r_target:
                return
            ramp = Ramp(volts, volts, self.width, stop_below=self.r_target, series=self.series_resistor)
            ohms = board.ramp(cell, ramp)[-1]  # one pulse a job, so that Stop can come between any two

    def analyse(self, readings: Readings) -> Row:
        ohms, pulses = readings.resistance, readings.amplitude[readings.amplitude != 0]
        formed = ohms[-1] < self.r_target
        outcome = "not formed" if not formed else "formed" if len(pulses) else "already formed"
        return {
            "outcome": "shorted" if ohms[-1] < self.r_short else outcome,
            "v_form": pulses[-1] if formed and len(pulses) else None,
            "r_initial": ohms[0],
            "resistance": ohms[-1],
        }

    def figure(self, outcome: Outcome) -> Figure:
        ramps = [Series(p.amplitude[p.width > 0], p.resistance[p.width > 0], p.label) for p in outcome.parts]
        return [histogram(outcome.column("v_form"), Axis("Forming voltage", "V")), Panel(VOLTAGE, RESISTANCE, ramps)]

    def cost(self, profile: Profile) -> Cost:
        pulses = len(self._voltages()) * self.count
        return Cost.of(profile, pulses, 1 + 2 * pulses, pulses * self.width)

    def _voltages(self) -> list[float]:
        return steps(min(self.v_start, abs(self.v_max)), self.v_step, self.v_max)
