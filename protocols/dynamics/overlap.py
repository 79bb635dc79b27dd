"""What a cell between two neurons sees: the pre spike less the post spike, as a staircase."""

from typing import NamedTuple

import numpy as np

from protocols.core import Floats
from protocols.dynamics.timing import Event

_MOST_STEPS = 23  # that the assumed waveform holds
_SLICES = 8  # into which the stretch between two corners is cut, to follow its slope
_TIME_DECIMALS = 7  # times go to the nearest 100 ns, so that no step is shorter
_VOLT_DECIMALS = 6  # what is left of two spikes that cancel is 0 V, and so no pulse
_NO_COST = 1e-18  # V²·s; steps that differ by less are level but for rounding


class Shape(NamedTuple):
    """A spike that runs straight from each point to the next."""

    times: Floats
    volts: Floats

    def at(self, times: Floats) -> Floats:
        """Its voltage at these times since its start; 0 V before and after it."""
        return np.asarray(np.interp(times, self.times, self.volts, left=0, right=0))


def pre_less_post(
    pre: Shape, pre_start: float, post: Shape, post_start: float, gain: float
) -> list[Event]:
    """The steps of gain × (pre − post). There are none if the spikes cancel."""
    corners = np.concatenate([pre.times + pre_start, post.times + post_start, [0]])
    edges = _slice_between(_distinct(corners))
    middles = (edges[1:] + edges[:-1]) / 2
    volts = pre.at(middles - pre_start) - post.at(middles - post_start)
    return _staircase(edges, gain * volts)


def _distinct(times: Floats) -> Floats:
    return np.unique(times.round(_TIME_DECIMALS))


def _slice_between(corners: Floats) -> Floats:
    """The corners, and evenly spaced times between each two."""
    stretches = len(corners) - 1
    places = np.arange(_SLICES * stretches + 1) / _SLICES
    return _distinct(np.interp(places, np.arange(len(corners)), corners))


def _staircase(edges: Floats, volts: Floats) -> list[Event]:
    """Few enough level steps that follow a finely sliced curve, merged where that costs least."""
    widths = np.diff(edges)
    levels = volts.copy()
    while len(levels) > 1:
        # The squared error, over time, that merging each step with the next would add.
        costs = np.diff(levels) ** 2 * widths[1:] * widths[:-1] / (widths[1:] + widths[:-1])
        cheapest = int(costs.argmin())
        if len(levels) <= _MOST_STEPS and costs[cheapest] > _NO_COST:
            break
        both = slice(cheapest, cheapest + 2)
        levels[cheapest] = np.average(levels[both], weights=widths[both])
        widths[cheapest] += widths[cheapest + 1]
        levels = np.delete(levels, cheapest + 1)
        widths = np.delete(widths, cheapest + 1)

    starts = np.cumsum(widths) - widths
    levels = levels.round(_VOLT_DECIMALS)
    steps = map(Event, starts.tolist(), levels.tolist(), widths.tolist())
    return [step for step in steps if step.amplitude != 0]
