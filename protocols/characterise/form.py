import math
from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from protocols.core import (
    RESISTANCE,
    VOLTAGE,
    Amplitude,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    InputError,
    Limits,
    Needs,
    Ohms,
    Outcome,
    Panel,
    Profile,
    Ramp,
    Readings,
    Row,
    Series,
    Task,
    Volts,
    Width,
    histogram,
    param,
    show,
    steps,
)
from protocols.probing import pilots, search
from protocols.probing.neighbours import Neighbours, ceiling_above
from protocols.probing.piloted import Piloted
from protocols.probing.pilots import PILOTS, Flight
from protocols.probing.probe import R_OPEN, R_SHORT, Probe, Trains, reading_gently
from protocols.probing.search import HIGHEST, Finding, Search

OUTCOMES = ("formed", "already formed", "not formed", "shorted")
RAMP, WORKS = range(
    2
)  # the stages beside the search's; WORKS is one reading of a cell that needs no forming
_LAST = 8.0  # V; TiOx cells form at 6 to 8 V
_FIRST = 0.5  # V; cells that switch at that voltage form at little more
_PUBLISHED_FIRST = 3.0  # V
_TARGET = 1e6  # Ω
_FALL = (
    4  # forming lowers the resistance by more than this factor, also where it ends above the target
)
_ALIKE = 2  # a cell that reads within this factor of its working neighbours is formed, as they are
_BELOW_PILOTS = 0.6  # of their median forming voltage: where the other cells start
_SPARED = 1.15  # times their threshold is the most that half-selected cells get: it may switch them, and breaks none


