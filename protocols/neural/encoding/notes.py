"""What an encoding hands to its analysis: the stages of its readings, and its notes."""

from dataclasses import dataclass

from protocols.core import Floats, Notes
from protocols.neural.bins import Integers

# The index of BEFORE and AFTER counts the stretches: the test spikes and then the bins, in the
# steep pass and then in the shallow one, and so on for each repeat.
BEFORE = 0
PLAYING = 1
AFTER = 2
RESET = 3
SETTING_UP = 4


@dataclass(frozen=True)
class Calibration(Notes):
    """All that the estimates may use, beside the readings."""

    end: float  # the ln R at which spikes no longer move the cell
    volatile: bool
    repeats: int
    test_heights: Floats  # in the recording's units
    test_sums: Floats  # of each test spike's drive: a column for each pass
    usual_sum: float  # of one spike of the recording, in the steep pass


@dataclass(frozen=True)
class References(Notes):
    """A row for each bin. They score the estimates, and have no part in making them."""

    times: Floats  # s, of the bins' middles on the file's clock
    reference: str  # "truth" or "template matching"
    counts: Integers
    heights: Floats  # of the tallest sample
    software_counts: Integers  # by a threshold on the host
    sums: Floats  # of the drive, as a cell with no noise would take them: a column for each pass
