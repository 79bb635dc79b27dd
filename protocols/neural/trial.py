"""A sensor's trial before a playback: test spikes for its response, and unpulsed bins for its noise."""

import math
from collections import deque

import numpy as np

from protocols.core import (
    SHORTEST_PULSE,
    Board,
    Cost,
    Profile,
    Pulse,
    Skip,
    finite,
    log_level,
    median,
)
from protocols.neural.detection import SHAM, TEST, TRIAL_PULSES, TRIAL_START, band_width
from protocols.neural.sensor import RESET_COST, Sensor
from protocols.probing import search

TEST_SPIKE = 200e-6  # s at the ceiling; about what the narrowest spikes give once they are clipped
_MOST_SPIKES = 24  # to find the range
_RANGE_SHAMS = 5  # unpulsed bins before each of those
_RECENT = 20  # of these bins stand for the noise in the present state
_NOISES = 8  # a spike shows well while it makes this many times the noise: twice the usual band
_MOST_USED = {
    False: 0.6,
    True: 0.85,
}  # of the window, by whether it is volatile; beyond, a spike adds little
_ONE_SHOT_USED = 0.1  # so that it is reset after every spike
_TEST_SPIKES = 16
_LAST_TRIES = 3
_SHAMS = 128  # the largest of them leaves less than 1% of unpulsed bins beyond it
_LEAST_SHAMS = 32
_SHAM_TIME = 30.0  # s; long bins get fewer shams
_SEEN = 0.9  # the share of the test spikes that must be detected


class Trial:
    def __init__(self, board: Board, sensor: Sensor, bin_time: float, stretch: float = 1.0) -> None:
        """`stretch` is the time for which a sample is played, over the recording's own period."""
        self._spike = Pulse(
            sensor.sign * sensor.ceiling,
            min(max(TEST_SPIKE * stretch, SHORTEST_PULSE), board.limits.width),
        )
        self._board = board
        self._sensor = sensor
        self._bin_time = bin_time
        self._level = math.nan
        self._edges = 0
        self._band = math.nan

    def run(self) -> None:
        """Sets how far the sensor is used before a reset. Raises Skip if a spike does not show."""
        self._find_range()
        self._restart()
        shams: list[float] = []
        responses = []
        for _ in range(_TEST_SPIKES):
            if self._sensor.spent(self._level):
                self._restart()
            shams += [self._bin(SHAM) for _ in range(_shams(self._bin_time) // _TEST_SPIKES)]
            responses.append(self._bin(TEST))
        noise = finite(shams)
        if self._sensor.volatile:  # the analysis takes its relaxation off
            noise = noise - median(noise)
        self._band = band = band_width(noise, np.array(responses))
        if not np.mean(np.greater(responses, band)) >= _SEEN:
            raise Skip(
                f"it cannot sense: a test spike moves it by {max(median(responses), 0):.1%}, "
                f"and its noise over a bin needs a band of {band:.1%}; a longer width for each sample may help"
            )

    def still_senses(self) -> bool:
        """After the playback: whether a test spike still shows, as the sensor stands or after its usual reset."""
        self._board.mark(search.STAGE, 2)
        level = log_level(self._board, self._sensor.cell, 2)
        for _ in range(_LAST_TRIES):
            if self._sensor.spent(level):
                self._sensor.reset()
            before = log_level(self._board, self._sensor.cell, 2)
            self._board.play(self._sensor.cell, [self._spike])
            level = log_level(self._board, self._sensor.cell, 2)
            if (level - before) * self._sensor.direction > self._band:
                return True
        return False

    def _find_range(self) -> None:
        """Test spikes follow one another until they no longer stand well above the noise."""
        sensor = self._sensor
        if sensor.one_shot:
            sensor.most_used = _ONE_SHOT_USED
            return
        sensor.most_used = _MOST_USED[sensor.volatile]
        self._restart()
        recent = deque([self._bin(TRIAL_START) for _ in range(_RECENT)], _RECENT)
        usable = None  # how far it was used before the last spike that showed well
        for _ in range(_MOST_SPIKES):
            recent.extend(self._bin(TRIAL_START) for _ in range(_RANGE_SHAMS))
            before = sensor.used(self._level)
            response = self._bin(TRIAL_START, spike=True)
            needed = _NOISES * float(np.std(recent))
            if before > sensor.most_used:
                return
            if not response > needed:
                after = sensor.used(self._level)
                # If not even the first showed well, it is reset after every spike.
                sensor.most_used = (before + (after if usable is None else usable)) / 2
                return
            usable = before
        # It is slow, or it recovers between the spikes. A response is in proportion to the way that is left.
        sensor.most_used = min(1 - (1 - before) * needed / response, sensor.most_used)

    def _restart(self) -> None:
        self._board.mark(TRIAL_PULSES)
        self._sensor.reset()
        self._level = self._edge(TRIAL_START)

    def _bin(self, stage: int, spike: bool = False) -> float:
        """Gives the change over one bin, counted in the direction in which spikes move the sensor."""
        board, sensor = self._board, self._sensor
        start = board.now()
        if spike or stage == TEST:
            board.mark(TRIAL_PULSES)
            board.play(sensor.cell, [self._spike])
        board.wait(start + self._bin_time - board.now() - 2 * board.profile.read_time)
        before = self._level
        self._level = self._edge(stage)
        return (self._level - before) * sensor.direction

    def _edge(self, stage: int) -> float:
        self._edges += 1
        self._board.mark(stage, self._edges)
        return log_level(self._board, self._sensor.cell, 2)


def _shams(bin_time: float) -> int:
    return int(np.clip(_SHAM_TIME / bin_time, _LEAST_SHAMS, _SHAMS))


def trial_cost(profile: Profile, bin_time: float) -> Cost:
    spikes = _MOST_SPIKES + _TEST_SPIKES + _LAST_TRIES
    bins = _RECENT + _MOST_SPIKES * _RANGE_SHAMS + _shams(bin_time) + spikes
    return Cost.of(profile, spikes, 2 * bins + 6 * spikes, bins * bin_time).plus(
        RESET_COST, _TEST_SPIKES + 2
    )
