import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from protocols.characterise.thresholds import Thresholds
from protocols.core import (
    FIT,
    RESISTANCE,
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
    Series,
    Skip,
    Task,
    Width,
    finite,
    fit,
    log_level,
    logarithm,
    mean,
    median,
    median_text,
    param,
)
from protocols.probing.neighbours import Neighbours
from protocols.probing.onsets import MOST_OVERDRIVE
from protocols.probing.piloted import Piloted
from protocols.probing.probe import Trains, lagged_noise
from protocols.probing.search import HIGHEST

BEFORE, TRAIN = range(2)
_OVERDRIVES = (0.3, 0.02, 0.08, 0.15, 0.25)  # shares of the threshold
_NOISES = 4
MODEL = {
    "set_threshold": Column("Model: magnitude of the threshold that lowers the resistance.", "V"),
    "reset_threshold": Column("Model: of the one that raises it.", "V"),
    "r_low": Column("Model: the low end.", "Ω"),
    "r_high": Column("Model: the high end.", "Ω"),
    "rate": Column("Model: per second, at 1 V past the threshold."),
    "shortfall": Column("Model: how far ln R stops short of its end, just past the threshold."),
    "reach": Column("Model: the overdrive over which that fades.", "V"),
}


class FitModel(Piloted):
    """Fit pulse trains at several amplitudes, for a twin of the cell in the emulator or in a circuit simulator.

    A cell's first row is the emulator's model of a non-volatile cell; `arcontrol export --format preset` and
    `verilog-a` write it out. A row for each train follows, with R = A·exp(β∫V dt) + B·exp(γ∫V dt), as in
    Gupta (2018), section 4.2.
    """

    name = "fit"
    amplitudes: list[Amplitude] | None = param(
        None, "Of the trains, signed; by default up to 30% past each threshold."
    )
    count: int = param(200, "Pulses in a train, each followed by a read.", ge=10, le=100_000)
    width: Width = param(100e-6, "Length of each pulse.")
    v_max: Amplitude | None = param(
        None, "Highest magnitude, when the amplitudes are not given.", gt=0
    )
    columns: ClassVar = {
        "residual": Column("Root mean square of the fit's relative error.", "%"),
        "fit": FIT,
        **MODEL,
        "polarity": Column("Model: the sign of the pulses that lower the resistance."),
        "resistance": Column("Model: the state in which the cell was left.", "Ω"),
        "noise": Column("Model: of a reading.", "%"),
        "amplitude": Column("Train: its voltage.", "V"),
        "a": Column("Train: A.", "Ω"),
        "beta": Column("Train: β, per volt-second."),
        "b": Column("Train: B.", "Ω"),
        "gamma": Column("Train: γ, per volt-second."),
    }

    def trains(self) -> Trains:
        return self._search.trains()

    def wants_pilots(self, cells: Sequence[Cell]) -> bool:
        return not self.amplitudes and super().wants_pilots(cells)

    def top(self, board: Board) -> float:
        return self._search.top(board)

    def measure_among(self, board: Board, task: Task, neighbours: Neighbours) -> None:
        cell = task.cells[0]
        for number, volts in enumerate(self.amplitudes or self._choose(board, cell, neighbours)):
            board.mark(BEFORE, number)
            log_level(board, cell, 8)
            board.mark(TRAIN, number)
            for _ in range(self.count):
                board.pulse(cell, volts, self.width)

    def _choose(self, board: Board, cell: Cell, neighbours: Neighbours) -> list[float]:
        found = self._search.search(board, cell, neighbours)
        if found.behaviour != "non-volatile":
            raise Skip(
                f"the model is of a cell that switches both ways and stays; this one is {found.behaviour}"
            )
        highest = min(self.peak_voltage(), board.limits.voltage)
        amplitudes = []
        for share in _OVERDRIVES:
            for sign, (threshold, _) in sorted(found.switching.items()):
                safe = min(abs(found.safe(sign, max(_OVERDRIVES))), highest)
                volts = abs(threshold) + (safe - abs(threshold)) * share / max(_OVERDRIVES)
                amplitudes.append(sign * min(round(volts, 3), highest))
        return amplitudes

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        model, polarity, predicted = self._model(readings)
        trains = readings.where(stage=TRAIN)
        first = model.row() | model.values | {"residual": model.rms, "polarity": polarity}
        noise = (
            np.nanstd(np.diff(logarithm(trains.resistance) - predicted)) / math.sqrt(2)
            if model.values
            else None
        )
        rows = [first | {"resistance": mean(trains.resistance[-8:]), "noise": noise}]
        for number in np.unique(trains.index).tolist():
            train = trains.where(index=number)
            found = two_exponentials(np.cumsum(train.amplitude * train.width), train.resistance)
            rows.append(
                found.row()
                | found.values
                | {"residual": found.rms, "amplitude": train.amplitude[0]}
            )
        return rows

    def _model(self, readings: Readings) -> tuple[Fit, int, Floats]:
        trains, before = readings.where(stage=TRAIN), readings.where(stage=BEFORE)
        logs, volts, numbers = logarithm(trains.resistance), trains.amplitude, trains.index
        starts = np.array(
            [
                mean(logarithm(before.where(index=n).resistance))
                for n in range(numbers.max(initial=0) + 1)
            ]
        )[numbers]
        seconds = (np.arange(len(trains)) - np.searchsorted(numbers, numbers) + 1) * self.width
        polarity = -1 if np.nansum((logs - starts) * volts) > 0 else 1
        lowers = volts * polarity > 0
        if lowers.all() or not lowers.any() or not np.isfinite(logs + starts).any():
            return Fit("it needs readings of trains of both polarities"), polarity, logs * np.nan
        if not _follows_its_trains(logs, numbers, starts, lowers):
            return (
                Fit("its trains do not move it both ways by more than its noise"),
                polarity,
                logs * np.nan,
            )

        def model(
            set_threshold: float,
            reset_threshold: float,
            r_low: float,
            r_high: float,
            rate: float,
            shortfall: float,
            reach: float,
        ) -> Floats:
            over = np.maximum(np.abs(volts) - np.where(lowers, set_threshold, reset_threshold), 0)
            short = shortfall * np.exp(-over / reach)
            bound = np.where(
                lowers,
                np.minimum(np.log(r_low) + short, starts),
                np.maximum(np.log(r_high) - short, starts),
            )
            return np.asarray(bound + (starts - bound) * np.exp(-rate * over * seconds))

        low, high = np.exp(np.nanmin(logs)), np.exp(np.nanmax(logs))
        weakest = [np.abs(volts[side]).min() for side in (lowers, ~lowers)]
        guesses = [
            (0.9 * weakest[0], 0, 12),
            (0.9 * weakest[1], 0, 12),
            (low, low / 3, high),
            (high, low, 3 * high),
        ]
        guesses += [(0.3 / self.width, 0, np.inf), (0.1, 0, 1), (0.5, 0.05, 3)]
        found = fit(model, logs + 0 * starts, dict(zip(MODEL, guesses, strict=True))).needing(
            "rate"
        )
        return found, polarity, model(**found.values) if found.values else logs * np.nan

    def figure(self, outcome: Outcome) -> Figure:
        if not outcome.parts:
            return []
        trains, predicted = (part := outcome.parts[-1]).where(stage=TRAIN), self._model(part)[2]
        pulse = np.arange(1, len(trains) + 1)
        curves = [
            Series(pulse, trains.resistance, part.label, "points"),
            Series(pulse, np.exp(predicted), "model"),
        ]
        residuals = [Series(pulse, 100 * (logarithm(trains.resistance) - predicted), "", "points")]
        return [
            Panel(Axis("Pulse"), RESISTANCE, curves),
            Panel(Axis("Pulse"), Axis("Residual", "%"), residuals, linked=True),
        ]

    def summarise(self, rows: Sequence[Row]) -> str:
        models = [row for row in rows if row.get("polarity")]
        fitted = sum(row["fit"] == "ok" for row in models)
        return "; ".join(
            filter(
                None,
                [
                    f"{fitted} of {len(models)} models fitted",
                    median_text(models, {"residual": "%"}),
                ],
            )
        )

    def peak_voltage(self) -> float:
        return (
            max(map(abs, self.amplitudes))
            if self.amplitudes
            else self.v_max or HIGHEST + MOST_OVERDRIVE
        )

    def cost(self, profile: Profile) -> Cost:
        trains, search = len(self.amplitudes or _OVERDRIVES * 2), self._search.cost(profile)
        return Cost.of(
            profile,
            search.pulses + trains * self.count,
            search.readings + trains * (self.count + 8),
            trains * self.count * self.width,
        )

    @property
    def _search(self) -> Thresholds:
        return Thresholds(v_max=self.v_max, width=self.width)


