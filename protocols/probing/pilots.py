"""Pilots: a few cells that rise together before a step, and show how far its other cells may be taken."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from random import Random
from typing import Any

from protocols.core import Board, Cell, Cost, Profile
from protocols.probing.neighbours import Neighbours
from protocols.probing.probe import Probe, Trains
from protocols.probing.search import Search

PILOTS = 8  # with 40% of them dead, three or more are alive on 19 chips of 20
_MOST_CANDIDATES = 128  # cells that are read in search of pilots
_MANY_OF_THEM = 0.45
_FEW_OF_THEM = (
    0.3  # it is less likely that all the rest are dead than that these few switch unusually low
)
_FAR = 1.4


class Flight:
    """Chooses pilots among a step's cells. `earlier` are the notes of an attempt that was cut short."""

    def __init__(self, board: Board, cells: Sequence[Cell], earlier: Mapping[str, Any]) -> None:
        self._board = board
        self._used = [Cell(*map(int, cell)) for cell in earlier.get("pilots", ())]
        scattered = Random(0).sample(list(cells), len(cells))
        self._candidates = [cell for cell in scattered if cell not in self._used][:_MOST_CANDIDATES]
        self._ohms: dict[Cell, float] = {}

    def choose(self, suits: Callable[[float], bool]) -> dict[Cell, float]:
        """Pilots whose resistance suits, with that resistance. No cell is a pilot twice."""
        chosen: dict[Cell, float] = {}
        for cell in self._candidates:
            if len(chosen) == PILOTS:
                break
            if cell not in self._ohms:
                self._ohms[cell] = self._board.read(cell)
            if cell not in self._used and suits(self._ohms[cell]):
                chosen[cell] = self._ohms[cell]
        self._used += chosen
        self._board.keep(pilots=self._used)
        return chosen


def searches_of(probes: Iterable[Probe], top: float) -> list[Search]:
    return [Search(probe, Neighbours().ladder(top)) for probe in probes]


def rise_together(board: Board, searches: Sequence[Search], shown: Neighbours) -> None:
    """The lowest goes next, until each has switched or is at the ceiling that the others have set.

    What they show is added to `shown`, and kept at once, so that a fault of the link loses none of it.
    """
    while True:
        rising = [
            each
            for each in searches
            if not each.finding and each.highest <= _ceiling(each, searches, shown)
        ]
        if not rising:
            return
        lowest = min(rising, key=lambda search: search.highest)
        lowest.step()
        if lowest.finding:
            shown.add(lowest.finding)
            board.keep(**shown.as_notes())


def _ceiling(search: Search, searches: Sequence[Search], shown: Neighbours) -> float:
    """The first pilots to switch are the lowest, so while most are left the rest may pass the highest of those."""
    ceiling = shown.ceiling_of(search.alive)
    onsets = [
        max(each.finding.onsets.values())
        for each in searches
        if each.finding and each.finding.switches
    ]
    if onsets and len(onsets) < _FEW_OF_THEM * len(searches):
        return max(ceiling, min(_FAR * shown.headroom * max(onsets), shown.breakdown))
    if onsets and len(onsets) < _MANY_OF_THEM * len(searches):
        return max(ceiling, min(shown.headroom * max(onsets), shown.breakdown))
    return ceiling


def cost(profile: Profile, cells: int, trains: Trains, top: float) -> Cost:
    looking = Cost.of(profile, 0, min(cells, _MOST_CANDIDATES))
    return looking.plus(Neighbours().ladder(top).cost(profile, trains), min(cells, PILOTS))
