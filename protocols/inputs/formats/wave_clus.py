"""The known spikes that wave_clus's simulated recordings bring, in any file of named arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocols.inputs.clock import Clock
from protocols.inputs.recording import Recording, Truth

_PEAK_WITHIN = 2e-3  # s from a spike's start
_AVERAGED = 500  # spikes, from the first on; the rest need not be read to place the peak


def truth(recording: Recording, rate: float, arrays: Mapping[str, Any]) -> Truth | None:
    """Its spike times mark the start of each spike, so they are moved to the mean spike's peak."""
    numbers = _first_cell(arrays["spiketimes"])
    if (numbers != np.round(numbers)).any():  # not sample numbers, so not wave_clus's
        return None
    starts = numbers.astype(int) - 1  # MATLAB counts from 1
    peaks = starts + _samples_to_peak(recording, rate, starts)
    units = None
    if "spikeclass" in arrays:
        classes = _first_cell(arrays["spikeclass"])
        if len(classes) == len(peaks):
            units = classes.astype(int).astype(str)
    return Truth(Clock(recording, rate).times(peaks), units)


def _first_cell(value: Any) -> NDArray[np.float64]:
    """Its further cells tell which spikes overlap."""
    if isinstance(value, list):
        value = value[0]
    return np.ravel(np.asarray(value, float))


def _samples_to_peak(recording: Recording, rate: float, starts: NDArray[np.int64]) -> int:
    span = round(_PEAK_WITHIN * rate)
    inside = [start for start in starts[:_AVERAGED] if 0 <= start < recording.length - span]
    if not inside:
        return 0
    spikes = [recording.samples(1, start, start + span) for start in inside]
    mean_spike = np.abs(spikes).mean(axis=0)
    return int(mean_spike.argmax())
