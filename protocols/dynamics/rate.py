from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from protocols.core import (
    FIT,
    Amplitude,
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
    median,
    median_text,
    param,
)
from protocols.dynamics.conditions import FREQUENCY, GAIN, Condition, Conditions
from protocols.dynamics.timing import regular


class Rate(Conditions):
    """Measure what a train does to the conductance, against its frequency, and fit a power law.

    After Ma (2018), section 3.4.2.
    """

    name = "rate"
    frequencies: list[Frequency] = param(
        [1, 2, 5, 10, 20, 50, 100, 200], "One condition each.", min_length=1
    )
    amplitude: Amplitude = param(1.06, "Voltage of each pulse; the thesis has 1.25 V.")
    width: Width = param(1e-3, "Length of each pulse.")
    count: int = param(10, "Pulses in a train.", ge=2, le=10_000)
    columns: ClassVar = {
        "frequency": Column("As asked.", "Hz"),
        "change": Column("ΔG/G.", "%"),
        "interval": Column("The mean that was achieved.", "s"),
        **fitted("exponent", "Of the change as a power of the frequency."),
        "fit": FIT,
    }

    def conditions(self) -> list[Condition]:
        return [
            Condition(regular(self.amplitude, self.width, self.count, 1 / hertz))
            for hertz in self.frequencies
        ]

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        changes = [self.change(readings, number) for number in range(len(self.frequencies))]
        found = fit_power(np.array(self.frequencies), np.array(changes)).row("exponent")
        return [
            {
                "frequency": hertz,
                "change": changes[n],
                "interval": self.achieved(readings, n),
                **found,
            }
            for n, hertz in enumerate(self.frequencies)
        ]

    def figure(self, outcome: Outcome) -> Figure:
        series = []
        for n, (label, own) in enumerate(outcome.by_cell()):
            hertz, changes = own.column("frequency"), own.column("change")
            series.append(Series(hertz, 100 * changes, label, "points", n))
            if values := fit_power(hertz, changes).values:
                x = np.geomspace(hertz.min(), hertz.max())
                series.append(
                    Series(x, 100 * values["size"] * x ** values["exponent"], "", "line", n)
                )
        return [Panel(FREQUENCY, GAIN, series)]

    def summarise(self, rows: Sequence[Row]) -> str:
        return median_text(rows, {"change": "%", "exponent": ""})


def fit_power(hertz: Floats, changes: Floats) -> Fit:
    guesses = {"size": (median(changes), -np.inf, np.inf), "exponent": (0.3, -5, 5)}
    return fit(lambda size, exponent: size * hertz**exponent, changes, guesses).needing("size")
