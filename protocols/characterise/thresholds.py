import math
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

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
    histogram,
    median,
    param,
    show,
)
from protocols.probing import onsets, search
from protocols.probing.neighbours import REST, Neighbours
from protocols.probing.onsets import PAST_WORKING, Climber, Found, Switching
from protocols.probing.piloted import Piloted
from protocols.probing.probe import R_OPEN, R_SHORT, Probe, Trains, reading_gently
from protocols.probing.search import HIGHEST, Ladder, Search

BEHAVIOURS = ("non-volatile", "volatile", "no response", "open", "shorted", "one-way")


class Thresholds(Piloted):
    """Find the voltage at which each polarity starts to switch a cell, and whether the change lasts.

    Trains of alternating polarity rise until they swing the cell back and forth. Each polarity then climbs from
    below three times, with room to act, and the median is its threshold.
    """

    name = "thresholds"
    v_max: Amplitude | None = param(
        None, "Highest magnitude; by default 4.5 V, or the limit if less.", gt=0
    )
    v_start: Volts = param(0.4, "Magnitude of the first pulse.", gt=0)
    growth: Fraction = param(0.03, "Rise from one train to the next.", ge=0.001, le=1)
    width: Width = param(100e-6, "Length of each pulse.")
    count: int = param(8, "Pulses in a train.", ge=1, le=100)
    v_read: Volts | None = param(None, "Read voltage; by default 0.2 V, or the bench's if less.")
    min_change: Fraction = param(0.015, "Least change that counts, however low the noise.", gt=0)
    rest: Seconds = param(
        REST, "Longest wait for a volatile cell to come a quarter of the way back.", gt=0
    )
    r_open: Ohms = param(
        R_OPEN, "A cell that reads above this is open or unformed, and gets no pulse.", gt=0
    )
    r_short: Ohms = param(
        R_SHORT, "A cell that reads below this is shorted, and gets no pulse.", ge=0
    )
    columns: ClassVar = {
        "behaviour": Column(
            "What the cell is. one-way: it changed once, and nothing undid that.",
            choices=BEHAVIOURS,
        ),
        "v_threshold_positive": Column(
            "Midway between the last train that did nothing and the next.", "V"
        ),
        "direction_positive": Column(
            "What a positive pulse does to the resistance.", choices=("lowers", "raises")
        ),
        "v_threshold_negative": Column("The same, for negative pulses.", "V"),
        "direction_negative": Column("What a negative pulse does.", choices=("lowers", "raises")),
        "noise": Column("Of one read, before the first pulse.", "%"),
        "v_highest": Column("The highest magnitude that the cell was given.", "V"),
    }

    def trains(self) -> Trains:
        return Trains(self.width, self.count, r_short=self.r_short, r_open=self.r_open)

    def measure_among(self, board: Board, task: Task, neighbours: Neighbours) -> None:
        self.search(board, task.cells[0], neighbours)

    def search(self, board: Board, cell: Cell, neighbours: Neighbours) -> Found:
        """Each pulse depends on the readings before it, so what was found is kept as notes."""
        board.mark(search.STAGE)
        with reading_gently(board, self.v_read):
            found = self._find(
                Probe(board, cell, self.trains()),
                self._ladder(neighbours, self.top(board)),
                neighbours,
            )
        switching = np.reshape(list(found.switching.values()), (-1, 2))
        board.keep(behaviour=found.behaviour, switching=switching, read_noise=found.noise)
        return found

    def _ladder(self, neighbours: Neighbours, top: float) -> Ladder:
        return neighbours.ladder(top, self.growth, self.min_change, self.v_start, self.rest)

    def _find(self, probe: Probe, ladder: Ladder, neighbours: Neighbours) -> Found:
        if probe.open:
            return Found("open")
        origin = probe.level
        noise = probe.read_noise
        finding = Search(probe, ladder).run()
        neighbours.add(finding)
        switching = {
            sign: Switching(sign * volts, finding.directions[sign])
            for sign, volts in finding.onsets.items()
        }
        if finding.switches:
            own = min(
                PAST_WORKING * max(finding.onsets.values()), ladder.reserve
            )  # it may lie just under the top
            ladder = replace(ladder, top=max(ladder.top, own, *finding.volts.values()))
            switching = Climber(probe, finding, ladder, self.v_start, origin).thresholds()
        if probe.shorted:  # a breakdown is no threshold
            return Found("shorted")
        return Found(finding.behaviour, switching, ladder.top, noise)

    def analyse(self, readings: Readings) -> Row:
        row: Row = {
            "behaviour": readings.notes["behaviour"],
            "noise": readings.notes.get("read_noise"),
            "v_highest": np.abs(readings.amplitude).max() or None,
        }
        for volts, direction in readings.notes["switching"]:
            side = "positive" if volts > 0 else "negative"
            row[f"v_threshold_{side}"] = round(volts, 3)
            row[f"direction_{side}"] = "raises" if direction > 0 else "lowers"
        return row

    def figure(self, outcome: Outcome) -> Figure:
        found = np.r_[
            outcome.column("v_threshold_negative"), outcome.column("v_threshold_positive")
        ]
        paths = [
            Series(p.amplitude[p.width > 0], p.resistance[p.width > 0], p.label, "points")
            for p in outcome.parts
        ]
        return [histogram(found, Axis("Threshold", "V")), Panel(VOLTAGE, RESISTANCE, paths)]

    def summarise(self, rows: Sequence[Row]) -> str:
        return "; ".join(filter(None, [self.count_labels(rows), threshold_text(rows)]))

    def peak_voltage(self) -> float:
        return self.v_max or HIGHEST

    def cost(self, profile: Profile) -> Cost:
        ladder = self._ladder(Neighbours(), self.peak_voltage())
        return ladder.cost(profile, self.trains()).plus(onsets.cost(profile, self.trains(), ladder))


def threshold_text(rows: Sequence[Row]) -> str:
    medians = [
        median(Outcome(rows, []).column(f"v_threshold_{side}")) for side in ("positive", "negative")
    ]
    known = [show(volts, "V", 3) for volts in medians if not math.isnan(volts)]
    return f"median threshold {' and '.join(known)}" if known else ""
