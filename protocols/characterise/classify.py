import math
from typing import ClassVar

import numpy as np

from drivers.board import Board, Cell, Floats
from drivers.profile import Profile
from drivers.requests import Train
from drivers.settings import param
from drivers.units import Amplitude, Fraction, Number, Ohms, Width, show
from protocols.core.figure import Axis, Figure, Panel, Series
from protocols.core.protocol import Column, Cost, Outcome, Protocol, Row
from protocols.core.readings import Readings
from protocols.core.statistics import level, mean, t_test

VERDICTS = ("switching", "weak", "stuck", "erratic", "damaged", "shorted", "open", "cross-talk", "unreadable")


class Classify(Protocol):
    """Tell the cells that switch from those that do not, with volleys of alternating polarity.

    The p-value, the cross-talk filter and the rank are those of Gupta (2018), section 3.7.1. The verdict
    also weighs the size of the change, whether it repeats in every volley, and the number of cells tested.
    """

    name = "classify"
    amplitude: Amplitude = param(4.5, "Magnitude of the write pulses.", gt=0)
    width: Width = param(100e-6, "Length of each pulse.")
    cycles: int = param(2, "Pairs of volleys, the positive one first.", ge=2, le=1000)
    writes: int = param(10, "Pulses that open a volley.", ge=0, le=1000)
    assessments: int = param(5, "Pulses that close a volley, whose readings are tested.", ge=2, le=1000)
    r_crosstalk: Ohms = param(1e6, "A cell whose low state is above this is dropped.", gt=0)
    r_short: Ohms = param(500.0, "A cell that reads below this is shorted.", ge=0)
    min_window: Number = param(1.3, "Least ratio between neighbouring volleys of a switching cell.", gt=1)
    significance: Fraction = param(0.05, "Chance of any dead cell of the run passing the t-test.", gt=0, lt=1)
    analysis_only = ("r_crosstalk", "r_short", "min_window", "significance")
    columns: ClassVar = {
        "verdict": Column("switching, or why not.", choices=VERDICTS, good=("switching",)),
        "p_value": Column("Of the t-test between the positive and the negative volleys."),
        "rank": Column("By p-value, among the cells that pass the cross-talk filter."),
        "dropped": Column("True if the cross-talk filter drops the cell."),
        "r_low": Column("Mean reading of the lower state.", "Ω"),
        "r_high": Column("Mean reading of the higher state.", "Ω"),
        "on_off_ratio": Column("r_high over r_low."),
        "reason": Column("The verdict in words."),
    }

    def measure(self, board: Board, cell: Cell) -> None:
        count = self.writes + self.assessments
        board.read(cell)
        board.cycle(
            cell, Train(self.amplitude, self.width, count), Train(-self.amplitude, self.width, count), self.cycles
        )

    def analyse(self, readings: Readings) -> Row:
        start, *pulsed = readings.resistance
        volleys = np.reshape(pulsed, (2 * self.cycles, -1))[:, self.writes :]
        positive, negative = volleys[0::2].ravel(), volleys[1::2].ravel()
        low, high = sorted(_state(ohms) for ohms in (positive, negative))
        p_value = t_test(positive, negative)
        verdict, reason = self._judge(start, [level(volley) for volley in volleys], p_value)
        return {
            "verdict": verdict,
            "p_value": p_value,
            "rank": None,
            "dropped": not low <= self.r_crosstalk,
            "r_low": low,
            "r_high": high,
            "on_off_ratio": high / low if 0 < low < math.inf else None,
            "reason": reason,
        }

    def _judge(self, start: float, levels: list[float], p_value: float) -> tuple[str, str]:
        if not all(ohms > 0 for ohms in levels):
            return "unreadable", "a volley gave no valid reading"
        if min(levels) > self.r_crosstalk:
            if start < self.r_crosstalk / 2:
                return "damaged", f"it went open, from {show(start, 'Ω', 3)}"
            if p_value <= 0.1:
                return "cross-talk", f"it changes, but never reads below {show(self.r_crosstalk, 'Ω')}"
            return "open", f"it never reads below {show(self.r_crosstalk, 'Ω')}"
        if levels[-1] < self.r_short:
            if start > 2 * self.r_short:
                return "damaged", f"it was shorted by the test, from {show(start, 'Ω', 3)}"
            return "shorted", f"it reads {show(levels[-1], 'Ω', 3)}"
        if levels[-1] > max(self.r_crosstalk, 10 * levels[-3]):
            return "damaged", "it went open during the test"
        # A cell that switches, in either direction, makes these all of one sign.
        swings = np.diff(np.log(np.minimum(levels, 1e12))) * (-1) ** np.arange(len(levels) - 1)
        least, most = math.exp(np.abs(swings).min()), math.exp(np.abs(swings).max())
        regular = abs(np.sign(swings).sum()) == len(swings)
        if regular and least >= self.min_window:
            return "switching", f"every volley changes it {least:.2f}-fold or more"
        if regular and p_value <= self.significance and least**5 > most:
            return "weak", f"one volley changes it by only {least - 1:.1%}"
        if most >= self.min_window:
            return "erratic", f"it changed {most:.2f}-fold, but not in every volley"
        return "stuck", "its readings do not follow the volleys"

    def conclude(self, rows: list[Row]) -> list[Row]:
        tested = [row for row in rows if row["status"] == "done"]
        for row in tested:  # Bonferroni's correction: of 1024 dead cells, 102 have p ≤ 0.1
            if row["verdict"] in ("switching", "weak") and _p(row) > self.significance / len(tested):
                row["verdict"] = "stuck" if row["verdict"] == "weak" else "erratic"
                row["reason"] = f"p = {_p(row):.2g} could be chance among {len(tested)} cells"
        for rank, row in enumerate(sorted((row for row in tested if not row["dropped"]), key=_p), 1):
            row["rank"] = rank
        return rows

    def figure(self, outcome: Outcome) -> Figure:
        kept = [_p(row) for row in outcome.rows if row.get("dropped") is False]
        tenths = np.clip(np.ceil(np.multiply(kept, 10)) - 1, 0, 9).astype(int)  # [0, 0.1], (0.1, 0.2], ...
        bars = Series(np.arange(10) / 10 + 0.05, np.bincount(tenths, minlength=10), style="bars")
        ranked = Panel(Axis("p-value"), Axis("Cells"), [bars], "Cells that pass the cross-talk filter")
        return [ranked, super().figure(outcome)[0]]

    def cost(self, profile: Profile) -> Cost:
        pulses = 2 * self.cycles * (self.writes + self.assessments)
        return Cost(pulses, pulses + 1, (pulses + 2) * (profile.read_time + self.width + 0.15e-3))


def _state(ohms: Floats) -> float:
    return mean(ohms) if np.isfinite(ohms).any() else math.inf


def _p(row: Row) -> float:
    return 1.0 if row.get("p_value") is None else float(row["p_value"])
