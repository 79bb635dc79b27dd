import math
from collections.abc import Sequence
from itertools import product
from typing import ClassVar

import numpy as np

from protocols.core import (
    FIT,
    Amperes,
    Amplitude,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Figure,
    Fit,
    Floats,
    Guarded,
    InputError,
    Limits,
    Outcome,
    Panel,
    Profile,
    Ramp,
    Readings,
    Row,
    Seconds,
    Series,
    Task,
    Volts,
    Width,
    fit,
    fitted,
    median,
    median_text,
    param,
    ratio,
    show,
)
from protocols.dynamics.timing import stream_gap

RESET, TRIAL = range(2)
_TAU0, _STRETCH = 1e-6, 0.6  # held at the thesis's values: counts alone cannot tell them
_CONSTANTS = {
    "alpha": 3e-4,
    "beta": 40.0,
    "lambda1": 1.0,
    "lambda2": 1000.0,
}  # where the fit starts
Trials = dict[
    tuple[float, float], Floats
]  # by amplitude and gap: the pulse that switched it, or infinity


class FirstSwitch(Guarded):
    """Count the pulses that a stochastic cell takes to switch, again and again, and fit their distribution.

    The model is that of Ma (2018), eq. 5.2 to 5.5. The conditions take turns, trial by trial. A trial is one
    job, in which the board reads after every pulse and stops once the cell would pass `current`.
    """

    name = "first-switch"
    amplitudes: list[Amplitude] = param(
        [0.12, 0.15, 0.18], "Each is tried with each gap.", min_length=1
    )
    gaps: list[Seconds] = param(
        [1e-3, 2e-3], "From the end of one pulse to the start of the next.", min_length=1
    )
    width: Width = param(1e-3, "Length of each pulse.")
    current: Amperes = param(
        30e-6, "It has switched once a pulse would drive this through it.", gt=0
    )
    count: int = param(1000, "Most pulses in a trial.", ge=10, le=10_000)
    trials: int = param(60, "For each condition.", ge=1)
    v_reset: Amplitude = param(-0.3, "The pulse before each trial.")
    rest: Seconds = param(0.2, "Wait after that pulse.", ge=0)
    v_read: Volts = param(0.03, "Read voltage.")
    read_cycles: int = param(
        10, "Samples in a reading; few, so that it fits into the gap.", ge=1, le=10_000
    )
    columns: ClassVar = {
        "amplitude": Column("Of the pulses.", "V"),
        "gap": Column("As asked.", "s"),
        "achieved": Column("The median gap that the board made.", "s"),
        "switched": Column("Share of the trials that switched.", "%"),
        "median": Column("Pulses to switch."),
        "peak": Column("The likeliest number, by the fitted model."),
        **fitted("alpha", "α, per second."),
        **fitted("beta", "β, per volt."),
        **fitted("lambda1", "λ1.", "s"),
        **fitted("lambda2", "λ2."),
        "fit": FIT,
    }

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        if not all(self.amplitudes):
            raise InputError("amplitudes has a pulse of 0 V")
        self._wait(profile, min(self.gaps))

    def measure(self, board: Board, cell: Cell) -> None:
        with board.reading_at(self.v_read), board.averaging(self.read_cycles):
            for number, (volts, gap) in enumerate(self._conditions * self.trials):
                board.mark(RESET, number)
                board.pulse(cell, self.v_reset, self.width)
                board.wait(self.rest)
                board.mark(TRIAL, number)
                wait, on = self._wait(board.profile, gap), abs(volts) / self.current
                board.ramp(
                    cell, Ramp(volts, volts, self.width, count=self.count, gap=wait, stop_below=on)
                )

    def longest_job(self, profile: Profile) -> float:
        return self.count * (self.width + max(self.gaps))

    def _trials(self, readings: Readings) -> tuple[Trials, list[float]]:
        """A trial in which the cell was on from the start is left out. Also each condition's achieved gap."""
        counts: list[list[float]] = [[] for _ in self._conditions]
        gaps: list[list[float]] = [[] for _ in self._conditions]
        records = readings.where(stage=TRIAL).records
        for trial in np.split(records, np.flatnonzero(np.diff(records["index"])) + 1):
            if len(trial) > 1:
                which, on = (
                    trial["index"][0] % len(counts),
                    abs(trial["amplitude"][-1]) / self.current,
                )
                first, last = trial["resistance"][[0, -1]]
                if not 0 < first < on and (0 < last < on or len(trial) > self.count):
                    counts[which].append(len(trial) - 1 if 0 < last < on else math.inf)
                gaps[which].append(ratio(np.ptp(trial["time"][1:]), len(trial) - 2) - self.width)
        return dict(zip(self._conditions, map(np.array, counts), strict=True)), list(
            map(median, gaps)
        )

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        trials, achieved = self._trials(readings)
        found, rows = fit_switching(trials, self.width, self.count), []
        for ((volts, gap), counts), made in zip(trials.items(), achieved, strict=True):
            row: Row = {
                "amplitude": volts,
                "gap": gap,
                "achieved": made,
                "switched": ratio(np.isfinite(counts).sum(), len(counts)),
            }
            row["median"] = np.sort(counts)[len(counts) // 2] if len(counts) else None
            row["peak"] = (
                first_switch(volts, gap, self.width, self.count, **found.values).argmax() + 1
                if found.values
                else None
            )
            rows.append(row | found.row(*_CONSTANTS))
        return rows

    def figure(self, outcome: Outcome) -> Figure:
        if not outcome.parts:
            return []
        cell, pulses, edges = (
            outcome.parts[-1].cells[0],
            np.arange(1, self.count + 1),
            np.linspace(0, self.count, 26),
        )
        row = next(
            (row for row in outcome.rows if (row["word"], row["bit"]) == cell and row.get("alpha")),
            None,
        )
        density, cumulative = [], []
        for n, ((volts, gap), counts) in enumerate(self._trials(outcome.parts[-1])[0].items()):
            share, label = 100 / max(len(counts), 1), f"{volts:g} V, {show(gap, 's')}"
            heights = np.histogram(np.minimum(counts, 2 * self.count), edges)[0] * share / edges[1]
            density.append(Series(edges[1:] - edges[1] / 2, heights, "", "points", n))
            cumulative.append(
                Series(np.sort(counts), np.arange(1, len(counts) + 1) * share, label, "points", n)
            )
            if row:
                model = 100 * first_switch(
                    volts, gap, self.width, self.count, **{name: row[name] for name in _CONSTANTS}
                )
                density.append(Series(pulses, model, "", "line", n))
                cumulative.append(Series(pulses, model.cumsum(), "", "line", n))
        return [
            Panel(Axis("Pulse"), Axis("Switching there", "%"), density, str(cell)),
            Panel(Axis("Pulse"), Axis("Switched by then", "%"), cumulative),
        ]

    def summarise(self, rows: Sequence[Row]) -> str:
        return median_text(rows, {"switched": "%", "peak": ""})

    def cost(self, profile: Profile) -> Cost:
        trials = self.trials * len(self._conditions)
        seconds = self.count * (self.width + sum(self.gaps) / len(self.gaps)) + self.rest
        return Cost(trials * (self.count + 1), trials * (self.count + 2), trials * seconds)

    @property
    def _conditions(self) -> list[tuple[float, float]]:
        return list(dict.fromkeys(product(self.amplitudes, self.gaps)))

    def _wait(self, profile: Profile, gap: float) -> float:
        return stream_gap(
            profile.model_copy(update={"read_cycles": self.read_cycles}),
            self.width,
            self.width + gap,
        )


def first_switch(
    volts: float,
    gap: float,
    width: float,
    count: int,
    alpha: float,
    beta: float,
    lambda1: float,
    lambda2: float,
) -> Floats:
    """The chance that the first switching comes at each pulse."""
    boost = min(alpha * math.sinh(min(beta * abs(volts), 50)) * width, 1.0)
    chance, left, chances = 0.0, 1.0, []
    for _ in range(count):
        tau = _TAU0 + lambda1 * math.expm1(min(lambda2 * chance, 50))
        chance = chance * math.exp(-((gap / tau) ** _STRETCH)) + boost * (1 - chance)
        chances.append(left * chance)
        left *= 1 - chance
    return np.array(chances)


def fit_switching(trials: Trials, width: float, count: int) -> Fit:
    """To counts in bins. Their square roots scatter by a half, whatever their size."""
    edges = np.unique(np.round(count * np.linspace(0, 1, 13) ** 2).astype(int))
    seen = np.concatenate(
        [np.histogram(np.minimum(c, count + 1), [*edges + 0.5, np.inf])[0] for c in trials.values()]
    )
    if sum(np.isfinite(counts).sum() for counts in trials.values()) < 10:
        return Fit("fewer than ten trials switched")

    def model(**logs: float) -> Floats:
        constants, expected = {name: math.exp(value) for name, value in logs.items()}, []
        for condition, counts in trials.items():
            by_then = np.r_[0, first_switch(*condition, width, count, **constants).cumsum()]
            expected.append(len(counts) * np.diff(np.r_[by_then[edges], 1]))
        return np.asarray(2 * np.sqrt(np.maximum(np.concatenate(expected), 0) + 0.25))

    guesses = {
        name: (math.log(start), math.log(start) - 9, math.log(start) + 9)
        for name, start in _CONSTANTS.items()
    }
    found = fit(model, 2 * np.sqrt(seen + 0.25), guesses, known_noise=True)
    values = {name: math.exp(value) for name, value in found.values.items()}
    # The interval is a factor either way. Its wider side is given.
    return Fit(
        found.problem,
        values,
        {k: values[k] * math.expm1(min(e, 50)) for k, e in found.errors.items()},
    )
