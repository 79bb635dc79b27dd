import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from drivers.board import Board, Cell
from drivers.profile import Profile
from drivers.settings import param
from drivers.units import Amplitude, Fraction, Ohms, Seconds, Volts, Width
from protocols.core.figure import RESISTANCE, VOLTAGE, Axis, Figure, Panel, Series, histogram
from protocols.core.protocol import Column, Cost, Outcome, Protocol, Row
from protocols.core.readings import Readings
from protocols.core.statistics import change, level, log_level, spread

SEARCH = 200  # the stage of all its readings, which other protocols leave free
HIGHEST_SEARCH = 4.5  # V
MOST_OVERDRIVE = 0.45  # V past a threshold that is safe
_PUSH, _PUSHES = 0.5, 10  # how far in ln R, and with how many pulses at most, a cell is moved off its end
BEHAVIOURS = ("non-volatile", "volatile", "no response", "open", "shorted")


class Switching(NamedTuple):
    volts: float  # the threshold, with its sign
    direction: int  # 1 if it raises the resistance


class Found(NamedTuple):
    behaviour: str
    switching: dict[int, Switching]  # by polarity


class Thresholds(Protocol):
    """Find the voltage at which each polarity starts to switch a cell, and whether the change lasts.

    Pulses of alternating polarity rise until one changes the cell. It is then moved a little further, so
    that the other polarity has room to act, and each polarity is searched again from the bottom.
    """

    name = "thresholds"
    v_max: Amplitude | None = param(None, "Highest magnitude; by default 4.5 V, or the limit if less.", gt=0)
    v_start: Volts = param(0.4, "Magnitude of the first pulse.", gt=0)
    growth: Fraction = param(0.03, "Rise from one pulse to the next.", ge=0.001, le=1)
    width: Width = param(100e-6, "Length of each pulse.")
    min_change: Fraction = param(0.015, "Least change that counts, however low the noise.", gt=0)
    rest: Seconds = param(1.0, "Wait in which a volatile cell comes a third of the way back.", gt=0)
    r_open: Ohms = param(10e6, "A cell that reads above this is open or unformed, and gets no pulse.", gt=0)
    r_short: Ohms = param(500.0, "A cell that reads below this is shorted, and gets no pulse.", ge=0)
    columns: ClassVar = {
        "behaviour": Column("What the cell is.", choices=BEHAVIOURS),
        "v_threshold_positive": Column("Midway between the last pulse that did nothing and the next.", "V"),
        "direction_positive": Column("What a positive pulse does to the resistance.", choices=("lowers", "raises")),
        "v_threshold_negative": Column("The same, for negative pulses.", "V"),
        "direction_negative": Column("What a negative pulse does.", choices=("lowers", "raises")),
    }

    def measure(self, board: Board, cell: Cell) -> None:
        self.search(board, cell)

    def search(self, board: Board, cell: Cell) -> Found:
        """Each pulse depends on the readings before it, so what was found is kept as notes."""
        board.mark(SEARCH)
        ohms = np.array([board.read(cell) for _ in range(12)])
        if self.r_short <= level(ohms) <= self.r_open:
            least = max(self.min_change, 4 * spread(change(ohms[:-1], ohms[1:])) / math.sqrt(2))
            found = self._both_polarities(board, cell, least)
            ohms = np.array([board.read(cell) for _ in range(3)])  # a breakdown is no threshold
        if not self.r_short <= level(ohms) <= self.r_open:
            found = Found("shorted" if level(ohms) < self.r_short else "open", {})
        board.keep(behaviour=found.behaviour, switching=np.reshape(list(found.switching.values()), (-1, 2)))
        return found

    def _both_polarities(self, board: Board, cell: Cell, least: float) -> Found:
        highest = min(self.v_max or HIGHEST_SEARCH, board.limits.voltage)
        if not (first := self._ramp(board, cell, (-1, 1), highest, least)):
            return Found("no response", {})
        sign = int(math.copysign(1, first.volts))
        start, pushed = self._push(board, cell, first, highest)
        board.wait(self.rest)
        if (pushed - log_level(board, cell)) * first.direction > max(abs(pushed - start) / 3, least):
            return Found("volatile", {sign: first})  # its relaxation would pass for the other polarity's doing
        # A cell that has switched at one voltage is not driven far beyond it, in search of the other.
        highest = min(highest, abs(first.volts) + 1.4, max(3.0, 1.45 * abs(first.volts)))
        if not (second := self._ramp(board, cell, (-sign,), highest, least)):
            return Found("non-volatile", {sign: first})
        self._push(board, cell, second, highest)
        first = self._ramp(board, cell, (sign,), abs(first.volts), least) or first  # it may have been at its end
        return Found("non-volatile", {sign: first, -sign: second})

    def _ramp(self, board: Board, cell: Cell, signs: Sequence[int], highest: float, least: float) -> Switching | None:
        before = log_level(board, cell)
        for volts in self._amplitudes(highest):
            for sign in signs:
                board.pulse(cell, sign * volts, self.width)
                after = log_level(board, cell, 2)
                if abs(after - before) > least and abs((after := log_level(board, cell)) - before) > least:
                    return Switching(sign * volts / (1 + self.growth / 2), 1 if after > before else -1)
                before = after
        return None

    def _push(self, board: Board, cell: Cell, switching: Switching, highest: float) -> tuple[float, float]:
        start = now = log_level(board, cell)
        volts = math.copysign(min(1.15 * abs(switching.volts), highest), switching.volts)
        for _ in range(_PUSHES):
            board.pulse(cell, volts, self.width)
            if not abs((now := log_level(board, cell, 2)) - start) < _PUSH:
                break
        return start, now

    def _amplitudes(self, highest: float) -> list[float]:
        count = math.floor(math.log(highest / self.v_start) / math.log1p(self.growth)) + 1
        return [min(round(self.v_start * (1 + self.growth) ** n, 4), highest) for n in range(count)]

    def analyse(self, readings: Readings) -> Row:
        row: Row = {"behaviour": readings.notes["behaviour"]}
        for volts, direction in readings.notes["switching"]:
            side = "positive" if volts > 0 else "negative"
            row |= {
                f"v_threshold_{side}": round(volts, 3),
                f"direction_{side}": "raises" if direction > 0 else "lowers",
            }
        return row

    def figure(self, outcome: Outcome) -> Figure:
        found = np.r_[outcome.column("v_threshold_negative"), outcome.column("v_threshold_positive")]
        paths = [Series(p.amplitude[p.width > 0], p.resistance[p.width > 0], p.label, "points") for p in outcome.parts]
        return [histogram(found, Axis("Threshold", "V")), Panel(VOLTAGE, RESISTANCE, paths)]

    def peak_voltage(self) -> float:
        return self.v_max or HIGHEST_SEARCH

    def cost(self, profile: Profile) -> Cost:
        pulses = 4 * len(self._amplitudes(self.peak_voltage())) + 2 * _PUSHES
        return Cost.of(profile, pulses, 3 * pulses + 60, self.rest)
