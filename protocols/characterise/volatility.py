import math
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from drivers.board import Board, Cell, Floats
from drivers.profile import Profile
from drivers.requests import Pulse, steps
from drivers.settings import param
from drivers.units import Amplitude, Fraction, Number, Ohms, Seconds, Volts, Width
from protocols.core.figure import CHANGE, RESISTANCE, VOLTAGE, Axis, Figure, Panel, Series
from protocols.core.protocol import Column, Cost, Outcome, Protocol, Row, check_rises
from protocols.core.readings import Readings
from protocols.core.statistics import change, mean, median, spread, welch_t

BEFORE, RELAXING, RETENTION = range(3)


class Response(NamedTuple):
    """What one amplitude did. I to IV are the thesis's four points; the changes are fractions."""

    amplitude: float
    prompt: float  # from I to II
    volatile: float  # from IV to II
    lasting: float  # from I to IV
    settle_time: float  # from II to III


class Volatility(Protocol):
    """Pulse each cell ever harder, and watch how much of each change relaxes away.

    For each amplitude: read; pulse once; read in batches until the stop rule says that the cell has
    settled; then read for the retention time. After Gupta (2018), section 3.7.2.
    """

    name = "volatility"
    v_max: Amplitude = param(-3.0, "Last amplitude. Its sign is the polarity of every pulse.")
    v_start: Volts = param(0.2, "Magnitude of the first pulse.", gt=0)
    v_step: Volts = param(0.2, "Rise from one pulse to the next.", ge=0.001)
    width: Width = param(100e-6, "Length of each pulse.")
    v_read: Volts = param(0.2, "Read voltage.")
    batch_size: int = param(1000, "Readings in a batch.", ge=4, le=2000)
    average: int = param(100, "Samples, at 200 kS/s, in one reading of a batch.", ge=1, le=1000)
    stop_rule: Literal["t-test", "slope", "time"] = param("t-test", "When the cell counts as settled.")
    compared: int = param(10, "Readings taken from each end of a batch.", ge=2)
    t_limit: Number = param(1.0, "t-test: settled when Welch's |t| between a batch's ends is less.", gt=0)
    slope_limit: Fraction = param(0.005, "slope: settled when a batch changes less than this a second.", gt=0)
    time_limit: Seconds = param(10.0, "Longest wait for a cell to settle; the whole rule for time.", gt=0)
    retention: Seconds = param(60.0, "How long the settled cell is then read, once a second.", ge=0)
    min_change: Fraction = param(0.01, "Least change that counts, however low the noise.", gt=0)
    lasting_share: Fraction = param(0.5, "Purely volatile: the lasting change is under this share.", gt=0)
    r_open: Ohms = param(50e6, "A cell that reads above this is open, and gets no pulse.", gt=0)
    analysis_only = ("min_change", "lasting_share")
    columns: ClassVar = {
        "behaviour": Column("What the changes were.", choices=("volatile", "non-volatile", "no response", "open")),
        "v_threshold": Column("Midway between the last amplitude that did nothing and the next.", "V"),
        "v_volatile_from": Column("First amplitude of the purely volatile range.", "V"),
        "v_volatile_to": Column("Its last amplitude.", "V"),
        "settle_time": Column("Median time to settle, past the threshold.", "s"),
        "volatile_change": Column("Largest change that relaxed away.", "%"),
        "lasting_change": Column("Largest change that stayed.", "%"),
        "r_initial": Column("Resistance before the first pulse.", "Ω"),
    }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_rises(self.v_start, self.v_max)
        if 2 * self.compared > self.batch_size:
            raise ValueError("batch_size must be at least twice compared")
        if self.batch_size * self.average > 200_000:
            raise ValueError("batch_size × average is above 200000, and a batch cannot be stopped")
        return self

    def measure(self, board: Board, cell: Cell) -> None:
        with board.reading_at(self.v_read):
            for number, volts in enumerate(steps(self.v_start, self.v_step, self.v_max)):
                board.mark(BEFORE, number)
                if not median([board.read(cell) for _ in range(self.compared)]) < self.r_open:
                    return
                board.mark(RELAXING, number)
                board.relax(cell, Pulse(volts, self.width), self.batch_size, self.average, self.unsettled)
                board.mark(RETENTION, number)
                for second in range(math.ceil(self.retention)):
                    board.wait(min(1.0, self.retention - second))
                    board.read(cell)
                for _ in range(self.compared):
                    board.read(cell)

    def unsettled(self, times: Floats, ohms: Floats) -> bool:
        if times[-1] >= self.time_limit:
            return False
        if self.stop_rule == "t-test":
            return welch_t(ohms[: self.compared], ohms[-self.compared :]) >= self.t_limit
        good = np.isfinite(ohms)
        if self.stop_rule == "slope" and good.sum() > 2:
            slope = np.polyfit(times[good], ohms[good], 1)[0]
            return bool(abs(slope) >= self.slope_limit * abs(mean(ohms)))
        return self.stop_rule == "time"

    def analyse(self, readings: Readings) -> Row:
        responses, least = self._responses(readings), self._least_change(readings)
        row: Row = {"behaviour": "no response" if responses else "open"}
        row["r_initial"] = median(readings.where(stage=BEFORE, index=0).resistance)
        # The threshold is where the cell starts to respond and goes on responding; a lone blip is noise.
        responds = [abs(r.prompt) > least for r in responses] + [True]
        onset = next((n for n in range(len(responses)) if responds[n] and responds[n + 1]), None)
        if onset is None:
            return row
        active = responses[onset:]
        pure: list[float] = []
        for r in active:
            if abs(r.volatile) > least and abs(r.lasting) <= max(least, self.lasting_share * abs(r.volatile)):
                pure.append(r.amplitude)
            elif pure:
                break
        # A volatile cell comes at least a third of the way back; drift alone does not do that.
        relaxes = sum(r.volatile * r.prompt for r in active) > sum(r.prompt**2 for r in active) / 3
        return row | {
            "behaviour": "volatile" if relaxes else "non-volatile",
            "v_threshold": (active[0].amplitude + (responses[onset - 1].amplitude if onset else 0)) / 2,
            "v_volatile_from": pure[0] if pure and relaxes else None,
            "v_volatile_to": pure[-1] if pure and relaxes else None,
            "settle_time": median([r.settle_time for r in active]),
            "volatile_change": max(np.nan_to_num([r.volatile for r in active]), key=abs),
            "lasting_change": max(np.nan_to_num([r.lasting for r in active]), key=abs),
        }

    def _responses(self, readings: Readings) -> list[Response]:
        responses = []
        for number in np.unique(readings.where(stage=RETENTION).index).tolist():
            relaxing = _after_pulse(readings, number)
            before = mean(readings.where(stage=BEFORE, index=number).resistance)
            prompt = mean(relaxing.resistance[: self.compared])
            end = mean(readings.where(stage=RETENTION, index=number).resistance[-self.compared :])
            changes = change([before, end, before], [prompt, prompt, end]).tolist()
            responses.append(Response._make([relaxing.amplitude[0], *changes, np.ptp(relaxing.time)]))
        return responses

    def _least_change(self, readings: Readings) -> float:
        ohms = readings.where(stage=RELAXING).resistance
        noise = spread(change(ohms[:-1], ohms[1:])) / math.sqrt(self.compared)  # between two such means
        return max(self.min_change, 4 * noise)

    def figure(self, outcome: Outcome) -> Figure:
        curves, changes = [], []
        for part in outcome.parts[-1:]:
            for number in np.unique(part.where(stage=RELAXING).index)[::-2][::-1].tolist():
                if len(curve := _after_pulse(part, number)):
                    curves.append(Series(curve.time - curve.time[0], curve.resistance, f"{curve.amplitude[0]:g} V"))
        for n, part in enumerate(outcome.parts):
            volts, _, volatile, lasting, _ = np.reshape(self._responses(part), (-1, 5)).T
            changes += [
                Series(volts, 100 * volatile, part.label, "line", n),
                Series(volts, 100 * lasting, "", "points", n),
            ]
        cell = outcome.parts[-1].label if outcome.parts else ""
        return [
            Panel(Axis("Time after the pulse", "s"), RESISTANCE, curves, f"Relaxation of {cell}"),
            Panel(VOLTAGE, CHANGE, changes, "Volatile (lines) and lasting (points) change"),
        ]

    def cost(self, profile: Profile) -> Cost:
        batch_time = self.batch_size * (self.average * 5e-6 + 0.5e-3)
        batches = math.ceil(self.time_limit / batch_time) + 1
        readings = batches * self.batch_size + 2 * self.compared + math.ceil(self.retention) + 2
        pulses = len(steps(self.v_start, self.v_step, self.v_max))
        return Cost(pulses, pulses * readings, pulses * (batches * batch_time + self.retention))


def _after_pulse(readings: Readings, number: int) -> Readings:
    relaxing = readings.where(stage=RELAXING, index=number)
    return Readings(relaxing.records[np.cumsum(relaxing.width) > 0])
