"""The thresholds of a cell that a search has shown to switch."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from protocols.core import Cost, Profile
from protocols.probing import recovery
from protocols.probing.probe import Probe, Trains, where_it_began
from protocols.probing.search import Behaviour, Finding, Ladder

MOST_OVERDRIVE = 0.45  # V past a threshold that is safe
_REPEATS = 3  # the median of three passes over one trap, and evens out a set that comes by chance
_FIRST_FROM = 0.4  # of the working voltage, which the other polarity's threshold may have set
_AGAIN_FROM = 0.75  # of the threshold that was last found
PAST_WORKING = 1.15  # the working voltage may only just switch it
_RETURN_TRAINS = 3
_GOAL = 0.25  # of ln R; enough to be sure that it is switching
_GOAL_SHARE = 0.4  # or this share of the change that the other polarity made
_GOAL_NOISES = 5
_SLACK = 0.5  # of the noise, taken off each step, so that noise does not add up to the goal
_SETTLED = 0.6  # the share of its change that a volatile cell gives back before the next climb


class Switching(NamedTuple):
    volts: float  # the threshold, with its sign
    direction: int  # 1 if it raises the resistance


@dataclass(frozen=True)
class Found:
    behaviour: Behaviour
    switching: Mapping[int, Switching] = field(default_factory=dict)  # by polarity
    top: float = math.inf  # the highest magnitude that its neighbours allow
    noise: float = math.nan  # of one read

    @property
    def switches(self) -> bool:
        return self.behaviour in ("non-volatile", "volatile")

    def safe(self, sign: int, overdrive: float) -> float:
        """The voltage that lies this share past a threshold, as far as that is safe."""
        threshold = abs(self.switching[sign].volts)
        return sign * min(threshold + min(overdrive * threshold, MOST_OVERDRIVE), self.top)


class Climber:
    """Each polarity is raised from below, with room to act, until the cell has clearly moved."""

    def __init__(
        self, probe: Probe, finding: Finding, ladder: Ladder, lowest: float, origin: float
    ) -> None:
        """`origin` is the level before the first pulse, to which a volatile cell comes back."""
        self._probe = probe
        self._finding = finding
        self._ladder = ladder
        self._lowest = lowest
        self._origin = origin
        self._found: dict[int, list[float]] = {sign: [] for sign in finding.volts}

    def thresholds(self) -> dict[int, Switching]:
        for _ in range(_REPEATS):
            for sign, found in self._found.items():
                room = self._make_room(sign)
                volts = None if self._probe.shorted else self._climb(sign, room)
                if volts:
                    found.append(volts)
        # The search has shown that it repeats. If no climb could place it, the search's voltage is the best bound.
        return {
            sign: Switching(
                sign * median(found or [self._finding.onsets[sign]]), self._finding.directions[sign]
            )
            for sign, found in self._found.items()
        }

    def _highest(self, sign: int) -> float:
        known = min(self._found[sign], default=math.inf) * PAST_WORKING**2
        return min(round(min(self._finding.volts[sign] * PAST_WORKING, known), 4), self._ladder.top)

    def _make_room(self, sign: int) -> float:
        """Gives how far the cell is then known to be able to move."""
        probe = self._probe
        if self._finding.behaviour == "volatile":
            before = probe.level
            recovery.recovers(probe, self._origin, self._ladder.rest, _SETTLED)
        else:
            probe.train(sign * min(self._finding.volts[sign], self._highest(sign)))
            before = probe.level
            for _ in range(_RETURN_TRAINS):
                probe.train(-sign * self._highest(-sign))
        probe.measure_noise()
        return abs(probe.level - before)

    def _climb(self, sign: int, room: float) -> float | None:
        probe, ladder = self._probe, self._ladder
        direction = self._finding.directions[sign]
        goal = max(min(_GOAL, _GOAL_SHARE * room), _GOAL_NOISES * probe.noise, ladder.least)
        volts = _FIRST_FROM * self._finding.volts[sign]
        if self._found[sign]:
            volts = _AGAIN_FROM * self._found[sign][-1]
        volts = max(round(volts, 4), self._lowest)
        rungs: list[float] = []
        changes: list[float] = []
        moved = 0.0
        while volts <= self._highest(sign):
            rungs.append(volts)
            changes.append(probe.train(sign * volts) * direction)
            moved = max(moved + changes[-1] - _SLACK * probe.noise, 0.0)
            if moved > goal:
                return where_it_began(rungs, changes, ladder.growth)
            volts = round(volts * (1 + ladder.growth), 4)
        return None


def cost(profile: Profile, trains: Trains, ladder: Ladder) -> Cost:
    climbs = 2 * _REPEATS
    count = climbs * (ladder.rounds() + _RETURN_TRAINS + 1)
    readings = (count + 3 * climbs) * (trains.count + 1) + _REPEATS * 2 * recovery.MOST_LOOKS
    pulses = count * trains.count
    return Cost.of(profile, pulses, readings, pulses * trains.width + _REPEATS * ladder.rest)
