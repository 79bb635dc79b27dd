import math
from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from protocols.core import (
    CHANGE,
    VOLTAGE,
    Amplitude,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Floats,
    Fraction,
    Ohms,
    Outcome,
    Panel,
    Profile,
    Readings,
    Row,
    Seconds,
    Series,
    Task,
    Volts,
    Width,
    change,
    check_rises,
    finite,
    logarithm,
    mean,
    median,
    param,
    steps,
)
from protocols.probing import search
from protocols.probing.neighbours import Neighbours
from protocols.probing.piloted import Piloted
from protocols.probing.pilots import Flight
from protocols.probing.probe import Trains, lagged_noise

RAMPS, QUIET = range(2)  # the stages beside the search's; QUIET readings show the noise
_QUIET_TRAINS = 4  # the cell is watched unpulsed for as long as this many trains take
_NOISES = 4


class Level(NamedTuple):
    volts: float  # of the train before it
    ohms: float


class SwitchSearch(Piloted):
    """Raise trains of alternating polarity until a cell switches, and then switch it back and forth.

    It is the vendor's search, made by the host a pulse at a time. Only a cell that has shown that it switches
    gets it, and no further than its neighbours needed. `thresholds` measures the same more finely.
    """

    name = "switch-search"
    takes_imports = True
    method: Literal["slow", "fast"] = param(
        "slow", "fast starts each ramp just under the voltage that last worked."
    )
    v_max: Amplitude = param(3.0, "Highest magnitude.", gt=0)
    v_start: Volts = param(0.5, "Magnitude of the first train.", gt=0)
    v_step: Volts = param(0.2, "Rise from one train to the next.", ge=0.01)
    width: Width = param(100e-6, "Length of each pulse.")
    gap: Seconds = param(0.0, "Wait between two pulses.", ge=0, le=1)
    count: int = param(10, "Pulses in a train.", ge=1, le=100)
    reads: int = param(5, "Readings after a train.", ge=1, le=100)
    cycles: int = param(5, "Switchings after the first.", ge=1)
    tolerance: Fraction = param(
        0.1, "The change that counts as a switching, if the noise is less.", ge=0.01, le=1
    )
    r_open: Ohms = param(1e6, "A cell that reads above this gets no pulse.", gt=0)
    columns: ClassVar = {
        "v_set": Column(
            "Median amplitude of the trains that lowered the resistance by the tolerance.", "V"
        ),
        "v_reset": Column("The same for those that raised it.", "V"),
        "switchings": Column("Times that it left its band; 0 unless it did so both ways."),
    }

    @model_validator(mode="after")
    def _rises(self) -> Self:
        check_rises(self.v_start, self.v_max)
        return self

    def trains(self) -> Trains:
        return Trains(self.width)

    def choose_pilots(self, board: Board, flight: Flight) -> Mapping[Cell, float]:
        return flight.choose(lambda ohms: self.trains().r_short <= ohms <= self.r_open)

    def measure_among(self, board: Board, task: Task, neighbours: Neighbours) -> None:
        cell = task.cells[0]
        board.mark(search.STAGE)
        if not board.read(cell) <= self.r_open:
            return
        finding = self.find(board, cell, neighbours)
        if not finding.switches:
            return
        board.mark(QUIET)
        band = self._band(board.read_many([cell] * _QUIET_TRAINS * (self.count + self.reads)))
        board.mark(RAMPS)
        top = min(self.v_max, max(neighbours.ceiling, *finding.volts.values()))
        start = mean(board.read_many([cell] * self.reads))
        both = [sign * volts for volts in self._ladder(self.v_start, top) for sign in (1, -1)]
        switched = self._climb(board, cell, both, start, band)
        worked: dict[float, float] = {}  # by polarity
        for _ in range(self.cycles):
            if not switched:
                return
            sign = math.copysign(1, switched.volts)
            worked[sign] = abs(switched.volts)
            first = self.v_start
            if self.method == "fast":
                first = max(worked.get(-sign, 0) - self.v_step, self.v_start)
            ramp = [-sign * volts for volts in self._ladder(first, top)]
            switched = self._climb(board, cell, ramp, switched.ohms, band)

    def _ladder(self, first: float, top: float) -> list[float]:
        """A top that the neighbours have set is its last rung, since a whole step may not fit below it."""
        rungs = steps(min(first, top), self.v_step, top)
        if rungs[-1] < top < self.v_max:
            rungs.append(top)
        return rungs

    def _climb(
        self, board: Board, cell: Cell, ramp: Sequence[float], start: float, band: float
    ) -> Level | None:
        """Until the cell leaves the band around `start`."""
        for volts in ramp:
            for _ in range(self.count):
                board.pulse(cell, volts, self.width)
                board.wait(self.gap)
            ohms = mean(board.read_many([cell] * self.reads))
            if abs(change(start, ohms)) > band:
                return Level(volts, ohms)
        return None

    def _band(self, quiet: Floats) -> float:
        logs = finite(logarithm(quiet))
        if len(logs) < 2:  # as in an imported log
            return self.tolerance
        return max(self.tolerance, _NOISES * lagged_noise(logs, self.count + self.reads))

    def analyse(self, readings: Readings) -> Row:
        band = self._band(readings.where(stage=QUIET).resistance)
        volts, levels = _trains(readings.where(stage=RAMPS))
        sets: list[float] = []
        resets: list[float] = []
        start = levels[0]
        for amplitude, level in zip(volts, levels[1:], strict=True):
            if abs(change(start, level)) > band:
                found = sets if level < start else resets
                found.append(amplitude)
                start = level
        if not (sets and resets):  # a change that is never undone may be a drift, or a breakdown
            return {"switchings": 0}
        return {
            "v_set": median(sets),
            "v_reset": median(resets),
            "switchings": len(sets) + len(resets),
        }

    def figure(self, outcome: Outcome) -> Figure:
        trains = [(part.label, *_trains(part.where(stage=RAMPS))) for part in outcome.parts]
        series = [
            Series(volts, 100 * change(levels[:-1], levels[1:]), label, "points")
            for label, volts, levels in trains
        ]
        return [*super().figure(outcome), Panel(VOLTAGE, CHANGE, series, "Each train")]

    def cost(self, profile: Profile) -> Cost:
        trains = (len(steps(self.v_start, self.v_step, self.v_max)) + 1) * (self.cycles + 2)
        readings = (trains + _QUIET_TRAINS + 1) * (self.count + self.reads)
        own = Cost.of(
            profile, trains * self.count, readings, trains * self.count * (self.width + self.gap)
        )
        return own.plus(self.finding_cost(profile))


def _trains(readings: Readings) -> tuple[list[float], list[float]]:
    """Each train's amplitude; and the level before the first, and after each."""
    pulsed, ohms = readings.width > 0, readings.resistance
    blocks = np.split(np.arange(len(readings)), np.flatnonzero(np.diff(pulsed)) + 1)
    rests = [block for block in blocks if len(block) and not pulsed[block[0]]]
    return [readings.amplitude[block[0] - 1] for block in rests[1:]], [
        mean(ohms[block]) for block in rests
    ] or [np.nan]