def _follows_its_trains(
    logs: Floats, numbers: NDArray[np.int64], starts: Floats, lowers: NDArray[np.bool_]
) -> bool:
    """A train of each polarity must move the cell its own way, by more than noise does in as long."""
    moved: dict[bool, list[float]] = {True: [], False: []}
    noises = []
    for number in np.unique(numbers).tolist():
        own = numbers == number
        late = finite(logs[own][own.sum() // 2 :])  # by then the cell has mostly arrived
        if len(late) > 1:
            noises.append(lagged_noise(late, len(late) // 2))
            moved[bool(lowers[own][0])].append(mean(late) - starts[own][0])
    least = _NOISES * median(noises)
    return min(moved[True], default=0) < -least and max(moved[False], default=0) > least


def two_exponentials(flux: Floats, ohms: Floats) -> Fit:
    """`flux` is ∫V dt. The second term is the quick one."""
    first, last, total = ohms[0], mean(ohms[-10:]), flux[-1]
    guesses = {
        "a": (last, 0, np.inf),
        "beta": (0.0, -np.inf, np.inf),
        "b": (first - last, -np.inf, np.inf),
    }
    guesses["gamma"] = (-10 / total, -np.inf, np.inf) if total else (np.nan, 0, 0)
    return fit(
        lambda a, beta, b, gamma: a * np.exp(beta * flux) + b * np.exp(gamma * flux),
        ohms,
        guesses,
        1 / np.exp(logarithm(ohms)),
    )
