import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import ClassVar, Literal

import numpy as np

from protocols.characterise.own_voltages import (
    USED,
    TwoVoltages,
    negative_voltage,
    positive_voltage,
    voltages_used,
)
from protocols.core import (
    RESISTANCE,
    SHORT_JOB,
    VOLTAGE,
    AmplitudeOrAuto,
    Axis,
    Board,
    Cell,
    Column,
    Cost,
    Cutoff,
    Figure,
    Floats,
    InputError,
    Limits,
    Loop,
    Needs,
    Number,
    Outcome,
    Panel,
    Profile,
    Readings,
    Row,
    Seconds,
    Series,
    Span,
    Volts,
    Width,
    level,
    logarithm,
    median,
    param,
    show,
    steps,
)
from protocols.probing import search
from protocols.probing.probe import R_OPEN, R_SHORT

_DRAWN = 20_000  # the latest readings of a cell


class CurrentVoltage(TwoVoltages):
    """Trace I-V loops, and find the set and reset voltages.

    A half loop has switched if it comes back at another resistance than it went out. Its switching
    voltage is where the resistance moved that way most steeply.
    """

    name = "iv"
    takes_imports = True
    v_positive: AmplitudeOrAuto = positive_voltage("Where the positive half turns")
    v_negative: AmplitudeOrAuto = negative_voltage("Where the negative half turns")
    v_start: Volts = param(0.1, "Magnitude of the first step.", ge=0.05)
    v_step: Volts = param(0.05, "Rise from one step to the next.", ge=0.001)
    width: Width = param(2e-3, "Length of a step, before its read.", ge=1e-3)
    mode: Literal["staircase", "pulsed"] = param(
        "staircase", "pulsed goes back to 0 V between steps."
    )
    gap: Seconds = param(10e-3, "pulsed: time at 0 V between steps.", ge=0, le=1)
    span: Span = param("positive-first", "Which halves, in which order.")
    cutoff_positive: Cutoff = param(0.0, "Current at which a positive step ends; 0 for none.")
    cutoff_negative: Cutoff = param(0.0, "Current at which a negative step ends; 0 for none.")
    halt: bool = param(True, "Turn back at a cut-off.")
    cycles: int = param(1, "Loops; 0 goes on until it is stopped, for a live view.", ge=0)
    min_window: Number = param(
        1.1, "Least ratio between the way out and the way back that counts.", gt=1
    )
    analysis_only = ("min_window",)
    columns: ClassVar = {
        "v_set": Column("Median voltage at which the resistance fell.", "V"),
        "v_reset": Column("Median voltage at which it rose.", "V"),
        "on_off_ratio": Column(
            "Median ratio between the two ways, in the lower half of the voltages."
        ),
        "peak_current": Column("The largest magnitude.", "A"),
        "half_loops": Column("Half loops traced."),
        "reason": Column("Why it shows no switching, if it does not."),
        **USED,
    }

    def board_needs(self) -> Needs:
        return Needs(("sweep",), cutoff=bool(self.cutoff_positive or self.cutoff_negative))

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        if self.v_start > min(self.highest()):
            raise InputError("v_start is beyond v_positive or v_negative")
        if not self.cycles and len(cells) > 1:
            raise InputError("cycles is 0, so it would never leave the first cell; choose one")
        if self.mode == "staircase":
            points = max(self._points(limits.voltage))
            limits.check_width(
                points * (self.width + profile.read_time), "a half loop's time under bias"
            )

    def cycle(
        self, board: Board, cell: Cell, positive: float, negative: float, earlier: Readings
    ) -> None:
        done = int(earlier.index.max(initial=0))  # the loop that was cut short is traced again
        start = min(self.v_start, positive, -negative)
        loop = Loop(
            positive, -negative, start, self.v_step, self.width, self.gap, self.mode == "pulsed"
        )
        loop = replace(
            loop,
            cutoff_positive=self.cutoff_positive,
            cutoff_negative=self.cutoff_negative,
            halt=self.halt,
        )
        for cycle in range(done, self.cycles) if self.cycles else count(done):
            board.mark(0, cycle)
            for half in self._halves():  # a job each, so that Stop can come between them
                for piece in self._pieces(replace(loop, span=half), board.profile):
                    board.sweep(cell, piece)

    def _pieces(self, half: Loop, profile: Profile) -> list[Loop]:
        """Each step of a long pulsed loop is a job of its own, since the cell rests at 0 V between them anyway."""
        if not self._divisible or self._half_time(profile) <= SHORT_JOB:
            return [half]
        rising = steps(
            half.start, half.step, half.positive if half.span == "positive" else half.negative
        )
        return [
            replace(half, start=volts, positive=volts, negative=volts)
            for volts in [*rising, *rising[-2::-1]]
        ]

    @property
    def _divisible(self) -> bool:
        """A staircase's bias would drop between two jobs, and only the board sees a cut-off trip."""
        turns_back = self.halt and (self.cutoff_positive or self.cutoff_negative)
        return self.mode == "pulsed" and not turns_back

    def _step_time(self, profile: Profile) -> float:
        return self.width + profile.read_time + (self.gap if self.mode == "pulsed" else 0.0)

    def _half_time(self, profile: Profile) -> float:
        return max(self._points(profile.limits.voltage)) * self._step_time(profile)

    def longest_job(self, profile: Profile) -> float:
        return self._step_time(profile) if self._divisible else self._half_time(profile)

    def analyse(self, readings: Readings) -> Row:
        readings = readings.without(search.STAGE)
        volts, ohms = readings.amplitude, readings.resistance
        turns = np.flatnonzero((np.diff(np.sign(volts)) != 0) | _is_valley(np.abs(volts))) + 1
        halves = [
            _switching(v, logarithm(r))
            for v, r in zip(np.split(volts, turns), np.split(ohms, turns), strict=True)
            if len(v) > 4
        ]
        moved, at = np.reshape(halves, (-1, 2)).T
        least = np.log(self.min_window)
        return {
            "v_set": median(at[moved < -least]),
            "v_reset": median(at[moved > least]),
            "on_off_ratio": np.exp(median(np.abs(moved))),
            "peak_current": np.nan_to_num(np.abs(volts) / np.exp(logarithm(ohms))).max(),
            "half_loops": len(halves),
            "reason": None if (np.abs(moved) > least).any() else _why_straight(readings),
            **voltages_used(readings),
        }

    def summarise(self, rows: Sequence[Row]) -> str:
        reasons = Counter(row["reason"] for row in rows if row.get("reason"))
        said = [f"{count} did not switch ({reason})" for reason, count in reasons.most_common()]
        return "; ".join(filter(None, [super().summarise(rows), *said]))

    def figure(self, outcome: Outcome) -> Figure:
        parts = [Readings(part.without(search.STAGE).records[-_DRAWN:]) for part in outcome.parts]
        currents = [Series(p.amplitude, p.amplitude / p.resistance, p.label) for p in parts]
        sizes = [Series(series.x, np.abs(np.asarray(series.y))) for series in currents]
        return [
            Panel(VOLTAGE, Axis("Current", "A"), currents),
            Panel(VOLTAGE, Axis("|Current|", "A", log=True), sizes),
            Panel(VOLTAGE, RESISTANCE, [Series(p.amplitude, p.resistance) for p in parts]),
        ]

    def cost(self, profile: Profile) -> Cost | None:
        points = self.cycles * sum(self._points())
        if not points:
            return None
        gap = self.gap if self.mode == "pulsed" else 0.0
        return Cost.of(profile, points, points, points * (self.width + gap)).plus(
            self.search_cost(profile)
        )

    def _halves(self) -> list[Span]:
        order: list[Span] = (
            ["positive", "negative"]
            if self.span.startswith("positive")
            else ["negative", "positive"]
        )
        return order if self.span.endswith("first") else order[:1]

    def _points(self, limit: float = math.inf) -> list[int]:
        """The most that each half can have."""
        tops = dict(zip(("positive", "negative"), self.highest(), strict=True))
        return [
            2 * len(steps(self.v_start, self.v_step, min(tops[half], limit))) - 1
            for half in self._halves()
        ]


