from typing import ClassVar

import numpy as np

from protocols.characterise.own_voltages import (
    USED,
    TwoVoltages,
    negative_voltage,
    positive_voltage,
    voltages_used,
)
from protocols.characterise.thresholds import Thresholds
from protocols.core import (
    BULK,
    RESISTANCE,
    AmplitudeOrAuto,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Cutoff,
    Figure,
    Floats,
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

_ANALYSED = 20_000  # cycles
_LASTING = 5  # cycles for which the window must stay shut to count as a failure


class Endurance(TwoVoltages):
    """Switch each cell back and forth, and follow its window.

    A cycle is a train of positive pulses and a train of negative ones, with a read after every pulse.
    The window is the ratio between the last readings of the two trains. Every reading is stored; of more
    than 20,000 cycles, that many evenly spaced ones are analysed, so that memory stays bounded.
    """

    name = "endurance"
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
        return Needs(cutoff=bool(self.cutoff_positive or self.cutoff_negative))

    def threshold_search(self) -> Thresholds:
        return Thresholds(width=min(self.width, self.width_negative or self.width))

    def cycle(
        self, board: Board, cell: Cell, positive: float, negative: float, earlier: Readings
    ) -> None:
        up = Train(positive, self.width, self.count, self.cutoff_positive)
        down = Train(negative, self.width_negative or self.width, self.count, self.cutoff_negative)
        done = self._cycles_in(earlier)
        if self._stride == 1:
            board.cycle(cell, up, down, self.cycles - done)
            return
        while done < self.cycles:
            analysed = done % self._stride == 0
            cycles = (
                1
                if analysed
                else min(self._stride - done % self._stride, self.cycles - done, _ANALYSED)
            )
            board.mark(0 if analysed else BULK)
            board.cycle(cell, up, down, cycles)
            done += cycles

    def _cycles_in(self, readings: Readings) -> int:
        """Whole ones. Of a long run, only every so many are among the readings, and the rest are counted."""
        return len(_train_ends(readings)[0]) + readings.bulk // (2 * self.count)

    def longest_job(self, profile: Profile) -> float:
        if (
            self.cutoff_positive or self.cutoff_negative
        ):  # only the job for whole cycles has cut-offs
            return 2 * self.count * (self.longest_pulse() + profile.read_time)
        return self.longest_pulse()

    @property
    def _stride(self) -> int:
        return -(-self.cycles * self.count // _ANALYSED)

    def analyse(self, readings: Readings) -> Row:
        up, down = _train_ends(readings)
        if not len(up):
            return {"cycles_done": 0}
        window = _window(up, down)
        shut = np.convolve(~(window >= self.min_window), np.ones(min(_LASTING, len(up))), "valid")
        failures = np.flatnonzero(shut == min(_LASTING, len(up)))
        return {
            "r_positive": median(up),
            "r_negative": median(down),
            "on_off_ratio": median(window),
            "cycles_done": self._cycles_in(readings),
            "failed_at": failures[0] * self._stride + 1 if len(failures) else None,
            **voltages_used(readings.without(search.STAGE)),
        }

    def figure(self, outcome: Outcome) -> Figure:
        states, windows = [], []
        for n, part in enumerate(outcome.parts):
            up, down = _train_ends(part)
            cycle = np.arange(len(up)) * self._stride + 1
            states += [
                Series(cycle, up, part.label, "points", n),
                Series(cycle, down, "", "points", n),
            ]
            windows.append(Series(cycle, _window(up, down)))
        return [
            Panel(Axis("Cycle"), RESISTANCE, states),
            Panel(Axis("Cycle"), Axis("Window"), windows, band=(1, self.min_window), linked=True),
        ]

    def cost(self, profile: Profile) -> Cost:
        pulses = 2 * self.cycles * self.count
        own = Cost(
            pulses, pulses, pulses * (profile.read_time + max(self.width, self.width_negative or 0))
        )
        return own.plus(self.search_cost(profile))


def _train_ends(readings: Readings) -> tuple[Floats, Floats]:
    """The last reading of each cycle's positive and negative train."""
    readings = readings.without(search.STAGE)
    positive = readings.amplitude > 0
    last = np.append(positive[1:] != positive[:-1], True)[: len(positive)]
    up, down = readings.resistance[last & positive], readings.resistance[last & ~positive]
    return up[: len(down)], down[: len(up)]


def _window(up: Floats, down: Floats) -> Floats:
    return np.exp(np.abs(np.log1p(change(up, down))))
