"""The frame of an experiment that tries several timed trains on one cell."""

import math
from collections.abc import Sequence
from functools import cached_property
from random import Random
from typing import NamedTuple

import numpy as np

from protocols.core import (
    Amplitude,
    Axis,
    Board,
    Cell,
    Cost,
    Guarded,
    Limits,
    Needs,
    Profile,
    Readings,
    Seconds,
    Volts,
    log_level,
    logarithm,
    mean,
    param,
)
from protocols.dynamics.timing import Event, play_train, waveforms

RESTORE, PRIMING, BEFORE, STIMULUS, AFTER, LATER = range(6)
READS = 8
GAIN, FREQUENCY = Axis("ΔG/G", "%"), Axis("Frequency", "Hz", log=True)
_NEAR, _TRIES = 0.01, 40  # in ln R, and pulses


class Condition(NamedTuple):
    train: Sequence[Event]
    priming: Sequence[Event] = ()
    settle: float = 0.0  # s from the priming to the reading before the train
    delay: float = 0.0  # s from the train to the reading after it
    follows: bool = False  # straight after the one before it, with no rest


class Trains(Guarded):
    """Conditions, each after a rest."""

    v_read: Volts = param(0.4, "Read voltage.")
    rest: Seconds = param(10.0, "Wait before each condition.", ge=0)

    def conditions(self) -> list[Condition]:
        raise NotImplementedError

    @cached_property
    def _conditions(self) -> list[Condition]:
        return self.conditions()

    def board_needs(self) -> Needs:
        return Needs(("play",))

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        for condition in self._conditions:
            for train in condition.priming, condition.train:
                waveforms(train, profile, limits)

    def measure(self, board: Board, cell: Cell) -> None:
        """In a shuffled order, so that what restoring leaves over does not follow the curve."""
        groups: list[list[int]] = []
        for number, condition in enumerate(self._conditions):
            groups[-1].append(number) if condition.follows else groups.append([number])
        with board.reading_at(self.v_read):
            board.wait(self.rest)
            baseline = log_level(board, cell, READS)
            for turn, group in enumerate(Random(0).sample(groups, len(groups))):
                if turn:
                    board.mark(RESTORE, group[0])
                    self.restore(board, cell, baseline)
                    board.wait(self.rest)
                for number in group:
                    self._run(board, cell, number, self._conditions[number])

    def restore(self, board: Board, cell: Cell, baseline: float) -> None:
        """Bring ln R back, where rest alone would not."""

    def follow(self, board: Board, cell: Cell, number: int, ended: float) -> None:
        """Further readings after a condition, whose train ended at that time."""

    def _run(self, board: Board, cell: Cell, number: int, condition: Condition) -> None:
        board.mark(PRIMING, number)
        play_train(board, cell, condition.priming)
        board.wait(condition.settle)
        board.mark(BEFORE, number)
        log_level(board, cell, READS)
        board.mark(STIMULUS, number)
        starts = play_train(board, cell, condition.train)
        board.keep(**{f"starts_{number}": starts})
        board.wait(condition.delay)
        board.mark(AFTER, number)
        log_level(board, cell, READS)
        self.follow(board, cell, number, starts[-1] + condition.train[-1].width)

    def change(self, readings: Readings, number: int, stage: int = AFTER) -> float:
        """ΔG/G of one condition."""
        before, after = (
            mean(logarithm(readings.where(stage=s, index=number).resistance))
            for s in (BEFORE, stage)
        )
        return math.expm1(before - after)

    def achieved(self, readings: Readings, number: int) -> float:
        """The mean interval between its pulses."""
        return mean(np.diff(readings.notes[f"starts_{number}"]))

    def longest_job(self, profile: Profile) -> float:
        trains = [
            train
            for condition in self._conditions
            for train in (condition.priming, condition.train)
        ]
        cut = [events for train in trains for events in waveforms(train, profile, profile.limits)]
        return max((events[-1].end - events[0].start for events in cut), default=0.0)

    def peak_voltage(self) -> float:
        events = [event for c in self._conditions for event in (*c.priming, *c.train)]
        return max(super().peak_voltage(), *(abs(event.amplitude) for event in events))

    def cost(self, profile: Profile) -> Cost:
        events = sum(len(c.priming) + len(c.train) for c in self._conditions)
        waits = sum(
            c.settle + c.delay + c.train[-1].end + sum(e.end for e in c.priming[-1:])
            for c in self._conditions
        )
        count = len(self._conditions)
        readings = 4 * events + count * (5 * _TRIES + 4 * READS + 4)
        return Cost.of(
            profile, events + count * _TRIES, readings, waits + count * (self.rest + 0.2 * _TRIES)
        )


class Conditions(Trains):
    """The same, with the cell brought back to its first resistance between them."""

    v_restore: Amplitude = param(
        1.1, "Magnitude of the pulses that first bring the cell back; 0 for none.", ge=0
    )

    def restore(self, board: Board, cell: Cell, baseline: float) -> None:
        """Pulses that grow while the cell is slow to come, and shrink when it overshoots."""
        longest = min(4e-3, board.limits.width)
        sign, width, error = (
            -1.0,
            longest / 16,
            log_level(board, cell) - baseline,
        )  # the sign that raises R, at a guess
        for _ in range(_TRIES if self.v_restore else 0):
            if not abs(error) > _NEAR:
                return
            board.pulse(cell, -sign * math.copysign(self.v_restore, error), width)
            board.wait(0.2)
            before, error = error, log_level(board, cell) - baseline
            if error * before < 0:
                width = max(width / 2, 1e-7)
            elif abs(error) > abs(before) + _NEAR:
                sign = -sign
            elif abs(error) > 0.7 * abs(before):
                width = min(2 * width, longest)