class Form(Piloted):
    """Electroform each cell with a rising ramp of pulses, through a series resistor.

    The ramp stops at the first reading under the target. A cell that starts under it gets no pulse, and one of
    1 to 10 MΩ is first tried gently, since it may already work. After Gupta (2018), sections 3.4 and 5.2.
    """

    name = "form"
    v_max: Amplitude | None = param(
        None,
        "Last voltage, whose sign is the polarity; by default not far past what formed the pilots, up to 8 V.",
    )
    v_start: Volts | None = param(
        None, "Magnitude of the first pulse; by default 0.5 V, or below the pilots'.", gt=0
    )
    v_step: Volts = param(0.25, "Rise from one pulse to the next.", ge=0.001)
    width: Width = param(100e-6, "Length of each pulse.")
    count: int = param(1, "Pulses at each voltage.", ge=1, le=1000)
    series_resistor: Ohms = param(100e3, "1 kΩ, 10 kΩ, 100 kΩ, 1 MΩ, or 0 for none.")
    r_target: Ohms | None = param(
        None,
        "A cell is formed once it reads below this; by default 1 MΩ, or a fourfold fall to under 10 MΩ.",
        gt=0,
    )
    r_short: Ohms = param(R_SHORT, "A cell that reads below this is shorted.", ge=0)
    spare_neighbours: bool = param(
        False,
        "First find what switches the cells that are formed, and keep half-selected cells from far beyond it.",
    )
    analysis_only = ("r_short",)
    columns: ClassVar = {
        "outcome": Column("What came of it.", choices=OUTCOMES, good=OUTCOMES[:2]),
        "v_form": Column("The pulse after which it read below the target.", "V"),
        "r_initial": Column("The reading before the ramp.", "Ω"),
        "resistance": Column("The last reading.", "Ω"),
        "v_highest": Column("Of a cell that was not formed: where its ramp ended.", "V"),
    }

    @model_validator(mode="after")
    def _has_polarity(self) -> Self:
        if self.v_max == 0:
            raise ValueError("v_max is 0 V, which can form nothing")
        return self

    def board_needs(self) -> Needs:
        return Needs(series_resistor=self.series_resistor)

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        last = min(self.peak_voltage(), limits.voltage)
        if self.v_start not in (None, _PUBLISHED_FIRST) and last < (
            self.v_start or 0
        ):  # that one gives way
            raise InputError(
                f"v_max is {show(self.v_max or last, 'V')}, which is less than v_start, {self.v_start:g} V"
            )
        if last < min(self.v_step, self.v_start or _PUBLISHED_FIRST):
            raise InputError(
                f"v_max is {show(self.v_max or last, 'V')}, which is less than v_step, {self.v_step:g} V"
            )

    # The pilots

    def trains(self) -> Trains:
        return Trains(self.width, series=self.series_resistor, r_short=self.r_short)

    def fly_pilots(self, board: Board, cells: Sequence[Cell], earlier: Mapping[str, Any]) -> None:
        flight = Flight(board, cells, earlier)
        shown = Neighbours(self.headroom, earlier)
        self._try_conducting_pilots(board, flight, shown)
        if self.v_max is None:
            board.mark(RAMP)
            unformed = flight.choose(lambda ohms: not self._is_formed_already(ohms, shown.notes))
            self._form_together(board, unformed, self._last(board, shown), earlier)

    def _try_conducting_pilots(self, board: Board, flight: Flight, shown: Neighbours) -> None:
        board.mark(search.STAGE)
        probes = []
        chosen = flight.choose(
            lambda ohms: self._may_work(ohms) or (self.spare_neighbours and self._conducts(ohms))
        )
        with reading_gently(board):
            for cell, ohms in chosen.items():
                trains = (
                    self.trains()
                    if self._may_work(ohms)
                    else Trains(self.width, r_short=self.r_short)
                )
                probes.append(Probe(board, cell, trains))
            searches = pilots.searches_of(probes, min(self.top(board), HIGHEST))
            pilots.rise_together(board, searches, shown)
            states = [
                _high_state(each.probe, each.finding)
                for each in searches
                if each.finding and each.finding.switches
            ]
        shown.notes = {"r_working": max([*states, shown.notes.get("r_working", 0.0)])}
        board.keep(**shown.notes)

    def _form_together(
        self, board: Board, start: Mapping[Cell, float], last: float, earlier: Mapping[str, Any]
    ) -> None:
        """So an open cell is not taken to the end of the ramp, half of which its neighbours would feel."""
        formed = [
            tuple(row) for row in earlier.get("formed", ())
        ]  # word, bit, volts, resistance before
        rising = dict(start)
        for volts in self._ramp(self.v_start or _FIRST, last):
            if abs(volts) > ceiling_above([abs(row[2]) for row in formed], self.headroom):
                break
            for cell, ohms in list(rising.items()):
                if self._pulse_forms(board, cell, volts, ohms):
                    del rising[cell]
                    formed.append((*cell, volts, ohms))
                    board.keep(formed=formed)

    # Each cell

    def measure_among(self, board: Board, task: Task, neighbours: Neighbours) -> None:
        cell = task.cells[0]
        formed = {
            Cell(int(word), int(bit)): rest
            for word, bit, *rest in neighbours.notes.get("formed", ())
        }
        ohms = board.read(cell)
        if math.isnan(ohms):  # a formed cell would never read so, unless the reading was spoilt
            ohms = board.read(cell)
        if cell in formed:
            board.keep(v_form=formed[cell][0], r_initial=formed[cell][1])
            return
        if ohms < self._target:
            return
        if self._is_formed_already(ohms, neighbours.notes) or self._works(
            board, cell, ohms, neighbours
        ):
            board.mark(WORKS)
            board.read(cell)
            return
        board.mark(RAMP)
        onsets = [abs(volts) for volts, _ in formed.values()]
        first = self.v_start or _FIRST
        if onsets and not self.v_start:
            first += max((_BELOW_PILOTS * median(onsets) - first) // self.v_step, 0) * self.v_step
        last = min(self._last(board, neighbours), ceiling_above(onsets, self.headroom))
        for volts in self._ramp(first, last):
            if self._pulse_forms(board, cell, volts, ohms):
                return

    def _works(self, board: Board, cell: Cell, ohms: float, neighbours: Neighbours) -> bool:
        if not self._may_work(ohms):
            return False
        board.mark(search.STAGE)
        with reading_gently(board):
            probe = Probe(board, cell, self.trains())
            finding = Search(probe, neighbours.ladder(min(self.top(board), HIGHEST))).run()
            if finding.switches:
                _high_state(probe, finding)
        neighbours.add(finding)
        return finding.switches or self._has_formed(ohms, board.read(cell))

    def _pulse_forms(self, board: Board, cell: Cell, volts: float, start: float) -> bool:
        """One pulse a job, so that Stop can come between any two."""
        ohms = board.ramp(
            cell,
            Ramp(volts, volts, self.width, stop_below=self._target, series=self.series_resistor),
        )[-1]
        if math.isnan(ohms) or (
            ohms >= self._target and self._has_formed(start, ohms)
        ):  # a second reading must agree
            ohms = board.read(cell)
        return self._has_formed(start, ohms)

    def _has_formed(self, start: float, ohms: float) -> bool:
        fell = self.r_target is None and ohms < R_OPEN and not start < _FALL * ohms
        return bool(ohms < self._target or fell)

    def _conducts(self, ohms: float) -> bool:
        return self.r_short <= ohms < R_OPEN

    def _may_work(self, ohms: float) -> bool:
        return max(self._target, _TARGET) <= ohms < R_OPEN

    def _is_formed_already(self, ohms: float, notes: Mapping[str, Any]) -> bool:
        return ohms < self._target or (
            self._may_work(ohms) and ohms < _ALIKE * notes.get("r_working", 0.0)
        )

    def _last(self, board: Board, neighbours: Neighbours) -> float:
        if self.spare_neighbours:
            return min(self.top(board), _SPARED * neighbours.typical / board.profile.half_selected)
        return self.top(board)

    def _ramp(self, first: float, last: float) -> list[float]:
        voltages = steps(min(first, last), self.v_step, math.copysign(last, self.v_max or 1))
        return [volts for volts in voltages for _ in range(self.count)]

    @property
    def _target(self) -> float:
        return self.r_target or _TARGET

    # The results

    def analyse(self, readings: Readings) -> Row:
        start = readings.notes.get("r_initial", readings.resistance[0])
        end = readings.resistance[-1]
        pulsed = Readings(readings.records[readings.amplitude != 0])
        row: Row = {"outcome": "already formed", "r_initial": start, "resistance": end}
        if "v_form" in readings.notes:  # as a pilot
            row |= {"outcome": "formed", "v_form": readings.notes["v_form"]}
        elif len(readings.where(stage=WORKS)):
            if _FALL * end < start:  # the search itself formed it
                row |= {"outcome": "formed", "v_form": _first_below(pulsed, start / _FALL)}
        elif not self._has_formed(start, end):
            row |= {
                "outcome": "not formed",
                "v_highest": pulsed.amplitude[-1] if len(pulsed) else None,
            }
        elif len(pulsed):
            row |= {"outcome": "formed", "v_form": pulsed.amplitude[-1]}
        if end < self.r_short:
            row["outcome"] = "shorted"
        return row

    def figure(self, outcome: Outcome) -> Figure:
        ramps = [
            Series(p.amplitude[p.width > 0], p.resistance[p.width > 0], p.label)
            for p in outcome.parts
        ]
        return [
            histogram(outcome.column("v_form"), Axis("Forming voltage", "V")),
            Panel(VOLTAGE, RESISTANCE, ramps),
        ]

    def what_to_change(self) -> str:
        return "use a larger series_resistor, a smaller v_step or a shorter width"

    def peak_voltage(self) -> float:
        return abs(self.v_max or _LAST)

    def cost(self, profile: Profile) -> Cost:
        """The gentle try is left out: a cell that gets it in full is rare, and then mostly gets no ramp."""
        pulses = len(self._ramp(self.v_start or _FIRST, self.peak_voltage()))
        return Cost.of(profile, pulses, 3 + 3 * pulses, pulses * self.width)

    def pilots_cost(self, profile: Profile, cells: Sequence[Cell]) -> Cost:
        return pilots.cost(profile, len(cells), self.trains(), HIGHEST).plus(
            self.cost(profile), min(len(cells), PILOTS)
        )


def _high_state(probe: Probe, finding: Finding) -> float:
    """Take a working cell to its high state, and give that resistance."""
    for sign, direction in finding.directions.items():
        if direction > 0:
            probe.train(sign * finding.volts[sign])
    return math.exp(probe.read())


def _first_below(pulsed: Readings, ohms: float) -> float | None:
    below = np.flatnonzero(pulsed.resistance < ohms)
    return float(pulsed.amplitude[below[0]]) if len(below) else None
