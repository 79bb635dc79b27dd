from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from protocols.core import (
    FIT,
    Amplitude,
    Axis,
    Column,
    Figure,
    Fit,
    Floats,
    Hertz,
    Number,
    Outcome,
    Panel,
    Readings,
    Row,
    Seconds,
    Series,
    Task,
    Width,
    exponential,
    fit_exponential,
    fitted,
    median_text,
    param,
)
from protocols.dynamics.conditions import GAIN, Condition, Conditions
from protocols.dynamics.timing import Event, regular, staircase
from protocols.inputs.shapes import read_shape

_STEPS = 23  # that the assumed waveform holds
_INTERVALS = [sign * ms / 1000 for sign in (-1, 1) for ms in (5, 10, 15, 25, 40, 60, 90)[::sign]]


class Stdp(Conditions):
    """Measure spike-timing-dependent plasticity: the change of conductance against the time from pre to post.

    By default the pre spike is a negative pulse and the post spike a positive one, which never overlap: the
    device keeps the time itself (Ma 2018, section 3.4). Given shapes, the cell sees pre − post, as a
    staircase of 23 steps, and is not primed. Each side of the curve is fitted with an exponential.
    """

    name = "stdp"
    takes_imports = True
    intervals: list[Seconds] = param(
        _INTERVALS, "From pre to post; negative if post comes first.", min_length=1
    )
    amplitude: Amplitude = param(1.12, "Magnitude of both pulses; the thesis has 1.1 V.", gt=0)
    width: Width = param(1e-3, "Length of each pulse.")
    count: int | None = param(
        None, "Pairs for each interval: 30 of pulses, or 1 of shapes.", ge=1, le=10_000
    )
    frequency: Hertz = param(5.0, "At which the pairs repeat.", gt=0)
    v_prime: Amplitude = param(
        1.06, "Ten pulses, 5 ms apart, that first raise the conductance; 0 for none."
    )
    settle: Seconds = param(
        30.0, "From the priming to the pairs, for its quick part to fade.", ge=0
    )
    delay: Seconds = param(0.2, "From the last pair to the reading.", ge=0)
    pre: Path | None = param(None, "A spike shape: lines of voltage, time.")
    post: Path | None = param(None, "The post spike's shape; by default the same.")
    gain: Number = param(1.0, "Factor on the shapes' voltages.")
    columns: ClassVar = {
        "interval": Column("From pre to post.", "s"),
        "change": Column("ΔG/G.", "%"),
        "period": Column("The achieved mean time from one pair to the next.", "s"),
        **fitted("tau", "Time constant of this side of the curve.", "s"),
        "fit": FIT,
    }

    @model_validator(mode="after")
    def _has_pre(self) -> Self:
        if self.post and not self.pre:
            raise ValueError("post is given, but pre is not")
        return self

    def conditions(self) -> list[Condition]:
        priming = (
            regular(self.v_prime, self.width, 10, self.width + 5e-3)
            if self.v_prime and not self.pre
            else []
        )
        trains = [
            [
                event._replace(start=event.start + n / self.frequency)
                for n in range(self._count)
                for event in pair
            ]
            for pair in map(self._pair, self.intervals)
        ]
        return [
            Condition(train, priming, self.settle if priming else 0.0, self.delay)
            for train in trains
        ]

    def _pair(self, interval: float) -> list[Event]:
        pre, post = max(-interval, 0), max(interval, 0)
        if not self.pre:
            return sorted(
                [Event(pre, -self.amplitude, self.width), Event(post, self.amplitude, self.width)]
            )
        (pre_t, pre_v), (post_t, post_v) = self._shapes
        corners = np.unique(np.r_[pre_t + pre, post_t + post, 0].round(7))
        edges = np.unique(
            np.interp(np.arange(8 * len(corners) - 7) / 8, np.arange(len(corners)), corners).round(
                7
            )
        )
        middles = (edges[1:] + edges[:-1]) / 2
        volts = np.interp(middles - pre, pre_t, pre_v, 0, 0) - np.interp(
            middles - post, post_t, post_v, 0, 0
        )
        return staircase(edges, self.gain * volts, _STEPS) or [Event(0, 0, self.width)]

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        changes = [self.change(readings, number) for number in range(len(self.intervals))]
        rows: list[Row] = []
        fits = {side: _decay(np.array(self.intervals), np.array(changes), side) for side in (-1, 1)}
        for number, (interval, change) in enumerate(zip(self.intervals, changes, strict=True)):
            starts = readings.notes[f"starts_{number}"].reshape(self._count, -1)[:, 0]
            period = np.diff(starts).mean() if self._count > 1 else None
            rows.append(
                {"interval": interval, "change": change, "period": period}
                | fits[1 if interval > 0 else -1].row("tau")
            )
        return rows

    def figure(self, outcome: Outcome) -> Figure:
        series = []
        for n, (label, own) in enumerate(outcome.by_cell()):
            intervals, changes = own.column("interval"), own.column("change")
            series.append(Series(1e3 * intervals, 100 * changes, label, "points", n))
            for side in -1, 1:
                if values := _decay(intervals, changes, side).values:
                    own_side = intervals[intervals * side > 0]
                    x = np.linspace(own_side.min(), own_side.max())
                    series.append(
                        Series(1e3 * x, 100 * exponential(np.abs(x), **values), "", "line", n)
                    )
        return [Panel(Axis("From pre to post", "ms"), GAIN, series)]

    def summarise(self, rows: Sequence[Row]) -> str:
        sides = (("pre first", 1), ("post first", -1))
        own = (
            (name, [row for row in rows if (row.get("interval") or 0) * side > 0])
            for name, side in sides
        )
        return "; ".join(
            f"{name}: {median_text(half, {'change': '%', 'tau': 's'})}"
            for name, half in own
            if half
        )

    @property
    def _count(self) -> int:
        return self.count or (1 if self.pre else 30)

    @cached_property
    def _shapes(self) -> list[tuple[Floats, Floats]]:
        return [read_shape(path) for path in (self.pre, self.post or self.pre) if path]


def _decay(intervals: Floats, changes: Floats, side: int) -> Fit:
    return fit_exponential(np.abs(intervals[intervals * side > 0]), changes[intervals * side > 0])
