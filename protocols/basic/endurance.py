"""endurance: how many cycles a cell's window lasts."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from protocols.characterise.own_voltages import (
    CYCLING,
    USED,
    CycleVoltages,
    TwoVoltages,
    negative_voltage,
    positive_voltage,
    voltages_used,
)
from protocols.characterise.thresholds import Thresholds
from protocols.core import (
    BULK,
    RESISTANCE,
    SWITCHING,
    AmplitudeOrAuto,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Cutoff,
    Figure,
    Floats,
    Listing,
    Needs,
    Number,
    Outcome,
    Panel,
    Profile,
    Readings,
    Row,
    Series,
    Train,
    Width,
    breaker_off,
    change,
    median,
    param,
)
from protocols.probing import search

_ANALYSED = 20_000  # cycles, at most; fewer if a train has several pulses
_LASTING = 5  # cycles for which the window must stay shut to count as a failure


class States(NamedTuple):
    """The last reading of each whole cycle's two trains."""

    after_positive: Floats
    after_negative: Floats

    @classmethod
    def of(cls, readings: Readings) -> "States":
        readings = readings.without(search.STAGE)
        positive = readings.amplitude > 0
        ends_a_train = np.ones(len(readings), bool)
        ends_a_train[:-1] = positive[1:] != positive[:-1]
        after_positive = readings.resistance[ends_a_train & positive]
        after_negative = readings.resistance[ends_a_train & ~positive]
        whole = min(len(after_positive), len(after_negative))
        return cls(after_positive[:whole], after_negative[:whole])

    @property
    def cycles(self) -> int:
        return len(self.after_positive)

    @property
    def windows(self) -> Floats:
        """The higher state over the lower, in each cycle. NaN where either is no resistance."""
        log_ratios = np.log1p(change(self.after_positive, self.after_negative))
        return np.exp(np.abs(log_ratios))


class Endurance(TwoVoltages):
    """Switch each cell back and forth, and follow its window.

    A cycle is a train of positive pulses and a train of negative ones, with a read after every
    pulse. The window is the ratio between the last readings of the two trains. Every reading is
    stored; of more than 20,000 cycles, that many evenly spaced ones are analysed, so that memory
    stays bounded.
    """

    name = "endurance"
    listing = Listing(
        "Measure endurance", SWITCHING, main=("v_positive", "v_negative", "cycles", "width")
    )
    cycles: int = param(100, "Cycles for each cell.", ge=1)
    v_positive: AmplitudeOrAuto = positive_voltage("Amplitude of the positive pulses")
    v_negative: AmplitudeOrAuto = negative_voltage("Amplitude of the negative pulses")
    width: Width = param(100e-6, "Length of each pulse.")
    width_negative: Width | None = param(None, "Length of the negative pulses, if it differs.")
    count: int = param(1, "Pulses in each train.", ge=1, le=1000)
    cutoff_positive: Cutoff = param(0.0, "Current at which a positive pulse ends; 0 for none.")
    cutoff_negative: Cutoff = param(0.0, "Current at which a negative pulse ends; 0 for none.")
    min_window: Number = param(
        1.1, "The cell has failed once its window stays below this ratio.", gt=1
    )
    breaker: bool = breaker_off()
    takes_imports = True
    pulses_unread = True
    analysis_only = ("min_window",)
    columns: ClassVar = {
        "r_positive": Column("Median resistance after the positive trains.", "Ω"),
        "r_negative": Column("Median resistance after the negative trains.", "Ω"),
        "on_off_ratio": Column("Median window."),
        "cycles_done": Column("Whole cycles applied."),
        "failed_at": Column(
            f"First of {_LASTING} cycles in a row with the window shut; empty if none."
        ),
        **USED,
    }

    def board_needs(self) -> Needs:
        return Needs(cutoff=self._has_cutoff)

    @property
    def _has_cutoff(self) -> bool:
        return bool(self.cutoff_positive or self.cutoff_negative)

    @property
    def _negative_width(self) -> float:
        return self.width_negative or self.width

    @property
    def _stride(self) -> int:
        """One cycle in this many is analysed."""
        return math.ceil(self.cycles * self.count / _ANALYSED)

    # Procedure

    def threshold_search(self) -> Thresholds:
        return Thresholds(width=min(self.width, self._negative_width))

    def cycle(self, board: Board, cell: Cell, volts: CycleVoltages, earlier: Readings) -> None:
        positive = Train(volts.v_positive, self.width, self.count, self.cutoff_positive)
        negative = Train(volts.v_negative, self._negative_width, self.count, self.cutoff_negative)
        done = States.of(earlier).cycles + self._cycles_in_the_bulk(earlier)
        if self._stride == 1:
            board.cycle(cell, positive, negative, self.cycles - done)
            return
        while done < self.cycles:
            into_the_stride = done % self._stride
            if into_the_stride == 0:
                board.mark(CYCLING)
                cycles = 1
            else:  # stored, and not analysed
                board.mark(BULK)
                cycles = min(self._stride - into_the_stride, self.cycles - done, _ANALYSED)
            board.cycle(cell, positive, negative, cycles)
            done += cycles

    def _cycles_in_the_bulk(self, readings: Readings) -> int:
        """Whole ones. Their readings are only counted."""
        return readings.bulk // (2 * self.count)

    # Analysis

    def analyse(self, readings: Readings) -> Row:
        states = States.of(readings)
        if not states.cycles:
            return {"cycles_done": 0}
        windows = states.windows
        return {
            "r_positive": median(states.after_positive),
            "r_negative": median(states.after_negative),
            "on_off_ratio": median(windows),
            "cycles_done": states.cycles + self._cycles_in_the_bulk(readings),
            "failed_at": self._failed_at(windows),
            **voltages_used(readings.without(search.STAGE)),
        }

    def _failed_at(self, windows: Floats) -> int | None:
        """The cycle, counted from 1, from which the window stayed shut."""
        shut = ~(windows >= self.min_window)  # so that a window of NaN is shut too
        in_a_row = min(_LASTING, len(windows))
        shut_from_here = np.convolve(shut, np.ones(in_a_row), "valid")
        failures = np.flatnonzero(shut_from_here == in_a_row)
        if not len(failures):
            return None
        return int(failures[0]) * self._stride + 1

    # Figure

    def figure(self, outcome: Outcome) -> Figure:
        resistances = []
        windows = []
        for colour, part in enumerate(outcome.parts):
            states = States.of(part)
            cycle = np.arange(states.cycles) * self._stride + 1
            resistances.append(Series(cycle, states.after_positive, part.label, "points", colour))
            resistances.append(Series(cycle, states.after_negative, "", "points", colour))
            windows.append(Series(cycle, states.windows))
        return [
            Panel(Axis("Cycle"), RESISTANCE, resistances),
            Panel(Axis("Cycle"), Axis("Window"), windows, band=(1, self.min_window), linked=True),
        ]

    # Limits and cost

    def longest_job(self, profile: Profile) -> float:
        if self._has_cutoff:  # only the job for whole cycles has cut-offs
            return 2 * self.count * (self.longest_pulse() + profile.read_time)
        return self.longest_pulse()

    def cost(self, profile: Profile) -> Cost:
        pulses = 2 * self.cycles * self.count
        pulse_time = profile.read_time + max(self.width, self._negative_width)
        cycling = Cost(pulses, readings=pulses, seconds=pulses * pulse_time)
        return cycling.plus(self.search_cost(profile))
