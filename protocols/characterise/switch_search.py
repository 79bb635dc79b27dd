from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from drivers.board import Board, Cell
from drivers.profile import Profile
from drivers.requests import Search, steps
from drivers.settings import param
from drivers.units import Amplitude, Fraction, Ohms, Seconds, Volts, Width
from protocols.core.figure import CHANGE, VOLTAGE, Figure, Panel, Series
from protocols.core.protocol import Column, Cost, Outcome, Protocol, Row, check_rises
from protocols.core.readings import Readings
from protocols.core.statistics import change, mean, median


class SwitchSearch(Protocol):
    """Let the board raise trains of alternating polarity until a cell switches, and then switch it back and forth.

    Each switching is a job of its own, of up to about a second. `thresholds` does a like search more gently.
    """

    name = "switch-search"
    takes_imports = True
    method: Literal["slow", "fast"] = param("slow", "fast starts each ramp just under the voltage that last worked.")
    v_max: Amplitude = param(3.0, "Highest magnitude.", gt=0)
    v_start: Volts = param(0.5, "Magnitude of the first train.", gt=0)
    v_step: Volts = param(0.2, "Rise from one train to the next.", ge=0.01)
    width: Width = param(100e-6, "Length of each pulse.")
    gap: Seconds = param(0.0, "Wait between two pulses.", ge=0, le=1)
    count: int = param(10, "Pulses in a train.", ge=1, le=100)
    reads: int = param(5, "Readings after a train.", ge=1, le=100)
    cycles: int = param(5, "Switchings after the first.", ge=1)
    tolerance: Fraction = param(0.1, "The change that counts as a switching, in whole percent.", ge=0.01, le=1)
    r_open: Ohms = param(1e6, "A cell that reads above this gets no pulse.", gt=0)
    columns: ClassVar = {
        "v_set": Column("Median amplitude of the trains that lowered the resistance by the tolerance.", "V"),
        "v_reset": Column("The same for those that raised it.", "V"),
        "switchings": Column("Times that it left its band."),
    }

    @model_validator(mode="after")
    def _rises(self) -> Self:
        check_rises(self.v_start, self.v_max)
        return self

    def measure(self, board: Board, cell: Cell) -> None:
        search = Search(self.v_start, self.v_max, self.width, self.v_step, self.gap, self.reads, self.count)
        search = replace(search, tolerance=self.tolerance, r_highest=self.r_open, fast=self.method == "fast")
        worked: dict[int, float] = {}
        for _ in range(self.cycles):
            pulses = [pulse.amplitude for pulse in board.search(cell, search) if pulse.width]
            if not pulses or abs(pulses[-1]) > self.v_max - self.v_step:  # it may have run out, and not switched
                return
            sign = 1 if pulses[-1] > 0 else -1
            worked[sign] = abs(pulses[-1])
            first = max(worked.get(-sign, 0) - self.v_step, self.v_start) if search.fast else self.v_start
            search = replace(search, polarity=-sign, first=first)

    def analyse(self, readings: Readings) -> Row:
        volts, levels = _trains(readings)
        found: dict[bool, list[float]] = {True: [], False: []}
        start = levels[0]
        for amplitude, level in zip(volts, levels[1:], strict=True):
            if abs(change(start, level)) > self.tolerance:
                found[level < start].append(amplitude)
                start = level
        return {
            "v_set": median(found[True]),
            "v_reset": median(found[False]),
            "switchings": sum(map(len, found.values())),
        }

    def figure(self, outcome: Outcome) -> Figure:
        trains = [(part.label, *_trains(part)) for part in outcome.parts]
        series = [
            Series(volts, 100 * change(levels[:-1], levels[1:]), label, "points") for label, volts, levels in trains
        ]
        return [*super().figure(outcome), Panel(VOLTAGE, CHANGE, series, "Each train")]

    def cost(self, profile: Profile) -> Cost:
        trains = len(steps(self.v_start, self.v_step, self.v_max)) * (self.cycles + 2)
        readings = trains * (self.count + self.reads) + self.cycles * self.reads
        return Cost.of(profile, trains * self.count, readings, trains * self.count * (self.width + self.gap))


def _trains(readings: Readings) -> tuple[list[float], list[float]]:
    """Each train's amplitude; and the level before the first, and after each."""
    pulsed, ohms = readings.width > 0, readings.resistance
    blocks = np.split(np.arange(len(readings)), np.flatnonzero(np.diff(pulsed)) + 1)
    rests = [block for block in blocks if len(block) and not pulsed[block[0]]]
    return [readings.amplitude[block[0] - 1] for block in rests[1:]], [mean(ohms[block]) for block in rests] or [np.nan]
