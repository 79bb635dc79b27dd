import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from protocols.core import (
    Amplitude,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Fraction,
    Ohms,
    Outcome,
    Panel,
    Profile,
    Ramp,
    Readings,
    Row,
    Seconds,
    Task,
    Volts,
    Width,
    change,
    check_rises,
    finite,
    level,
    logarithm,
    param,
)
from protocols.probing.neighbours import Neighbours
from protocols.probing.piloted import Piloted
from protocols.probing.pilots import Flight
from protocols.probing.probe import Trains, lagged_noise

_HIGHEST = 2.5  # V, with no v_max
_RAMPS = 6  # the vendor's first, and its five reversals
_CHECK_READS = 3  # a change must show in the median of these too
_QUIET_READS = 20
_NOISES = 4
_LONGEST = 10.0  # s of ramps on one cell; more is taken for a slip in a unit
_MOST_STEPS = 1000


class Converge(Piloted):
    """Ramp each cell to a resistance, reversing up to five times.

    It is the vendor's method, made by the host a pulse at a time. A ramp that does not move the cell goes no
    further than its neighbours needed. Ramps that could take more than 10 s in all are refused.
    """

    name = "converge"
    r_target: Ohms = param(5e3, "The resistance to reach.", gt=0)
    tolerance: Fraction = param(0.05, "How near is near enough.", gt=0, lt=1)
    v_max: Amplitude | None = param(
        None,
        "Last voltage of a ramp, and the first one's polarity; by default what the pilots allow, up to 2.5 V.",
    )
    v_start: Volts = param(0.5, "Magnitude of a ramp's first pulse.", gt=0)
    v_step: Volts = param(0.05, "Rise from one voltage to the next.", ge=0.001)
    width: Width = param(100e-6, "Length of the first pulse at each voltage.")
    width_max: Width | None = param(None, "At each voltage, the length doubles up to this.")
    gap: Seconds = param(0.0, "Wait between two pulses.", ge=0)
    count: int = param(1, "Pulses of each voltage and length.", ge=1, le=1000)
    astray: Fraction = param(
        0.05, "A ramp reverses once it has gone this far the wrong way, and past the noise.", gt=0
    )
    columns: ClassVar = {
        "outcome": Column("Whether it ended within the tolerance.", choices=("reached", "missed")),
        "resistance": Column("The median of the readings after its last pulse.", "Ω"),
        "error": Column("How far that is from the target.", "%"),
        "pulses": Column("Pulses that it took."),
        "v_highest": Column("The highest magnitude among them.", "V"),
    }

    @model_validator(mode="after")
    def _is_short(self) -> Self:
        check_rises(self.v_start, self._last)
        steps = (abs(self._last) - self.v_start) / self.v_step * self.count
        if self.width <= 0 or steps > _MOST_STEPS or self._ramp_time(Profile()) > _LONGEST:
            raise ValueError("its ramps could take more than 10 s; use fewer or shorter pulses")
        return self

    def trains(self) -> Trains:
        return Trains(max(self.width, self.width_max or 0))

    def wants_pilots(self, cells: Sequence[Cell]) -> bool:
        """Also for one cell: a ramp toward the end that it is already at would show nothing until it broke."""
        return True

    def choose_pilots(self, board: Board, flight: Flight) -> Mapping[Cell, float]:
        trains = self.trains()
        return flight.choose(
            lambda ohms: trains.r_short <= ohms < trains.r_open and not self._arrived(ohms)
        )

    def measure_among(self, board: Board, task: Task, neighbours: Neighbours) -> None:
        cell = task.cells[0]
        quiet = board.read_many([cell] * _QUIET_READS)
        logs = finite(logarithm(quiet))
        noise = lagged_noise(logs, _QUIET_READS // 2) if len(logs) > 1 else math.inf
        ohms = level(quiet[-_CHECK_READS:])
        sign = math.copysign(1, self._last)
        for _ in range(_RAMPS):
            if self._arrived(ohms):
                return
            ohms = self._ramp_once(
                board, cell, sign, ohms, max(self.astray, _NOISES * noise), neighbours.ceiling
            )
            sign = -sign

    def _ramp_once(
        self, board: Board, cell: Cell, sign: float, start: float, band: float, ceiling: float
    ) -> float:
        """Until it arrives, overshoots, goes the wrong way or runs out. Gives the resistance then."""

        def ends(ohms: float) -> bool:
            overshot = (ohms - self.r_target) * (start - self.r_target) < 0
            astray = abs(ohms - self.r_target) > abs(start - self.r_target) + start * band
            return self._arrived(ohms) or overshot or astray

        ohms = start
        for volts, width in self._ramp(sign, min(self.top(board), self.peak_voltage())).pulses():
            responds = self.v_max is not None and abs(change(start, ohms)) > band
            if abs(volts) > ceiling and not responds:
                break
            ohms = board.pulse(cell, volts, width)
            board.wait(self.gap)
            if ends(ohms):
                ohms = level(board.read_many([cell] * _CHECK_READS))
                if ends(ohms):
                    return ohms
        return level(board.read_many([cell] * _CHECK_READS))

    def _arrived(self, ohms: float) -> bool:
        return abs(ohms - self.r_target) <= self.r_target * self.tolerance

    def _ramp(self, sign: float, last: float) -> Ramp:
        first = min(self.v_start, last)
        return Ramp(
            sign * first,
            sign * last,
            self.width,
            self.v_step,
            self.width_max or 0,
            count=self.count,
        )

    @property
    def _last(self) -> float:
        return _HIGHEST if self.v_max is None else self.v_max

    def analyse(self, readings: Readings) -> Row:
        last_pulse = np.flatnonzero(readings.width).max(initial=0)
        ohms = level(readings.resistance[last_pulse:][-_CHECK_READS:])
        return {
            "outcome": "reached" if self._arrived(ohms) else "missed",
            "resistance": ohms,
            "error": float(change(self.r_target, ohms)),
            "pulses": (readings.width > 0).sum(),
            "v_highest": np.abs(readings.amplitude).max() or None,
        }

    def figure(self, outcome: Outcome) -> Figure:
        band = self.r_target * (1 - self.tolerance), self.r_target * (1 + self.tolerance)
        ohms, volts = super().figure(outcome)
        assert isinstance(ohms, Panel)
        return [replace(ohms, band=band), volts]

    def peak_voltage(self) -> float:
        return abs(self._last)

    def cost(self, profile: Profile) -> Cost:
        pulses = _RAMPS * len(self._ramp(1, self.peak_voltage()).pulses())
        checks = (pulses + _RAMPS) * _CHECK_READS + _QUIET_READS
        return Cost.of(profile, pulses, pulses + checks, self._ramp_time(profile))

    def _ramp_time(self, profile: Profile) -> float:
        pulses = self._ramp(1, self.peak_voltage()).pulses()
        return _RAMPS * sum(width + self.gap + profile.read_time for _, width in pulses)
