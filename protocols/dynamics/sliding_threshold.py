from collections.abc import Sequence
from itertools import product
from typing import ClassVar

import numpy as np

from protocols.core import (
    FIT,
    Amplitude,
    Axis,
    Column,
    Figure,
    Fit,
    Floats,
    Frequency,
    Outcome,
    Panel,
    Readings,
    Row,
    Series,
    Task,
    Width,
    fit,
    fitted,
    median_text,
    param,
)
from protocols.dynamics.conditions import FREQUENCY, GAIN, Condition, Conditions
from protocols.dynamics.timing import Event, regular


class SlidingThreshold(Conditions):
    """Show that one train depresses or potentiates, depending on what came before it.

    First come the trains of `sequence`, one after another. Then each of `frequencies` is tried after each
    of `primings`, to find where the change crosses zero. After Ma (2018), section 3.4.3.
    """

    name = "sliding-threshold"
    sequence: list[Frequency] = param([200, 10, 1, 10], "Trains with no rest between them.")
    primings: list[Frequency] = param(
        [20, 50, 100], "Frequencies of the ten pulses that prime the cell."
    )
    frequencies: list[Frequency] = param(
        [5, 10, 20, 35, 50, 100, 200], "Of the train after each priming.", min_length=1
    )
    amplitude: Amplitude = param(1.07, "Voltage of each pulse; the thesis has 1 and 1.2 V.")
    width: Width = param(1e-3, "Length of each pulse.")
    count: int = param(5, "Pulses in a train.", ge=2, le=10_000)
    columns: ClassVar = {
        "turn": Column("Place in the sequence; empty for a primed train."),
        "priming": Column("Frequency of its priming.", "Hz"),
        "frequency": Column("Of the train, as asked.", "Hz"),
        "change": Column("ΔG/G.", "%"),
        "interval": Column("The mean that was achieved.", "s"),
        **fitted(
            "crossing", "The frequency at which the change is zero, after this priming.", "Hz"
        ),
        "fit": FIT,
    }

    def conditions(self) -> list[Condition]:
        def train(hertz: float, count: int) -> list[Event]:
            return regular(self.amplitude, self.width, count, 1 / hertz)

        in_turn = [
            Condition(train(hertz, self.count), follows=n > 0)
            for n, hertz in enumerate(self.sequence)
        ]
        return in_turn + [
            Condition(train(hertz, self.count), train(priming, 10))
            for priming, hertz in self._primed
        ]

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        rows: list[Row] = [
            {"turn": n, "frequency": hertz} for n, hertz in enumerate(self.sequence, 1)
        ]
        rows += [{"priming": priming, "frequency": hertz} for priming, hertz in self._primed]
        for number, row in enumerate(rows):
            row |= {
                "change": self.change(readings, number),
                "interval": self.achieved(readings, number),
            }
        for priming in self.primings:
            own = Outcome([row for row in rows if row.get("priming") == priming], [])
            found = fit_crossing(own.column("frequency"), own.column("change")).row("crossing")
            for row in own.rows:
                row |= found
        return rows

    def figure(self, outcome: Outcome) -> Figure:
        bars, curves, title = [], [], f"{', '.join(f'{hertz:g}' for hertz in self.sequence)} Hz"
        for label, own in outcome.by_cell(1):
            turns, changes = own.column("turn"), 100 * own.column("change")
            bars.append(Series(turns, changes, label, "bars"))
            for n, priming in enumerate(self.primings):
                hertz = np.where(own.column("priming") == priming, own.column("frequency"), np.nan)
                curves += [
                    Series(hertz, changes, f"after {priming:g} Hz", "line", n),
                    Series(hertz, changes, "", "points", n),
                ]
        return [Panel(Axis("Train"), GAIN, bars, title), Panel(FREQUENCY, GAIN, curves)]

    def summarise(self, rows: Sequence[Row]) -> str:
        said = (
            (p, median_text([r for r in rows if r.get("priming") == p], {"crossing": "Hz"}))
            for p in self.primings
        )
        return "; ".join(f"after {priming:g} Hz, {text}" for priming, text in said if text)

    @property
    def _primed(self) -> list[tuple[float, float]]:
        return list(product(self.primings, self.frequencies))


def fit_crossing(hertz: Floats, changes: Floats) -> Fit:
    """A parabola in ln f, written about its zero."""
    if not (changes > 0).any() or not (changes < 0).any():
        return Fit("the change does not cross zero among these frequencies")

    def model(crossing: float, slope: float, bend: float) -> Floats:
        return np.asarray(slope * np.log(hertz / crossing) + bend * np.log(hertz / crossing) ** 2)

    nearest = hertz[np.nanargmin(np.abs(changes))]
    guesses = {"crossing": (nearest, hertz.min(), hertz.max()), "slope": (0.1, -np.inf, np.inf)}
    return fit(model, changes, guesses | {"bend": (0.0, -np.inf, np.inf)}).needing("crossing")
