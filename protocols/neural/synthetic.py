"""A made-up recording with known spikes, for the demo, the tests and the benchmarks."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from protocols.core import Floats
from protocols.inputs.recording import Truth
from protocols.neural.bins import Integers


class _Lobe(NamedTuple):
    """A Gaussian. A spike is the sum of two."""

    height: float
    centre: float  # ms after the peak
    width: float  # ms


_UNITS = (
    (_Lobe(-1.05, 0.0, 0.12), _Lobe(0.2, 0.45, 0.25)),
    (_Lobe(-0.95, 0.0, 0.22), _Lobe(0.3, -0.55, 0.18)),
    (_Lobe(-1.15, 0.0, 0.09), _Lobe(0.7, 0.4, 0.18)),
)
_REACH = 2e-3  # s of a spike on each side of its peak
_LEAST_INTERVAL = 4e-3  # s between two peaks, so that no spikes overlap
_SIZE_SCATTER = 0.04  # from one spike of a unit to the next
_SPARE_SPIKES = 10  # drawn beyond twice the expected number, so that a short recording is filled

# The noise is smoothed by a Gaussian, as an amplifier's bandwidth would smooth it.
_SMOOTHING = 5e-5  # s
_LEAST_SMOOTHING = 0.3  # samples
_KERNEL_REACH = 10  # samples on each side

_THESIS_RATE = 12_200.0  # Hz, as in Gupta (2018)
_SAVED_SECONDS = 5.0
_START = 1e-3  # s before its peak at which a saved spike starts


def save_recording(path: Path) -> None:
    """One .npz file with the rate and the truth, under the names that wave_clus gives them."""
    signal, truth = make_recording(_SAVED_SECONDS, _THESIS_RATE)
    starts = np.round((truth.times - _START) * _THESIS_RATE) + 1  # counted from 1
    np.savez(
        path,
        data=signal.astype(np.float32),
        rate=_THESIS_RATE,
        spike_times=starts,
        spike_class=np.asarray(truth.units, int),
    )


def make_recording(
    seconds: float,
    rate: float = _THESIS_RATE,
    firing: float = 16.0,
    noise: float = 0.08,
    seed: int = 0,
) -> tuple[Floats, Truth]:
    """Three units with peaks near −1, firing `firing` times a second in all, in smooth noise."""
    random = np.random.default_rng(seed)
    signal = _smooth_noise(random, round(seconds * rate), rate, noise)
    peaks = _peaks(random, seconds, rate, firing)
    units = random.integers(len(_UNITS), size=len(peaks))
    reach = round(_REACH * rate)
    around = np.arange(-reach, reach + 1)
    shapes = [_shape(lobes, around / rate * 1e3) for lobes in _UNITS]
    for peak, unit in zip(peaks, units, strict=True):
        signal[peak + around] += shapes[unit] * random.normal(1, _SIZE_SCATTER)
    return signal, Truth(peaks / rate, (units + 1).astype(str))


def _smooth_noise(random: np.random.Generator, length: int, rate: float, rms: float) -> Floats:
    width = max(rate * _SMOOTHING, _LEAST_SMOOTHING)
    offsets = np.arange(-_KERNEL_REACH, _KERNEL_REACH + 1)
    kernel = np.exp(-0.5 * (offsets / width) ** 2)
    white = random.normal(size=length)
    return np.convolve(white, rms * kernel / np.linalg.norm(kernel), "same")


def _peaks(random: np.random.Generator, seconds: float, rate: float, firing: float) -> Integers:
    """The samples of a Poisson train with a dead time."""
    count = int(2 * seconds * firing) + _SPARE_SPIKES
    intervals = _LEAST_INTERVAL + random.exponential(1 / firing - _LEAST_INTERVAL, count)
    times = np.cumsum(intervals)
    inside = times[times < seconds - _LEAST_INTERVAL]
    return np.asarray(np.round(inside * rate), int)


def _shape(lobes: tuple[_Lobe, ...], milliseconds: Floats) -> Floats:
    shape = np.zeros(len(milliseconds))
    for lobe in lobes:
        distance = (milliseconds - lobe.centre) / lobe.width
        shape += lobe.height * np.exp(-0.5 * distance**2)
    return shape
