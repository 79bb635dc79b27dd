"""The voltages that a search may climb: where it starts, how it rises, and where it must end."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

Voltages = Mapping[int, float]  # a magnitude for each polarity
POSITIVE = 1
NEGATIVE = -1
POLARITIES = (POSITIVE, NEGATIVE)  # in the order of a round

LOWEST = 0.3  # V; below the thresholds of all oxide cells
QUICK_REST = 0.3  # s, on a chip whose cells keep their state
# A cell's pace depends on the volts past its threshold, and not on their share of it.
_LARGEST_STEP = 0.17  # V
_DECIMALS = 4  # a search's voltages are rounded to 0.1 mV

# How far apart a cell's two polarities may lie.
_MOST_RATIO = 2.5  # measured cells reset at up to this many times the voltage that sets them
_MOST_DIFFERENCE = 1.4  # V; those of TiOx cells differ by this at most
_TIOX_BEARS = 3.0  # V
_MOST_RATIO_NEAR_3_V = 1.45  # cells that switch near 3 V differ by 45% at most


@dataclass(frozen=True)
class Ladder:
    """The voltages of a search, and what it is content with."""

    start: Voltages
    top: float  # the highest magnitude
    growth: float  # from one rung to the next, as a share
    least: float  # the change of ln R that one train must make
    rest: float  # s in which a volatile cell comes a quarter of the way back
    alone: bool = True  # no neighbour has shown how far is safe
    reserve: float = 0.0  # the top for a cell that one polarity has clearly moved, if it is higher
    projected: int = 0  # pulses beyond the train's, with which `least` may be reached

    def rung_above(self, volts: float) -> float:
        """The next magnitude. The caller holds it to the top."""
        step = min(volts * self.growth, _LARGEST_STEP)
        return rounded(volts + step)

    def rounds(self) -> int:
        """The most rungs from the start to the top, with one for each of those two."""
        lowest = min(*self.start.values(), self.top)
        # Up to the knee each step is a share of the voltage. From there the steps are equal.
        knee = min(max(_LARGEST_STEP / self.growth, lowest), self.top)
        growing_steps = math.log(knee / lowest) / math.log1p(self.growth)
        equal_steps = (self.top - knee) / _LARGEST_STEP
        return math.ceil(growing_steps + equal_steps) + 2


def beyond_the_first(volts: float) -> float:
    """How far the second polarity is searched, once the first has acted at `volts`.

    It is for a cell that has no neighbour to go by.
    """
    bearable = max(_TIOX_BEARS, _MOST_RATIO_NEAR_3_V * volts)
    return min(_MOST_RATIO * volts, volts + _MOST_DIFFERENCE, bearable)


def rounded(volts: float) -> float:
    """To the resolution of a search."""
    return round(volts, _DECIMALS)


def polarity_of(volts: float) -> int:
    """POSITIVE or NEGATIVE."""
    return POSITIVE if volts > 0 else NEGATIVE


def polarity_name(volts: float) -> str:
    """As it stands in results: positive or negative."""
    return "positive" if volts > 0 else "negative"
