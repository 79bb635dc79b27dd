"""How a spike is split over the cells, and what each part holds."""

from typing import Literal, NamedTuple

import numpy as np

from protocols.core import Floats
from protocols.neural.signal import Polarity, Signal, shaped
from protocols.neural.software import AHEAD

_NOISES = 1.5  # times the recording's noise lands on the threshold, and less is not played
_TALL = 90  # the percentile of the spikes' heights that stands for a tall one
_SURVEYED = 1000  # spikes, from the start, give that percentile
_HEADROOM = 1.5  # a tall spike goes two thirds of the way to the ceiling, so that few are clipped
_FLOOR = 0.05  # of a usual area; a square root evens the clusters' scatter, but would swell noise


class Part(NamedTuple):
    """What one cell is played of each spike."""

    polarity: Polarity
    side: Literal["whole", "until the peak", "after the peak"]


# By the number of cells that work.
PARTS = {
    1: [Part("both", "whole")],
    2: [Part("positive", "whole"), Part("negative", "whole")],
    3: [
        Part("positive", "whole"),
        Part("negative", "until the peak"),
        Part("negative", "after the peak"),
    ],
    4: [
        Part("positive", "until the peak"),
        Part("positive", "after the peak"),
        Part("negative", "until the peak"),
        Part("negative", "after the peak"),
    ],
}
MOST_CELLS = max(PARTS)


def drives(signal: Signal, shapes: Floats, part: Part) -> Floats:
    """For each sample of each spike: 0 at a cell's threshold, and 1 at its ceiling.

    What lies in the noise, or outside this part, is 0.
    """
    tall = float(np.percentile(np.abs(shapes[:_SURVEYED]).max(axis=1), _TALL))
    low = min(_NOISES * signal.noise, tall / 2)  # well under it, however noisy
    heights = shaped(shapes, part.polarity)
    after_peak = round(AHEAD * signal.rate) + 1
    if part.side == "until the peak":
        heights[:, after_peak:] = 0
    elif part.side == "after the peak":
        heights[:, :after_peak] = 0
    return np.clip((heights - low) / (tall - low) / _HEADROOM, 0, 1)


def host_features(signal: Signal, shapes: Floats, cell_count: int = MOST_CELLS) -> Floats:
    """The parts' areas, as cells that summed with no noise would give them."""
    areas = np.column_stack(
        [drives(signal, shapes, part).sum(axis=1) for part in PARTS[cell_count]]
    )
    return np.asarray(np.sqrt(areas + _FLOOR * areas.mean()))
