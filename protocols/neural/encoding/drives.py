"""From samples to a cell's drive in each of the two passes, and the test spikes.

A drive is 0 at the cell's threshold and 1 at the most that it is played. A cell sums its drive. In
the steep pass every spike is clipped, so the sum tells the time that spikes took. In the shallow
pass none is, so it tells their area. Area over time is height, whatever a spike's width.
"""

from typing import NamedTuple, Self

import numpy as np

from protocols.core import Floats
from protocols.neural.signal import Polarity, Signal, shaped

STEEP = 0
SHALLOW = 1
PASSES = (STEEP, SHALLOW)

_FLOOR_NOISES = 3.0  # times the recording's noise lands on the threshold
_CLIPPED = 1.25  # times the level that parts spikes from noise; the steep pass is clipped there
_TALLEST = 99  # the percentile of the spikes' heights that fills the shallow pass
_REACH = 1e-3  # s of a spike on each side of its peak

_TEST_SPIKES = 60  # fifteen for each coefficient that is fitted to them
_TEST_WIDTHS = (0.08e-3, 0.25e-3)  # s, as the σ of a Gaussian: narrow to broad extracellular spikes
_TEST_SEED = 0


class Drives(NamedTuple):
    """Heights, in the recording's units."""

    side: Polarity
    floor: float  # lands on the threshold
    tops: tuple[float, float]  # fill the range, in each pass

    @classmethod
    def of(cls, signal: Signal) -> Self:
        """From a survey of the recording, which must have a clear spike."""
        side = signal.polarity
        heights = shaped(signal.clear_spikes(_REACH, _REACH), side).max(axis=1)
        clipped = _CLIPPED * signal.level
        tallest = max(float(np.percentile(heights, _TALLEST)), _CLIPPED * clipped)
        return cls(side, _FLOOR_NOISES * signal.noise, (clipped, tallest))

    def of_samples(self, samples: Floats, which: int) -> Floats:
        """In the pass `which`."""
        return self.of_heights(shaped(samples, self.side), which)

    def of_heights(self, heights: Floats, which: int) -> Floats:
        """Of samples that are rectified already."""
        return np.clip((heights - self.floor) / (self.tops[which] - self.floor), 0, 1)

    def of_a_usual_spike(self, signal: Signal) -> float:
        """The mean sum in the steep pass, of the spikes that the host's threshold finds clear."""
        spikes = signal.clear_spikes(_REACH, _REACH)
        return float(self.of_samples(spikes, STEEP).sum(axis=1).mean())

    def test_spikes(self, signal: Signal) -> tuple[Floats, Floats]:
        """Their heights, and a row of samples for each. They are made up, and not recorded."""
        random = np.random.default_rng(_TEST_SEED)
        heights = random.permutation(np.linspace(signal.level, self.tops[SHALLOW], _TEST_SPIKES))
        widths = np.geomspace(*_TEST_WIDTHS, _TEST_SPIKES)
        reach = round(_REACH * signal.rate)
        seconds = np.arange(-reach, reach + 1) / signal.rate
        return heights, heights[:, None] * np.exp(-0.5 * (seconds / widths[:, None]) ** 2)


def has_a_clear_spike(signal: Signal) -> bool:
    """Without one, there is nothing to set the gains by."""
    return len(signal.clear_spikes(_REACH, _REACH)) > 0
