from typing import ClassVar

import numpy as np

from drivers.board import Board, Floats
from drivers.profile import Profile
from drivers.requests import Train
from drivers.settings import param
from drivers.units import AmplitudeOrAuto, Cutoff, Number, Width
from protocols.characterise.own_voltages import USED, TwoVoltages, negative_voltage, positive_voltage, voltages_used
from protocols.characterise.thresholds import Thresholds
from protocols.core.figure import RESISTANCE, Axis, Figure, Panel, Series
from protocols.core.protocol import Column, Cost, Outcome, Row, Task, breaker_off
from protocols.core.readings import BULK, Readings
from protocols.core.statistics import change, median
from protocols.probing import search
from protocols.probing.neighbours import Neighbours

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
    min_window: Number = param(1.1, "The cell has failed once its window stays below this ratio.", gt=1)
    breaker: bool = breaker_off()
    takes_imports = True
    pulses_unread = True
    analysis_only = ("min_window",)
    columns: ClassVar = {
        "r_positive": Column("Median resistance after the positive trains.", "Ω"),
        "r_negative": Column("Median resistance after the negative trains.", "Ω"),
        "on_off_ratio": Column("Median window."),
        "cycles_done": Column("Whole cycles applied."),
        "failed_at": Column(f"First of {_LASTING} cycles in a row with the window shut; empty if none."),
        **USED,
    }

    def threshold_search(self) -> Thresholds:
        return Thresholds(width=min(self.width, self.width_negative or self.width))

    def measure_among(self, board: Board, task: Task, neighbours: Neighbours) -> None:
        cell = task.cells[0]
        v_positive, v_negative = self.voltages(board, cell, neighbours)
        positive = Train(v_positive, self.width, self.count, self.cutoff_positive)
        negative = Train(v_negative, self.width_negative or self.width, self.count, self.cutoff_negative)
        if self._stride == 1:
            board.cycle(cell, positive, negative, self.cycles)
            return
        for first in range(0, self.cycles, self._stride):
            board.mark(0)
            board.cycle(cell, positive, negative, 1)
            board.mark(BULK)
            board.cycle(cell, positive, negative, min(self._stride, self.cycles - first) - 1)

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
            "cycles_done": len(up) if self._stride == 1 else self.cycles,
            "failed_at": failures[0] * self._stride + 1 if len(failures) else None,
            **voltages_used(readings.without(search.STAGE)),
        }

    def figure(self, outcome: Outcome) -> Figure:
        states, windows = [], []
        for n, part in enumerate(outcome.parts):
            up, down = _train_ends(part)
            cycle = np.arange(len(up)) * self._stride + 1
            states += [Series(cycle, up, part.label, "points", n), Series(cycle, down, "", "points", n)]
            windows.append(Series(cycle, _window(up, down)))
        return [
            Panel(Axis("Cycle"), RESISTANCE, states),
            Panel(Axis("Cycle"), Axis("Window"), windows, band=(1, self.min_window), linked=True),
        ]

    def cost(self, profile: Profile) -> Cost:
        pulses = 2 * self.cycles * self.count
        own = Cost(pulses, pulses, pulses * (profile.read_time + max(self.width, self.width_negative or 0)))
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
