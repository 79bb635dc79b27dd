"""A search's book-keeping: what each polarity has done to the cell. Nothing here pulses."""

from protocols.probing.finding import direction_of
from protocols.probing.ladder import POLARITIES
from protocols.probing.probe import where_it_began

_ONE_SIDED = 0.6  # of a drift; one polarity must have caused this much more of it than the other


class Drift:
    """What each polarity has added to the cell's ln R, since that was at `origin`."""

    def __init__(self, origin: float) -> None:
        self.origin = origin
        self._caused = dict.fromkeys(POLARITIES, 0.0)

    def add_train(self, sign: int, change: float) -> None:
        self._caused[sign] += change

    def cause(self, distance: float) -> int | None:
        """The polarity that took the cell so far from `origin`. None if it drifted by itself."""
        direction = direction_of(distance)
        sign = max(POLARITIES, key=lambda polarity: self._caused[polarity] * direction)
        lead = (self._caused[sign] - self._caused[-sign]) * direction
        if lead < _ONE_SIDED * abs(distance):
            return None
        return sign


class Evidence:
    """The voltage from which each polarity acts: first suspected, and then sure."""

    def __init__(self, growth: float) -> None:
        self.suspected: dict[int, float] = {}  # of the polarities that seemed to move the cell
        self.onsets: dict[int, float] = {}  # of those that have clearly moved it
        self.directions: dict[int, int] = {}  # in which those did
        self._growth = growth
        self._rungs: dict[int, list[float]] = {sign: [] for sign in POLARITIES}
        self._changes: dict[int, list[float]] = {sign: [] for sign in POLARITIES}

    def add_train(self, sign: int, volts: float, change: float) -> None:
        self._rungs[sign].append(volts)
        self._changes[sign].append(change)

    def suspect(self, sign: int, direction: int) -> None:
        """Place a polarity's onset from all its trains so far.

        It is placed anew until it is sure, since an earlier drift may have been a trap's.
        """
        if sign in self.onsets:
            return
        changes = [direction * change for change in self._changes[sign]]
        self.suspected[sign] = where_it_began(self._rungs[sign], changes, self._growth)

    def confirm(self, sign: int, direction: int) -> None:
        """The suspected polarity has clearly moved the cell."""
        self.directions[sign] = direction
        self.onsets.setdefault(sign, self.suspected[sign])
