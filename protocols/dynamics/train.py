from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from protocols.core import (
    RESISTANCE,
    TIME,
    VOLTAGE,
    Amplitude,
    Column,
    Figure,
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
from protocols.dynamics.conditions import BEFORE, Condition, Trains
from protocols.dynamics.timing import Event, regular


class TimedTrain(Trains):
    """Apply a train of your own, timed by the board, with a reading before and after.

    The four lists describe its segments, and a list of one value holds for all. Each pulse starts its
    segment's interval after the start of the pulse before it.
    """

    name = "train"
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
        if (
            len(
                {
                    len(values)
                    for values in (self.amplitudes, self.widths, self.counts, self.intervals)
                }
                - {1}
            )
            > 1
        ):
            raise ValueError(
                "amplitudes, widths, counts and intervals must be equally long, or have one value"
            )
        if not all(1 <= count <= 100_000 for count in self.counts):
            raise ValueError("counts must each be 1 to 100000")
        return self

    def conditions(self) -> list[Condition]:
        train: list[Event] = []
        for amplitude, width, count, interval in self._segments():
            train += regular(
                amplitude, width, int(count), interval, train[-1].start + interval if train else 0.0
            )
        return [Condition(train, delay=self.delay)]

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        ends = np.cumsum([int(count) for _, _, count, _ in self._segments()])
        gaps = np.split(np.diff(readings.notes["starts_0"]), ends[:-1] - 1)
        return [
            {"change": self.change(readings, 0), "segment": n}
            | (
                {"interval": own.mean(), "jitter": np.abs(own - segment[3]).max()}
                if len(own)
                else {}
            )
            for n, (own, segment) in enumerate(zip(gaps, self._segments(), strict=True), 1)
        ]

    def figure(self, outcome: Outcome) -> Figure:
        parts = [
            Readings(part.records[part.records["stage"] >= BEFORE], part.notes)
            for part in outcome.parts
        ]
        parts = [part for part in parts if len(part)]
        volts = [event.amplitude for event in self._conditions[0].train]
        pulses = [
            Series(p.notes["starts_0"] - p.time[0], volts, "", "points")
            for p in parts
            if "starts_0" in p.notes
        ]
        ohms = [
            Series(part.time - part.time[0], part.resistance, part.label, "points")
            for part in parts
        ]
        return [Panel(TIME, RESISTANCE, ohms), Panel(TIME, VOLTAGE, pulses, linked=True)]

    def _segments(self) -> list[list[float]]:
        return list(
            np.column_stack(
                np.broadcast_arrays(self.amplitudes, self.widths, self.counts, self.intervals)
            ).tolist()
        )
