"""The method that needs no setting: up to four measured cells each take a part of every spike.

A cell sums what it is played. So a spike is split by polarity and by the side of its peak, and
units differ in how much of them lies in each part.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from protocols.core import Board, Cost, Floats, Limits, Notes, Profile, Readings, Task, logarithm
from protocols.neural.sensing import first_working
from protocols.neural.sensor import HIGHEST, READS, Sensor
from protocols.neural.signal import Polarity, shaped
from protocols.neural.software import AHEAD, BEHIND, waveforms
from protocols.neural.sorting.method import Method, Responses, Spikes
from protocols.neural.sorting.notes import CellsUsed
from protocols.neural.waveform import play, steps_of
from protocols.probing.neighbours import Neighbours
from protocols.probing.probe import reading_gently

# The stages of its readings. Their index is the spike's number.
BEFORE = 0
PLAYING = 1
AFTER = 2
RESET = 3


class _Part(NamedTuple):
    """What one cell is played of each spike."""

    polarity: Polarity
    side: Literal["whole", "until the peak", "after the peak"]


# By the number of cells that work.
_PARTS = {
    1: [_Part("both", "whole")],
    2: [_Part("positive", "whole"), _Part("negative", "whole")],
    3: [
        _Part("positive", "whole"),
        _Part("negative", "until the peak"),
        _Part("negative", "after the peak"),
    ],
    4: [
        _Part("positive", "until the peak"),
        _Part("positive", "after the peak"),
        _Part("negative", "until the peak"),
        _Part("negative", "after the peak"),
    ],
}
_MOST_CELLS = max(_PARTS)

# From a spike's height to volts.
_NOISES = 1.5  # times the recording's noise lands on the threshold, and less is not played
_TALL = 90  # the percentile of the spikes' heights that stands for a tall one
_SURVEYED = 1000  # spikes, from the start, give that percentile
_HEADROOM = 1.5  # a tall spike goes two thirds of the way to the ceiling, so that few are clipped

# Keeping room in a cell's window for the next spike.
_MOST_USED = 0.4  # of its window; beyond that it is reset
_RESTED = 0.25  # of its window, to which a volatile cell is rested

# The features.
_LEAST_LEFT = 0.02  # of its way; noise may put a cell at or past its end, which has no logarithm
_FLOOR = 0.02  # a square root evens the clusters' scatter; this keeps it from swelling read noise

# Allowances for one part of one spike, with its share of the resets.
_READS_PER_PART = 14
_SECONDS_PER_PART = 0.02


@dataclass(frozen=True)
class Windows(Notes):
    """Of the cells that were used, in their order."""

    ends: Floats  # the ln R at which spikes no longer move each


class _Scale(NamedTuple):
    """Two heights, in the recording's units, that set the gain."""

    low: float  # lands on a cell's threshold
    tall: float


class Auto(Method):
    """Each spike is played between the thresholds and the ceilings of the cells themselves."""

    searches = True
    plays_every_spike = True

    def check(self, limits: Limits) -> None:
        """Nothing is refused: each sensor takes its voltages from within the limits."""

    def choose_spikes(self) -> Spikes:
        return Spikes(self.sort.peaks, waveforms(self.sort.trace, self.sort.peaks))

    # Procedure

    def play(self, board: Board, task: Task, neighbours: Neighbours) -> None:
        sort = self.sort
        with reading_gently(board, sort.v_read):
            sensors = first_working(
                task.cells, _MOST_CELLS, lambda cell: sort.measure_sensor(board, cell, neighbours)
            )
            Windows(np.array([sensor.end for sensor in sensors])).keep(board)
            CellsUsed(np.array([sensor.cell for sensor in sensors])).keep(board)
            scale = self._scale()
            for number, spike in enumerate(sort.chosen.shapes):
                for sensor, part in zip(sensors, _PARTS[len(sensors)], strict=True):
                    volts = _volts(self._heights(spike, part), scale, sensor)
                    self._play_part(board, sensor, volts, number)

    def _scale(self) -> _Scale:
        heights = np.abs(self.sort.chosen.shapes[:_SURVEYED]).max(axis=1)
        tall = float(np.percentile(heights, _TALL))
        low = min(_NOISES * self.sort.trace.noise, tall / 2)  # well under it, however noisy
        return _Scale(low, tall)

    def _heights(self, spike: Floats, part: _Part) -> Floats:
        """Of each sample of a spike; 0 outside this part."""
        heights = shaped(spike, part.polarity)
        after_peak = round(AHEAD * self.sort.sampling_rate) + 1
        if part.side == "until the peak":
            heights[after_peak:] = 0
        elif part.side == "after the peak":
            heights[:after_peak] = 0
        return heights

    def _play_part(self, board: Board, sensor: Sensor, volts: Floats, number: int) -> None:
        board.mark(BEFORE, number)
        sensor.level()
        board.mark(PLAYING, number)
        steps = steps_of(volts, 1 / self.sort.sampling_rate, dead_band=sensor.threshold)
        play(board, sensor.cell, steps)
        board.mark(AFTER, number)
        level = sensor.level()
        if sensor.used(level) > _MOST_USED:
            board.mark(RESET, number)
            sensor.reset(rest_until=_RESTED)

    # Analysis

    def responses(self, readings: Readings) -> Responses:
        ends = Windows.of(readings).ends
        spike_count = len(readings.where(stage=AFTER)) // (READS * len(ends))
        before = _levels(readings.where(stage=BEFORE), spike_count, len(ends))
        after = _levels(readings.where(stage=AFTER), spike_count, len(ends))
        # A spike takes a cell a share of the way that it has left, whatever its start.
        share_left = np.clip((ends - after) / (ends - before), _LEAST_LEFT, 1)
        doses = np.nan_to_num(-np.log(share_left))
        return Responses(
            ohms=np.exp(before[:, 0]),
            changes=np.expm1(after - before)[:, 0],
            features=np.sqrt(doses + _FLOOR),
        )

    # Cost

    def peak_voltage(self) -> float:
        return self.sort.v_max or HIGHEST

    def cost(self, profile: Profile) -> Cost:
        parts = _MOST_CELLS * len(self.sort.peaks)
        # A part has at most about half of a spike's samples.
        samples = parts * (AHEAD + BEHIND) * self.sort.sampling_rate / 2
        playing = Cost.of(profile, samples, parts * _READS_PER_PART, parts * _SECONDS_PER_PART)
        return playing.plus(Sensor.cost(profile), _MOST_CELLS)


def _volts(heights: Floats, scale: _Scale, sensor: Sensor) -> Floats:
    """From the sensor's threshold to its ceiling at most; 0 V for what lies in the noise."""
    relative = (heights - scale.low) / (scale.tall - scale.low)
    share_of_range = np.minimum(relative / _HEADROOM, 1)
    magnitudes = sensor.threshold + (sensor.ceiling - sensor.threshold) * share_of_range
    return np.where(relative > 0, sensor.sign * magnitudes, 0.0)


def _levels(readings: Readings, spike_count: int, cell_count: int) -> Floats:
    """The mean ln R, with a row for each spike and a column for each cell."""
    logs = logarithm(readings.resistance)[: spike_count * cell_count * READS]
    return np.asarray(logs.reshape(spike_count, cell_count, READS).mean(axis=2))
