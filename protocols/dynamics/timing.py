"""Timed pulse trains. Within a waveform the board keeps the time; only a long gap may part two waveforms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from protocols.core import (
    SHORTEST_PULSE,
    Board,
    Cell,
    Floats,
    InputError,
    Limits,
    Profile,
    Pulse,
    show,
)

_LONGEST_WAVEFORM = 1.0  # s, where a gap allows a cut, because it cannot be stopped


class Event(NamedTuple):
    start: float  # s
    amplitude: float
    width: float

    @property
    def end(self) -> float:
        return self.start + self.width


def regular(
    amplitude: float, width: float, count: int, interval: float, start: float = 0.0
) -> list[Event]:
    """`interval` is from the start of one pulse to the start of the next, as everywhere."""
    return [Event(start + n * interval, amplitude, width) for n in range(count)]


def upload_time(profile: Profile, steps: int) -> float:
    """From asking for a waveform to its start: its points, and two reads."""
    return (2 * steps + 2) * profile.capabilities.timing.point_time + 2 * profile.read_time + 1e-3


def waveforms(train: Sequence[Event], profile: Profile, limits: Limits) -> list[list[Event]]:
    """Cut a train into waveforms, or raise InputError if the board cannot keep its timing."""
    most = profile.capabilities.waveform_steps
    needed = 1.25 * (
        upload_time(profile, most) + 2 * profile.read_time
    )  # with a margin for the host
    bursts: list[list[Event]] = []
    for event in train:
        limits.check_pulse(event.amplitude, event.width)
        gap = event.start - bursts[-1][-1].end if bursts else needed
        if gap < -1e-12:
            start, _, width = bursts[-1][-1]
            raise InputError(
                f"pulses of {show(width, 's')} overlap at an interval of {show(event.start - start, 's')}"
            )
        bursts.append([event]) if gap >= needed else bursts[-1].append(event)
    cut: list[list[Event]] = []
    for burst in bursts:
        if len(_steps(burst)) > most:
            raise InputError(
                f"the board cannot time {len(burst)} pulses in a row: a waveform holds {(most + 1) // 2}, and "
                f"the next needs a gap of {show(needed, 's', 2)} to upload"
            )
        joined = cut[-1] + burst if cut else []
        if (
            joined
            and len(_steps(joined)) <= most
            and joined[-1].end - joined[0].start <= _LONGEST_WAVEFORM
        ):
            cut[-1] = joined
        else:
            cut.append(burst)
    for events in cut:
        limits.check_waveform(_steps(events))
        profile.capabilities.timing.check_waveform(_steps(events))
    return cut


def play_train(board: Board, cell: Cell, train: Sequence[Event]) -> Floats:
    """Returns when each pulse started, on the board's clock. The last reading but one follows the last pulse."""
    starts: list[float] = []
    due = 0.0
    for number, events in enumerate(cut := waveforms(train, board.profile, board.limits)):
        steps = _steps(events)
        if number:
            board.wait(
                due
                + events[0].start
                - cut[number - 1][-1].end
                - upload_time(board.profile, len(steps))
                - board.now()
            )
        board.play(cell, steps)
        due = board.now() - 2 * (
            board.profile.read_time + board.capabilities.timing.reply_time
        )  # when the waveform ended
        starts += [due - events[-1].end + event.start for event in events]
    return np.array(starts)


def _steps(events: Sequence[Event]) -> list[Pulse]:
    steps = []
    for before, event in zip([events[0]._replace(width=0), *events], events, strict=False):
        if event.start - before.end >= SHORTEST_PULSE:
            steps.append(Pulse(0.0, event.start - before.end))
        steps.append(Pulse(event.amplitude, event.width))
    return steps


def staircase(times: Floats, volts: Floats, most: int) -> list[Event]:
    """At most `most` level steps that follow a finely sampled curve, merged where that costs least."""
    widths, levels = np.diff(times), volts.copy()
    while len(levels) > 1:
        costs = np.diff(levels) ** 2 * widths[1:] * widths[:-1] / (widths[1:] + widths[:-1])
        n = int(costs.argmin())
        if len(levels) <= most and costs[n] > 1e-18:
            break
        levels[n] = np.average(levels[n : n + 2], weights=widths[n : n + 2])
        widths[n] += widths[n + 1]
        widths, levels = np.delete(widths, n + 1), np.delete(levels, n + 1)
    starts = np.cumsum(widths) - widths
    return [
        Event(*step)
        for step in zip(starts.tolist(), levels.round(6).tolist(), widths.tolist(), strict=True)
        if step[1]
    ]


def stream_gap(profile: Profile, width: float, interval: float) -> float:
    """The wait that a train read after every pulse needs for this interval. Raises InputError if there is none."""
    least = width + profile.read_time + profile.capabilities.timing.reply_time
    if interval < least - 1e-9:
        raise InputError(
            f"the board cannot make an interval of {show(interval, 's')}: a pulse and its read take "
            f"{show(least, 's', 3)}; lengthen it, or lower read_cycles"
        )
    return max(interval - least, 0.0)
