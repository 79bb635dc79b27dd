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
_BETWEEN_LOOKS = 100  # cycles, after which it looks whether the cell is dead
FATES = ("alive", "dead", "never switched")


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

    def shut_at_the_end(self, min_window: float) -> int:
        """The number of cycles since the last one with an open window."""
        opened = np.flatnonzero(self.windows >= min_window)
        return self.cycles - 1 - int(opened.max(initial=-1))


def _fate(died_at: int | None) -> str:
    if died_at is None:
        return "alive"
    if died_at == 1:
        return "never switched"
    return "dead"


class Endurance(TwoVoltages):
    """Switch each cell back and forth, and follow its window.

    A cycle is a train of positive pulses and a train of negative ones, with a read after every
    pulse. The window is the ratio between the last readings of the two trains. Every reading is
    stored; of more than 20,000 cycles, that many evenly spaced ones are analysed, so that memory
    stays bounded. A cell whose window stays shut is dead, and gets no more pulses.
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
    dead_after: int = param(
        100, "Leave a cell whose window was shut for this many cycles in a row; 0 for never.", ge=0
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
        "fate": Column("What it was at its last cycle.", choices=FATES),
        "died_at": Column("The cycle from which the window never opened again; empty if alive."),
    }
    cycle_columns: ClassVar = {
        "cycle": Column("Its number, from 1."),
        "r_positive": Column("The resistance after the positive train.", "Ω"),
        "r_negative": Column("That after the negative train.", "Ω"),
        "r_low": Column("Of those two, the one that is usually the lower in this cell.", "Ω"),
        "r_high": Column("The other.", "Ω"),
        "on_off_ratio": Column("The window."),
        "alive": Column("Whether the cell had not died yet."),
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
        shut = 0  # cycles in a row
        while done < self.cycles and not self._is_dead(shut):
            cycles = min(self._begin_stretch(board, done), self.cycles - done)
            ohms = board.cycle(cell, positive, negative, cycles)
            done += cycles
            trains_ends = ohms[self.count - 1 :: self.count]
            stretch = States(trains_ends[::2], trains_ends[1::2])
            lately = stretch.shut_at_the_end(self.min_window)
            shut = shut + lately if lately == cycles else lately

    def _begin_stretch(self, board: Board, done: int) -> int:
        """Mark the cycles that come next, and give how many may be applied at once."""
        most = _BETWEEN_LOOKS if self.dead_after else self.cycles
        if self._stride == 1:
            return most
        into_the_stride = done % self._stride
        if into_the_stride == 0:
            board.mark(CYCLING)
            return 1
        board.mark(BULK)  # stored, and not analysed
        return min(self._stride - into_the_stride, most, _ANALYSED)

    def _is_dead(self, shut: int) -> bool:
        """Never before the analysis, which may see only some cycles, would find it dead too."""
        return self.dead_after > 0 and shut >= max(self.dead_after, _LASTING * self._stride)

    def _cycles_in_the_bulk(self, readings: Readings) -> int:
        """Whole ones. Their readings are only counted."""
        return readings.bulk // (2 * self.count)

    # Analysis

    def analyse(self, readings: Readings) -> Row:
        states = States.of(readings)
        if not states.cycles:
            return {"cycles_done": 0}
        windows = states.windows
        died_at = self._died_at(states)
        return {
            "r_positive": median(states.after_positive),
            "r_negative": median(states.after_negative),
            "on_off_ratio": median(windows),
            "cycles_done": states.cycles + self._cycles_in_the_bulk(readings),
            "failed_at": self._failed_at(windows),
            **voltages_used(readings.without(search.STAGE)),
            "fate": _fate(died_at),
            "died_at": died_at,
        }

    def analyse_cycles(self, readings: Readings) -> list[Row]:
        states = States.of(readings)
        numbers = np.arange(states.cycles) * self._stride + 1
        alive = numbers < (self._died_at(states) or math.inf)
        low, high = states
        if median(low[alive]) > median(high[alive]):
            low, high = high, low
        columns = (numbers, *states, low, high, states.windows, alive)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return [dict(zip(self.cycle_columns, row, strict=True)) for row in rows]

    def _died_at(self, states: States) -> int | None:
        """Unlike a failure, a death is never followed by an open window."""
        shut = states.shut_at_the_end(self.min_window)
        if shut < min(_LASTING, states.cycles):
            return None
        return (states.cycles - shut) * self._stride + 1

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