def _why_straight(readings: Readings) -> str:
    ohms = level(np.where(np.isnan(readings.resistance), np.inf, readings.resistance))
    if ohms > R_OPEN:
        return f"above {show(R_OPEN, 'Ω')}, so open or not yet formed: run form first"
    if ohms < R_SHORT:
        return f"under {show(R_SHORT, 'Ω')}, so shorted"
    highest = show(np.abs(readings.amplitude).max(initial=0), "V", 2)
    return f"stuck, or its thresholds lie beyond {highest}: auto for v_positive and v_negative finds them"


def _is_valley(sizes: Floats) -> np.typing.NDArray[np.bool_]:
    """Between two loops of one polarity."""
    rise = np.diff(sizes)
    return np.asarray(
        (np.r_[0, rise[:-1]][: len(rise)] < 0)
        & (rise >= 0)
        & (sizes[:-1] < 0.5 * sizes.max(initial=0))
    )


def _switching(volts: Floats, logs: Floats) -> tuple[float, float]:
    """How far ln R moved in a half loop, and at what voltage."""
    size, top = np.abs(volts[np.isfinite(logs)]), np.abs(volts).max()
    logs = logs[np.isfinite(logs)]
    turn = int(size.argmax()) if len(size) else 0
    low = (size <= 0.5 * top) & (size >= 0.05 * top) & (np.arange(len(size)) > turn)
    if turn < 2 or not low.any():
        return np.nan, np.nan
    moved = median(logs[low] - np.interp(size[low], size[: turn + 1], logs[: turn + 1]))
    reach = max(
        turn // 30, 1
    )  # a fine sweep is differenced over several steps, or noise would be steepest
    slopes = (logs[reach : turn + 1] - logs[: turn + 1 - reach]) * np.sign(moved)
    middles = (size[reach : turn + 1] + size[: turn + 1 - reach]) / 2
    return moved, float(
        middles[np.argmax(np.where(middles > 0.15 * top, slopes, -np.inf))] * np.sign(volts.sum())
    )
