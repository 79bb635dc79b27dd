"""For the protocols that switch a cell back and forth at two voltages, either of which may be auto."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from protocols.characterise.thresholds import Thresholds
from protocols.core import (
    AUTO,
    READING,
    AmplitudeOrAuto,
    Board,
    Cell,
    Column,
    Cost,
    Profile,
    Readings,
    Row,
    Skip,
    Task,
    param,
)
from protocols.probing.neighbours import Neighbours
from protocols.probing.onsets import MOST_OVERDRIVE
from protocols.probing.piloted import Piloted
from protocols.probing.probe import Trains
from protocols.probing.search import HIGHEST, STAGE

_OVERDRIVE = 0.3  # of a threshold; as far past it as breakdown, from 1.6 times it, safely allows
USED = {
    "v_positive": Column("The highest positive voltage of the measurement itself.", "V"),
    "v_negative": Column("The highest negative one.", "V"),
}


def positive_voltage(help: str) -> Any:
    return param(2.0, f"{help}; auto is 30% past the cell's own threshold.", gt=0)


def negative_voltage(help: str) -> Any:
    return param(-2.0, f"{help}; or auto.", lt=0)


def voltages_used(readings: Readings) -> Row:
    volts = readings.amplitude
    return {"v_positive": volts.max(initial=0) or None, "v_negative": volts.min(initial=0) or None}


class TwoVoltages(Piloted):
    v_positive: AmplitudeOrAuto
    v_negative: AmplitudeOrAuto
    accumulates = True

    def cycle(
        self, board: Board, cell: Cell, positive: float, negative: float, earlier: Readings
    ) -> None:
        """Apply the cycles that `earlier` does not hold yet."""
        raise NotImplementedError

    def measure_among(self, board: Board, task: Task, neighbours: Neighbours) -> None:
        positive, negative = self.voltages(board, task.cells[0], neighbours)
        if self.automatic:
            board.keep(v_positive=positive, v_negative=negative)
        self.cycle(board, task.cells[0], positive, negative, Readings(np.empty(0, READING)))

    def carry_on(self, board: Board, task: Task, earlier: Readings) -> None:
        volts = [
            earlier.notes.get(name, getattr(self, name)) for name in ("v_positive", "v_negative")
        ]
        if AUTO in volts:  # it was cut short in the search
            self.measure_task(board, task)
        else:
            self.cycle(board, task.cells[0], volts[0], volts[1], earlier.without(STAGE))

    @property
    def automatic(self) -> bool:
        return AUTO in (self.v_positive, self.v_negative)

    def threshold_search(self) -> Thresholds:
        return Thresholds()

    def trains(self) -> Trains:
        return self.threshold_search().trains()

    def wants_pilots(self, cells: Sequence[Cell]) -> bool:
        return self.automatic and super().wants_pilots(cells)

    def top(self, board: Board) -> float:
        return self.threshold_search().top(board)

    def voltages(self, board: Board, cell: Cell, neighbours: Neighbours) -> tuple[float, float]:
        """The positive and the negative one, with their signs. Raises Skip if the cell has none of its own."""
        if self.v_positive != AUTO and self.v_negative != AUTO:
            return self.v_positive, self.v_negative
        thresholds = self.threshold_search()
        width = min(thresholds.width, board.limits.width)
        found = thresholds.model_copy(update={"width": width}).search(board, cell, neighbours)
        board.mark(0)
        if not found.switches:
            raise Skip(
                f"it has no voltages of its own, since the search for them ended with: {found.behaviour}"
            )

        def voltage(given: float | Literal["auto"], sign: int) -> float:
            if given != AUTO:
                return given
            side = sign if sign in found.switching else -sign  # a volatile cell has one threshold
            return sign * round(min(abs(found.safe(side, _OVERDRIVE)), board.limits.voltage), 3)

        return voltage(self.v_positive, 1), voltage(self.v_negative, -1)

    def highest(self) -> tuple[float, float]:
        """The most that each magnitude can be."""
        positive, negative = (
            HIGHEST + MOST_OVERDRIVE if volts == AUTO else abs(volts)
            for volts in (self.v_positive, self.v_negative)
        )
        return positive, negative

    def peak_voltage(self) -> float:
        return max(self.highest())

    def search_cost(self, profile: Profile) -> Cost:
        return self.threshold_search().cost(profile) if self.automatic else Cost(0, 0, 0)
