"""A timed train of the user's own."""

from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from protocols.core import (
    DYNAMICS,
    RESISTANCE,
    TIME,
    VOLTAGE,
    Amplitude,
    Column,
    Figure,
    Listing,
    Outcome,
    Panel,
    Readings,
    Row,
    Seconds,
    Series,
    Task,
    Width,
    param,
)
from protocols.dynamics.conditions import BEFORE, Condition, PulseStarts, Trains, conductance_change
from protocols.dynamics.timing import Event, regular

_MOST_PULSES = 100_000  # in a segment; each is listed and checked before the run
_ONLY_CONDITION = 0
_STARTS = PulseStarts(_ONLY_CONDITION)


class _Segment(NamedTuple):
    amplitude: float
    width: float
    pulses: int
    interval: float


class TimedTrain(Trains):
    """Apply a train of your own, timed by the board, with a reading before and after.

    The four lists describe its segments, and a list of one value holds for all. Each pulse starts
    its segment's interval after the start of the pulse before it.
    """

    name = "train"
    listing = Listing(
        "Apply a timed train",
        DYNAMICS,
        main=("amplitudes", "widths", "counts", "intervals"),
        example="wox",
    )
    amplitudes: list[Amplitude] = param(
        ..., "Voltage of each segment's pulses, with its sign.", min_length=1
    )
    widths: list[Width] = param([1e-3], "Their length.", min_length=1)
    counts: list[int] = param([1], "Their number.", min_length=1)
    intervals: list[Seconds] = param(
        [10e-3], "From the start of one to the start of the next.", min_length=1
    )
    delay: Seconds = param(0.0, "From the train to the reading after it.", ge=0)
    rest: Seconds = param(0.0, "Wait before the train.", ge=0)
    columns: ClassVar = {
        "change": Column("ΔG/G over the whole train.", "%"),
        "segment": Column("Counted from 1."),
        "interval": Column("The mean that was achieved.", "s"),
        "jitter": Column("The most by which one interval missed.", "s"),
    }

    @model_validator(mode="after")
    def _lists_agree(self) -> Self:
        lists = self.amplitudes, self.widths, self.counts, self.intervals
        lengths = {len(values) for values in lists if len(values) != 1}
        if len(lengths) > 1:
            raise ValueError(
                "amplitudes, widths, counts and intervals must be equally long, or have one value"
            )
        if not all(1 <= count <= _MOST_PULSES for count in self.counts):
            raise ValueError(f"counts must each be 1 to {_MOST_PULSES}")
        return self

    def _segments(self) -> list[_Segment]:
        lists = np.broadcast_arrays(self.amplitudes, self.widths, self.counts, self.intervals)
        return [
            _Segment(float(amplitude), float(width), int(count), float(interval))
            for amplitude, width, count, interval in zip(*lists, strict=True)
        ]

    def conditions(self) -> list[Condition]:
        train: list[Event] = []
        for segment in self._segments():
            start = 0.0
            if train:
                start = train[-1].start + segment.interval
            train += regular(
                segment.amplitude, segment.width, segment.pulses, segment.interval, start
            )
        return [Condition(train, delay=self.delay)]

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        segments = self._segments()
        change = conductance_change(readings, _ONLY_CONDITION)
        intervals = np.diff(_STARTS.of(readings))
        # An interval belongs to the pulse that it leads up to, so the first segment has one less.
        ends = np.cumsum([segment.pulses for segment in segments]) - 1
        by_segment = np.split(intervals, ends[:-1])

        rows = []
        for number, (segment, achieved) in enumerate(zip(segments, by_segment, strict=True), 1):
            row: Row = {"change": change, "segment": number}
            if len(achieved):
                row["interval"] = achieved.mean()
                row["jitter"] = np.abs(achieved - segment.interval).max()
            rows.append(row)
        return rows

    def figure(self, outcome: Outcome) -> Figure:
        volts = [event.amplitude for event in self._conditions[_ONLY_CONDITION].train]
        ohms = []
        pulses = []
        for part in outcome.parts:
            shown = Readings(part.records[part.records["stage"] >= BEFORE])
            if not len(shown):
                continue
            began = shown.time[0]
            ohms.append(Series(shown.time - began, shown.resistance, shown.label, "points"))
            if _STARTS.is_kept(part):
                pulses.append(Series(_STARTS.of(part) - began, volts, "", "points"))
        return [Panel(TIME, RESISTANCE, ohms), Panel(TIME, VOLTAGE, pulses, linked=True)]
