"""The search for the voltages that switch a cell.

Trains of alternating polarity rise from below. The search ends when they swing the cell back and forth, again and
again, or when the cell shows that it is volatile. Noise and traps do neither in step with the pulses.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from protocols.core import Cost, Profile
from protocols.probing import recovery
from protocols.probing.probe import Probe, Trains, where_it_began
from protocols.probing.recovery import CLEAR

Behaviour = Literal["non-volatile", "volatile", "no response", "open", "shorted", "one-way"]
Voltages = Mapping[int, float]  # a magnitude for each polarity
POLARITIES = (1, -1)
STAGE = 200  # of all the readings of a search, which the protocols leave free
LOWEST = 0.3  # V; below the thresholds of all oxide cells
HIGHEST = 4.5  # V; the published classifier's amplitude
QUICK_REST = 0.3  # s, on a chip whose cells keep their state
_LARGEST_STEP = (
    0.17  # V; a cell's pace depends on the volts past its threshold, not on their share of it
)
_SWING_NOISES = 2.5  # a swing must also repeat, so this need not rule chance out by itself
_CONFIRMING_ROUNDS = 2
_NOTICED = 0.12  # of ln R; a drift this far from where the cell was is looked into
_NOTICED_NOISES = 5
_PAST_ITS_ONSET = 1.12  # what a polarity needs to swing a cell, once it has begun to act
_ONE_SIDED = 0.6  # the share of such a drift that one polarity must have caused
_SURE_NOISES = 5  # a swing this large is put to `accept` with no repeat
_PROMISING = (
    0.3  # of the least change; a train must make this much of it before the rest is projected
)
_LASTING = 0.18  # of ln R; a change this large that does not come back shows a non-volatile cell
_ANSWER_NOISES = 4
_BETTER_SWING = (
    1.3  # after a swing that was too small, the next that is tried must be this much larger
)
_MOST_WAITS = 5  # rounds at the same voltages
_CLEAR_NOISES = 15  # a noisy cell wanders far in the time of a search
_MOST_RESTS = 4  # two directions, and false alarms


@dataclass(frozen=True)
class Ladder:
    """The voltages of a search, and what it is content with."""

    start: Voltages
    top: float
    growth: float
    least: float  # change of ln R in one train
    rest: float  # s in which a volatile cell comes a quarter of the way back
    alone: bool = True  # no neighbour has shown how far is safe
    reserve: float = (
        0.0  # the top for a cell that one polarity has clearly moved, if that is higher
    )
    projected: int = 0  # pulses beyond the train's, with which `least` may be reached

    def rounds(self) -> int:
        lowest = min(*self.start.values(), self.top)
        knee = min(
            max(_LARGEST_STEP / self.growth, lowest), self.top
        )  # from here the steps are equal
        return (
            math.ceil(
                math.log(knee / lowest) / math.log1p(self.growth)
                + (self.top - knee) / _LARGEST_STEP
            )
            + 2
        )

    def cost(self, profile: Profile, trains: Trains) -> Cost:
        """Of a cell that climbs the whole ladder, one polarity at a time, and is then tried for volatility."""
        count = (
            2 * (2 * self.rounds() + _MOST_WAITS + 2 + _CONFIRMING_ROUNDS)
            + _MOST_RESTS * recovery.MOST_TRAINS
        )
        readings = count * (trains.count + 1) + recovery.MOST_RETURNS * 2 * recovery.MOST_LOOKS
        pulses = count * trains.count
        return Cost.of(profile, pulses, readings, pulses * trains.width + _MOST_RESTS * self.rest)


@dataclass(frozen=True)
class Finding:
    behaviour: Behaviour
    volts: Voltages = field(
        default_factory=dict
    )  # that switch it; a volatile cell has one polarity
    onsets: Voltages = field(default_factory=dict)  # at which each polarity was first seen to act
    directions: Mapping[int, int] = field(
        default_factory=dict
    )  # 1 if that polarity raises the resistance
    broke_at: float = math.inf  # the magnitude that left it open or shorted

    @property
    def switches(self) -> bool:
        return self.behaviour in ("non-volatile", "volatile")


def beyond_the_first(volts: float) -> float:
    """How far the second polarity is searched, with no neighbour to go by, once the first has acted at `volts`.

    Measured cells reset at up to 2.5 times the voltage that sets them. TiOx cells differ by 1.4 V at most, and
    take 3 V; those that switch near 3 V differ by 45% at most.
    """
    return min(2.5 * volts, volts + 1.4, max(3.0, 1.45 * volts))


class Search:
    """`step` takes it one round further, so that several cells can rise together."""

    def __init__(
        self, probe: Probe, ladder: Ladder, accept: Callable[[Voltages], bool] | None = None
    ) -> None:
        """`accept` has the last word on a swing, in place of a few more rounds at the same voltages."""
        self.probe = probe
        self.top = ladder.top
        self.volts = {sign: min(ladder.start[sign], ladder.top) for sign in POLARITIES}
        self.finding = Finding("shorted") if probe.shorted else None
        self._ladder = ladder
        self._accept = accept
        self._least = ladder.least * (_PROMISING if ladder.projected else 1)
        self._onsets: dict[int, float] = {}  # of the polarities that have clearly moved it
        self._noticed: dict[int, float] = {}  # where the drift that led up to that began to show
        self._directions: dict[int, int] = {}
        self._held: int | None = None  # the polarity that has done its work, and need not rise
        self._end = probe.level  # where the last clear change left the cell
        self._stays: set[int] = set()  # the directions in which a change was seen to last
        self._history: dict[int, list[tuple[float, float]]] = {
            sign: [] for sign in POLARITIES
        }  # volts, change
        self._rests = 0
        self._waits = 0
        self._opened_at = math.inf
        self._conducted = not (probe.open or probe.shorted)
        self._swung = False
        self._start_watching()

    @property
    def highest(self) -> float:
        """The larger magnitude of its next round."""
        return max(self.volts.values())

    @property
    def alive(self) -> bool:
        """One polarity has clearly moved it, and the other has yet to act."""
        return len(self._onsets) == len(self._noticed) == 1

    def run(self) -> Finding:
        while not self.finding:
            self.step()
        return self.finding

    def step(self) -> None:
        changes = {}
        enough = []  # the polarities that changed it by enough
        for sign in POLARITIES:
            changes[sign] = self._train(sign)
            if self._projected(changes[sign]) >= max(
                self._ladder.least, _SWING_NOISES * self.probe.noise
            ):
                enough.append(sign)
            if self.finding:
                return
        if len(enough) == len(POLARITIES) and self._swings(changes):
            self._confirm(changes)
        if not (self.finding or self._makes_room(changes, enough)):
            self._rise(enough)

    def _makes_room(self, changes: Mapping[int, float], enough: Sequence[int]) -> bool:
        """While one polarity is taking the cell off its end, the other's silence is no reason to raise it."""
        if len(enough) != 1 or self._held or self._waits == _MOST_WAITS:
            return False
        if abs(sum(changes.values())) < max(
            abs(changes[enough[0]]) / 2, _SURE_NOISES * self.probe.noise
        ):
            return False
        self._waits += 1
        return True

    def _lower_top(self, volts: float) -> None:
        self.top = min(self.top, volts)
        self.volts = {sign: min(size, self.top) for sign, size in self.volts.items()}

    def _train(self, sign: int) -> float:
        probe = self.probe
        change = probe.train(sign * self.volts[sign])
        self._caused[sign] += change
        self._history[sign].append((self.volts[sign], change))
        if self._held == -sign and change * self._directions[-sign] < -max(
            _ANSWER_NOISES * probe.noise, self._least
        ):
            self._held = None  # it has room to act again
        if not probe.shorted:
            self._notice_drift()
        if probe.shorted:
            self.finding = Finding("shorted", broke_at=self.highest)
        elif probe.open and self._conducted:
            self._opened_at = min(self._opened_at, self.highest)
        return change

    def _projected(self, change: float) -> float:
        """How far a longer train would have taken the cell, at the pace of this one's last pulses."""
        pace = self.probe.pace if change > 0 else -self.probe.pace
        return abs(change) + max(pace, 0.0) * self._ladder.projected

    def _start_watching(self) -> None:
        self._origin = self.probe.level
        self._caused = dict.fromkeys(POLARITIES, 0.0)

    def _notice_drift(self) -> None:
        """One polarity may act long before the other. It is then held, and the cell is tried for volatility."""
        probe = self.probe
        drift = probe.level - self._origin
        if abs(drift) < max(_NOTICED, _NOTICED_NOISES * probe.noise):
            return
        direction = 1 if drift > 0 else -1
        sign = max(POLARITIES, key=lambda polarity: self._caused[polarity] * direction)
        if (self._caused[sign] - self._caused[-sign]) * direction < _ONE_SIDED * abs(drift):
            self._end += drift  # it is drifting by itself
        else:
            self._moved(sign, direction)
        self._start_watching()

    def _moved(self, sign: int, direction: int) -> None:
        probe = self.probe
        self._notice(sign, direction)
        self._try_rest(sign, direction)
        if self.finding or abs(probe.level - self._end) < max(CLEAR, _CLEAR_NOISES * probe.noise):
            return
        self._end = probe.level
        self._held = sign
        self._directions[sign] = direction
        if self._ladder.alone and not self._onsets:
            self._lower_top(beyond_the_first(self.volts[sign]))
        self._onsets.setdefault(sign, self._noticed[sign])
        if (
            direction < 0 and self._accept is None
        ):  # the low state is the quieter, so smaller swings will show
            probe.measure_noise()

    def _notice(self, sign: int, direction: int) -> None:
        """Until a polarity has clearly moved the cell, an earlier drift may have been a trap's."""
        if sign not in self._onsets:
            rungs, changes = zip(*self._history[sign], strict=True)
            self._noticed[sign] = where_it_began(
                rungs, [direction * change for change in changes], self._ladder.growth
            )

    def _try_rest(self, sign: int, direction: int) -> None:
        """The cell has left `_origin` in this direction, by this polarity."""
        probe, ladder = self.probe, self._ladder
        if direction in self._stays or self._rests == _MOST_RESTS:
            return
        if (
            direction > 0 and not ladder.alone
        ):  # nearly all volatile cells relax upward, and rests take time
            return
        self._rests += 1
        goal = CLEAR if ladder.rest > QUICK_REST else _LASTING  # a clear change needs fewer rests
        pushed = recovery.push(
            probe, sign * self.volts[sign], max(self.top, self.volts[sign]), self._origin, goal
        )
        moved = (probe.level - self._origin) * direction
        if recovery.is_volatile(probe, sign * pushed, self._origin, ladder.rest):
            self.finding = Finding(
                "volatile", {sign: pushed}, {sign: self._noticed[sign]}, {sign: direction}
            )
        elif (
            moved > _LASTING or self._swung
        ):  # less may have been a trap, and says nothing of the cell
            self._stays.add(direction)

    def _swings(self, changes: Mapping[int, float]) -> bool:
        least = max(self._least, _SWING_NOISES * self.probe.noise)
        return changes[1] * changes[-1] < 0 and min(map(abs, changes.values())) > least

    def _swings_again(self, first: Mapping[int, float]) -> bool:
        changes = {sign: self.probe.train(sign * self.volts[sign]) for sign in POLARITIES}
        return self._swings(changes) and changes[1] * first[1] > 0

    def _confirm(self, changes: Mapping[int, float]) -> None:
        sure = (
            self._accept is not None
            and min(map(abs, changes.values())) > _SURE_NOISES * self.probe.noise
        )
        if not (sure or self._swings_again(changes)):
            return
        self._swung = True
        for sign in POLARITIES:
            self._notice(sign, 1 if changes[sign] > 0 else -1)
        directions = {sign: 1 if change > 0 else -1 for sign, change in changes.items()}
        lowering = min(POLARITIES, key=lambda sign: directions[sign])
        if -1 not in self._stays:
            self._origin = self.probe.level - changes[-1]  # a round ends with its negative train
            if lowering > 0:
                self._origin = self.probe.level
                self.probe.train(self.volts[1])
            self._try_rest(lowering, -1)
        if not self.finding and self._accepted(changes):
            onsets = self._noticed | self._onsets
            self.finding = Finding("non-volatile", dict(self.volts), onsets, directions)
        self._start_watching()

    def _accepted(self, changes: Mapping[int, float]) -> bool:
        if self._accept is None:
            self.probe.measure_noise()
            self.probe.train(-self.volts[-1])  # back to where a round leaves it
            return all(self._swings_again(changes) for _ in range(_CONFIRMING_ROUNDS))
        if self._accept(self.volts):
            return True
        self._least = _BETTER_SWING * min(map(abs, changes.values()))
        self._held = None
        self.probe.read(1)
        return False

    def _top_of(self, sign: int) -> float:
        """A cell that the other polarity has moved is alive, so this one may go into the reserve until it acts."""
        if -sign not in self._onsets:
            return self.top
        needed = _PAST_ITS_ONSET * self._noticed.get(sign, math.inf)
        return max(self.top, min(needed, self._ladder.reserve))

    def _rise(self, enough: Sequence[int]) -> None:
        rising = [
            sign
            for sign in POLARITIES
            if sign != self._held and self.volts[sign] < self._top_of(sign)
        ]
        for sign in [sign for sign in rising if sign not in enough] or rising:
            step = min(self.volts[sign] * self._ladder.growth, _LARGEST_STEP)
            self.volts[sign] = min(round(self.volts[sign] + step, 4), self._top_of(sign))
        if rising:
            return
        if self.probe.open:
            self.finding = Finding("open", broke_at=self._opened_at)
        elif self._onsets:
            self.finding = Finding("one-way", {}, self._onsets, self._directions)
        else:
            self.finding = Finding("no response")
