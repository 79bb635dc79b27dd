"""All that is ever asked of the library, with what each step costs and must meet.

The library clips a value in silence, and takes NaN for 10 V. So `check` runs before every call,
in the parent and again in the child. Voltages are in volts, and times in whole nanoseconds.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from drivers.base.errors import InputError

CHANNELS = 64
CHANNEL_VOLTS = 10.0  # the most that one channel gives; a pulse is split over two
SHORTEST_NANOS = 40
NANOS_A_TICK = 10
LEAST_DELAY = 320  # ns; the library lengthens a shorter one
SETTLING = 30_000  # ns that the board waits after each change of levels
MOST_INSTRUCTIONS = 2048  # beyond these it waits for the host, with the bias on

_VOLTS_A_CODE = 305.179e-6
_CODE_OF_ZERO = 0x8000
_LONGEST_NANOS = 85 * 10**9
_IN_A_CLUSTER = 8  # channels that share one pulse timer and one polarity
_IN_A_GROUP = 4  # channels whose levels one instruction loads
_SAMPLING = 1000  # ns
_PREPARING = 130_000  # ns at 0 V, in which a channel that has pulsed is made ready to hold a level
_PREPARING_INSTRUCTIONS = 6  # beside the loads


class Hold(NamedTuple):
    """Set these channels, each to its volts. The others keep theirs."""

    levels: Sequence[tuple[int, float]]


class Fast(NamedTuple):
    """A pulse from the board's timer: +volts/2 on each of `highs`, and −volts/2 on `low`."""

    low: int
    highs: Sequence[int]
    volts: float
    nanos: int


class Delay(NamedTuple):
    """Keep every level."""

    nanos: int


class Sample(NamedTuple):
    """Read the current of each of these channels, all at once."""

    channels: Sequence[int]


class Ground(NamedTuple):
    """Set every channel to 0 V."""


Step = Hold | Fast | Delay | Sample | Ground
_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Hold, Fast, Delay, Sample, Ground)}


def as_lists(steps: Sequence[Step]) -> list[list[Any]]:
    """For JSON."""
    return [[type(step).__name__, *step] for step in steps]


def from_lists(lists: Sequence[Sequence[Any]]) -> list[Step]:
    """As `as_lists` gave them."""
    return [_KINDS[kind](*fields) for kind, *fields in lists]


def nearest_level(volts: float) -> float:
    """What a channel makes of these volts, above one at 0 V. At 50 mV that may be 0.5% off."""
    code = round((volts + CHANNEL_VOLTS) / _VOLTS_A_CODE)
    return (code - _CODE_OF_ZERO) * _VOLTS_A_CODE


def share_a_timer(first: int, second: int) -> bool:
    """A fast pulse between two such channels would leave half its voltage on."""
    return first // _IN_A_CLUSTER == second // _IN_A_CLUSTER


def durations(steps: Sequence[Step]) -> list[int]:
    """Of each step on the board, which reports no times."""
    found = []
    has_pulsed = False
    for step in steps:
        if isinstance(step, Hold):
            found.append(SETTLING + _PREPARING * has_pulsed)
            has_pulsed = False
        elif isinstance(step, Fast):
            found.append(SETTLING + step.nanos)
            has_pulsed = True
        elif isinstance(step, Delay):
            found.append(step.nanos)
        elif isinstance(step, Sample):
            found.append(_SAMPLING)
        else:
            found.append(SETTLING)
    return found


def instructions(steps: Sequence[Step]) -> int:
    """At most so many are made of these steps."""
    count = 0
    unprepared: set[int] = set(range(CHANNELS))  # any may have pulsed, before the sequence
    for step in steps:
        if isinstance(step, Hold):
            channels = {channel for channel, _ in step.levels}
            count += 3 + _groups(channels)
            if channels & unprepared:
                count += _PREPARING_INSTRUCTIONS + _groups(channels)
            unprepared -= channels
        elif isinstance(step, Fast):
            count += 11 + _groups([step.low, *step.highs])
            unprepared |= {step.low, *step.highs}
        else:
            count += {Delay: 2, Sample: 4, Ground: 3}[type(step)]
    return count


def check(steps: Sequence[Step]) -> None:
    """Raise InputError for whatever the library would change, or the board would leave on."""
    if not steps or not isinstance(steps[-1], Ground):
        raise InputError("a sequence must end at 0 V")
    for step in steps:
        if isinstance(step, Hold):
            _check_channels([channel for channel, _ in step.levels])
            for _, volts in step.levels:
                _check_volts(volts, CHANNEL_VOLTS)
        elif isinstance(step, Fast):
            _check_channels([step.low, *step.highs], fewest=2)
            _check_volts(step.volts, 2 * CHANNEL_VOLTS)
            _check_nanos(step.nanos, SHORTEST_NANOS)
            if any(share_a_timer(step.low, high) for high in step.highs):
                raise InputError(f"channel {step.low} shares its pulse timer with the other end")
        elif isinstance(step, Delay):
            _check_nanos(step.nanos, LEAST_DELAY)
        elif isinstance(step, Sample):
            _check_channels(step.channels)
    if instructions(steps) > MOST_INSTRUCTIONS:
        raise InputError("a sequence is too long for the board to run without waiting")


def _groups(channels: Iterable[int]) -> int:
    return len({channel // _IN_A_GROUP for channel in channels})


def _check_channels(channels: Sequence[int], fewest: int = 1) -> None:
    exist = all(type(channel) is int and 0 <= channel < CHANNELS for channel in channels)
    if not exist or not fewest <= len(channels) == len(set(channels)):
        raise InputError(f"{list(channels)} are not different channels from 0 to {CHANNELS - 1}")


def _check_volts(volts: float, most: float) -> None:
    if not abs(volts) <= most:  # written so that NaN is refused too
        raise InputError(f"{volts:g} V is beyond the ArC TWO's ±{most:g} V")


def _check_nanos(nanos: int, least: int) -> None:
    if type(nanos) is not int or not least <= nanos <= _LONGEST_NANOS:
        raise InputError(f"{nanos} ns is not a whole number from {least} ns to 85 s")
