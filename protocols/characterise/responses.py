"""The analysis of volatility: what each amplitude did to a cell, and what that makes the cell.

Gupta (2018) names four points for each amplitude. I is the level before the pulse, II just after
it, III once the cell has settled, and IV after the retention time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from protocols.core import Floats, Readings, Row, change, logarithm, mean, median, spread
from protocols.probing.recovery import CLEAR

# The stages beside the search's. Their index is the number of the amplitude.
BEFORE = 0
RELAXING = 1
RETENTION = 2

REPEATS = 2  # amplitudes in a row; one alone may be the drift of a minute
_NOISES = 4  # a change must be this many times the noise to count
_HINT = 0.5  # of the least change; a smaller one counts if it leads straight up to the sure ones
_ALONE = 2  # times the least change, for a last amplitude that none repeats
_GAP = 0.02  # s between the middles of the readings before a pulse and of those after it, about
_PARTS = 3  # a volatile cell comes back by one part in this many or more; drift alone does not


class Response(NamedTuple):
    """What one amplitude did. The changes are fractions."""

    amplitude: float
    prompt: float  # from I to II
    volatile: float  # from IV to II
    lasting: float  # from I to IV
    settle_time: float  # from II to III


@dataclass(frozen=True)
class Judge:
    """It weighs a cell's responses. Its fields are the parameters of the same names."""

    compared: int
    batch_size: int
    min_change: float
    lasting_share: float

    def responses(self, readings: Readings) -> list[Response]:
        """One for each amplitude that came as far as its retention time."""
        return [self._response(readings, number) for number in _finished(readings)]

    def _response(self, readings: Readings, number: int) -> Response:
        relaxing = after_pulse(readings, number)
        retained = readings.where(stage=RETENTION, index=number)
        r_before = mean(readings.where(stage=BEFORE, index=number).resistance)
        r_prompt = mean(relaxing.resistance[: self.compared])
        r_end = mean(retained.resistance[-self.compared :])
        return Response(
            amplitude=relaxing.amplitude[0],
            prompt=float(change(r_before, r_prompt)),
            volatile=float(change(r_end, r_prompt)),
            lasting=float(change(r_before, r_end)),
            settle_time=np.ptp(relaxing.time),
        )

    def noise(self, times: Floats, ohms: Floats) -> float:
        """Of the change between two means of a settled cell's batch.

        They lie as far apart as those on either side of a pulse.
        """
        if len(ohms) < 2 * self.compared:
            return math.nan
        window = np.ones(self.compared) / self.compared
        means = np.convolve(logarithm(ohms), window, "valid")
        readings_in_the_gap = int(np.searchsorted(times - times[0], _GAP))
        lag = max(readings_in_the_gap, self.compared)  # so that the two share no reading
        lag = max(min(lag, len(means) // 2), 1)  # as far as the batch allows
        return spread(means[lag:] - means[:-lag])

    def least_change(self, noise: float) -> float:
        """That counts as a response. A noise of NaN leaves `min_change`."""
        return max(self.min_change, _NOISES * noise)

    def _settled_noise(self, readings: Readings) -> float:
        noises = []
        for number in _finished(readings):
            relaxing = after_pulse(readings, number)
            last_batch = Readings(relaxing.records[-self.batch_size - 1 : -1])  # a read follows it
            noises.append(self.noise(last_batch.time, last_batch.resistance))
        return median(noises)

    def results(self, readings: Readings, responses: Sequence[Response]) -> Row:
        """The columns of a cell that has responded. There are none for one that has not."""
        least = self.least_change(self._settled_noise(readings))
        onset = _onset([response.prompt for response in responses], least)
        if onset is None:
            return {}
        active = responses[onset:]
        row: Row = {
            "behaviour": "non-volatile",
            "v_threshold": (active[0].amplitude + _amplitude_before(responses, onset)) / 2,
            "v_volatile_from": None,
            "v_volatile_to": None,
            "settle_time": median([response.settle_time for response in active]),
            "volatile_change": _largest([response.volatile for response in active]),
            "lasting_change": _largest([response.lasting for response in active]),
        }
        if _relaxes(active):
            row["behaviour"] = "volatile"
            pure = self._purely_volatile(active, least)
            if pure:
                row["v_volatile_from"] = pure[0]
                row["v_volatile_to"] = pure[-1]
        return row

    def _purely_volatile(self, responses: Sequence[Response], least: float) -> list[float]:
        """The first range of amplitudes whose change relaxed away.

        A lasting change ends it only if it repeats.
        """
        amplitudes: list[float] = []
        misses = 0  # in a row
        for response in responses:
            tolerated = max(least, self.lasting_share * abs(response.volatile))
            if abs(response.volatile) > least and abs(response.lasting) <= tolerated:
                amplitudes.append(response.amplitude)
                misses = 0
            elif amplitudes:
                misses += 1
                if misses == REPEATS:
                    break
        return amplitudes


def after_pulse(readings: Readings, number: int) -> Readings:
    """One amplitude's relaxation, without the read that comes before its pulse."""
    relaxing = readings.where(stage=RELAXING, index=number)
    since_the_pulse = np.cumsum(relaxing.width) > 0
    return Readings(relaxing.records[since_the_pulse])


def _finished(readings: Readings) -> list[int]:
    return [int(number) for number in np.unique(readings.where(stage=RETENTION).index)]


def _onset(prompts: Sequence[float], least: float) -> int | None:
    """Where the cell starts to respond, and goes on the same way. A lone blip is noise."""
    for number, prompt in enumerate(prompts):
        way = math.copysign(1, prompt)
        if number + 1 < len(prompts):
            following = prompts[number + 1]
        else:
            following = prompt / _ALONE
        repeated = min(way * prompt, way * following) > least
        beyond_doubt = abs(prompt) > max(CLEAR, least)
        if repeated or beyond_doubt:
            first = number
            while first > 0 and way * prompts[first - 1] > _HINT * least:
                first -= 1
            return first
    return None


def _amplitude_before(responses: Sequence[Response], number: int) -> float:
    """For the first, it is what that would have been: one step lower, and not past 0 V."""
    if number > 0:
        return responses[number - 1].amplitude
    if len(responses) == 1:
        return 0.0
    first = responses[0].amplitude
    second = responses[1].amplitude
    if abs(second) < 2 * abs(first):
        return 2 * first - second
    return 0.0


def _relaxes(responses: Sequence[Response]) -> bool:
    """It is the slope of the volatile change against the prompt one, so large changes lead."""
    covariance = sum(response.volatile * response.prompt for response in responses)
    variance = sum(response.prompt**2 for response in responses)
    return covariance > variance / _PARTS


def _largest(changes: Sequence[float]) -> float:
    """By magnitude, with its sign."""
    return float(max(np.nan_to_num(changes), key=abs))
