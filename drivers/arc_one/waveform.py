"""From steps of voltage to the points of the waveform job."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drivers.arc_one.firmware import Firmware
from drivers.base.errors import InputError
from drivers.base.units import show

_USUAL_EDGE = 2e-6  # s; the shortest gap between two points that a board is assumed to take


class Point(NamedTuple):
    """Of a waveform. Its time counts from the waveform's start."""

    time: float
    volts: float


def edge_for(shortest_step: float, firmware: Firmware) -> float:
    """A step has two points, which must lie an edge apart too."""
    edge = firmware.waveform_edge
    if edge is None:
        return min(_USUAL_EDGE, shortest_step / 2)
    if shortest_step < 2 * edge * (1 - 1e-9):
        raise InputError(
            f"a waveform has a step of {show(shortest_step, 's')}, which is less than two of the "
            f"bench's edges of {show(edge, 's')} (firmware.waveform_edge)"
        )
    return edge


def points_of(steps: Sequence[tuple[float, float]], firmware: Firmware) -> list[Point]:
    """Times and voltages, with times that rise strictly.

    Each change of voltage takes one edge. A step then has its own area, whether the board holds
    or interpolates.
    """
    edge = edge_for(min(width for _, width in steps), firmware)
    points = [Point(0.0, 0.0)]
    start = 0.0
    for volts, width in steps:
        points.append(Point(start + edge, float(volts)))
        points.append(Point(start + width, float(volts)))
        start += width
    points.append(Point(start + edge, 0.0))
    times = np.array([point.time for point in points], np.float32)  # as the board holds them
    if not (times[1:] > times[:-1]).all():
        raise InputError(
            f"a waveform of {show(start, 's')} is too long for the board to time edges of "
            f"{show(edge, 's')} in it"
        )
    return points
