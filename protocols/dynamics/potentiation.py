from collections.abc import Sequence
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
    Guarded,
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
    logarithm,
    mean,
    median_text,
    param,
    ratio,
)
from protocols.dynamics.timing import stream_gap


class Potentiation(Guarded):
    """Apply up and down trains, with a read after every pulse, and measure their non-linearity and asymmetry.

    Over a train, G follows (1 − exp(−ν·x)) / (1 − exp(−ν)), where x runs from 0 to 1; ν = 0 is a straight line.
    Each train is one job.
    """

    name = "potentiation"
    v_positive: Amplitude = param(1.05, "Amplitude of the up train.", gt=0)
    v_negative: Amplitude = param(-1.0, "Amplitude of the down train.", lt=0)
    width: Width = param(1e-3, "Length of each pulse.")
    count: int = param(40, "Pulses in a train.", ge=5, le=10_000)
    interval: Seconds = param(10e-3, "From the start of one pulse to the start of the next.", gt=0)
    cycles: int = param(3, "Pairs of trains.", ge=1)
    v_read: Volts = param(0.4, "Read voltage.")
    columns: ClassVar = {
        "cycle": Column("Counted from 1."),
        "amplitude": Column("Of this train.", "V"),
        "change": Column("ΔG/G over it.", "%"),
        "interval": Column("The mean that was achieved.", "s"),
        **fitted("nonlinearity", "ν: above 0, the first pulses do most."),
        "asymmetry": Column(
            "The widest gap between this cycle's two curves, as a share of their range.", "%"
        ),
        "fit": FIT,
    }

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        stream_gap(profile, self.width, self.interval)

    def measure(self, board: Board, cell: Cell) -> None:
        gap = stream_gap(board.profile, self.width, self.interval)
        with board.reading_at(self.v_read):
            for number, volts in enumerate([self.v_positive, self.v_negative] * self.cycles):
                board.mark(0, number)
                board.ramp(cell, Ramp(volts, volts, self.width, count=self.count, gap=gap))

    def longest_job(self, profile: Profile) -> float:
        return self.count * self.interval

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        trains = [readings.where(index=number) for number in range(2 * self.cycles)]
        curves = [np.exp(-logarithm(train.resistance)) for train in trains]
        rows = []
        for number, (train, curve) in enumerate(zip(trains, curves, strict=True)):
            up, down = curves[number - number % 2], curves[number - number % 2 + 1][::-1]
            both = np.r_[up, down, np.nan]
            gap = np.fmax.reduce(np.abs(up[: len(down)] - down[: len(up)]))
            row = {
                "cycle": number // 2 + 1,
                "amplitude": train.amplitude[-1],
                "change": ratio(curve[-1], curve[0]) - 1,
            }
            row |= {
                "interval": mean(np.diff(train.time[1:])),
                "asymmetry": ratio(gap, np.fmax.reduce(both) - np.fmin.reduce(both)),
            }
            rows.append(row | fit_update(curve).row("nonlinearity"))
        return rows

    def figure(self, outcome: Outcome) -> Figure:
        series = [
            Series(np.cumsum(p.width > 0), 1e6 / p.resistance, p.label, "points")
            for p in outcome.parts
        ]
        return [Panel(Axis("Pulse"), Axis("Conductance", "µS"), series)]

    def summarise(self, rows: Sequence[Row]) -> str:
        return median_text(rows, {"nonlinearity": "", "asymmetry": "%"})

    def cost(self, profile: Profile) -> Cost:
        pulses = 2 * self.cycles * self.count
        return Cost(pulses, pulses + 2 * self.cycles, (pulses + 2 * self.cycles) * self.interval)


def update_curve(x: Floats, start: float, size: float, nonlinearity: float) -> Floats:
    bend = nonlinearity or 1e-9
    return np.asarray(start + size * np.expm1(-bend * x) / np.expm1(-bend))


def fit_update(conductances: Floats) -> Fit:
    scaled = conductances / mean(conductances)
    guesses = {
        "start": (1.0, -np.inf, np.inf),
        "size": (mean(scaled[-3:]) - mean(scaled[:3]), -np.inf, np.inf),
    }
    model = partial(update_curve, np.linspace(0, 1, len(scaled)))
    return fit(model, scaled, guesses | {"nonlinearity": (1.0, -50, 50)}).needing("size")
