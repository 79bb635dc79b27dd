from functools import partial
from typing import ClassVar

import numpy as np

from protocols.core import (
    FIT,
    Amplitude,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Fit,
    Floats,
    Outcome,
    Panel,
    Profile,
    Readings,
    Row,
    Seconds,
    Series,
    Task,
    Width,
    change,
    fit,
    fitted,
    mean,
    median,
    param,
)
from protocols.dynamics.conditions import AFTER, BEFORE, GAIN, LATER, Condition, Conditions
from protocols.dynamics.timing import regular


class Decay(Conditions):
    """Stimulate each cell with a short train, and fit how its conductance decays.

    ΔG/G is fitted with one or two terms of size · exp(−(t/τ)^β), after Ma (2018), eq. 3.1.
    """

    name = "decay"
    amplitudes: list[Amplitude] = param(
        [1.07], "One condition each; the thesis has 1.2 V.", min_length=1
    )
    width: Width = param(1e-3, "Length of each pulse.")
    count: int = param(10, "Pulses in the train.", ge=1, le=10_000)
    interval: Seconds = param(6e-3, "From the start of one pulse to the start of the next.", gt=0)
    duration: Seconds = param(300.0, "How long the decay is followed.", ge=0.1)
    reads: int = param(
        200, "Readings in that time, evenly spaced on a log scale.", ge=10, le=100_000
    )
    terms: int = param(2, "Stretched exponentials in the fit.", ge=1, le=2)
    analysis_only = ("terms",)
    columns: ClassVar = {
        **fitted("tau_short", "Time constant of the quick term, or of the only one.", "s"),
        **fitted("tau_long", "Of the slow term.", "s"),
        **fitted("beta_short", "Stretch of the quick term."),
        **fitted("beta_long", "Of the slow term."),
        **fitted("size_short", "ΔG/G of the quick term.", "%"),
        **fitted("size_long", "Of the slow term.", "%"),
        "fit": FIT,
        "amplitude": Column("Of the train.", "V"),
        "interval": Column("The mean that was achieved.", "s"),
        "change": Column("ΔG/G just after the train.", "%"),
    }

    def conditions(self) -> list[Condition]:
        return [
            Condition(regular(volts, self.width, self.count, self.interval))
            for volts in self.amplitudes
        ]

    def follow(self, board: Board, cell: Cell, number: int, ended: float) -> None:
        board.mark(LATER, number)
        for due in np.geomspace(0.025, self.duration, self.reads).tolist():
            board.wait(ended + due - board.now())
            board.read(cell)

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        rows = []
        for number, volts in enumerate(self.amplitudes):
            found = fit_decay(*self._curve(readings, number), self.terms)
            facts = {
                "amplitude": volts,
                "interval": self.achieved(readings, number),
                "change": self.change(readings, number),
            }
            rows.append(found.row(*found.values) | facts)
        return rows

    def _curve(self, readings: Readings, number: int) -> tuple[Floats, Floats]:
        own = readings.where(index=number)
        after = Readings(own.records[np.isin(own.records["stage"], (AFTER, LATER))])
        ended = readings.notes[f"starts_{number}"][-1] + self.width
        return after.time - ended, change(
            after.resistance, mean(own.where(stage=BEFORE).resistance)
        )

    def figure(self, outcome: Outcome) -> Figure:
        series = []
        curves = [
            (p, n)
            for p in outcome.parts
            for n in range(len(self.amplitudes))
            if f"starts_{n}" in p.notes
        ]
        for colour, (part, number) in enumerate(curves[-6:]):
            times, gains = self._curve(part, number)
            series.append(
                Series(
                    times,
                    100 * gains,
                    f"{part.label}, {self.amplitudes[number]:g} V",
                    "points",
                    colour,
                )
            )
            if values := fit_decay(times, gains, self.terms).values:
                series.append(Series(times, 100 * stretched(times, **values), "", "line", 6))
        return [Panel(Axis("Time after the train", "s", log=True), GAIN, series)]

    def cost(self, profile: Profile) -> Cost:
        return super().cost(profile).plus(Cost(0, self.reads, self.duration), len(self.amplitudes))


def stretched(
    times: Floats,
    size_short: float,
    tau_short: float,
    beta_short: float,
    size_long: float = 0,
    tau_long: float = 1,
    beta_long: float = 1,
) -> Floats:
    quick = size_short * np.exp(-((times / tau_short) ** beta_short))
    return np.asarray(quick + size_long * np.exp(-((times / tau_long) ** beta_long)))


def fit_decay(times: Floats, gains: Floats, terms: int) -> Fit:
    if len(times) < 10:
        return Fit("too few readings")
    size, first, last = median(gains[:3]), max(times[0], 1e-6), times[-1]
    middle = np.sqrt(first * last)
    ranges = (
        [(middle, first, 10 * last)]
        if terms == 1
        else [(np.sqrt(first * middle), first, middle), (np.sqrt(middle * last), middle, 10 * last)]
    )
    guesses: dict[str, tuple[float, float, float]] = {}
    for term, tau in zip(("short", "long"), ranges, strict=False):
        guesses |= {
            f"size_{term}": (size / terms, -np.inf, np.inf),
            f"tau_{term}": tau,
            f"beta_{term}": (0.6, 0.1, 2),
        }
    found = fit(partial(stretched, times), gains, guesses, 1 / (1 + np.abs(gains)))
    return found.needing(*(name for name in guesses if not name.startswith("beta")))
