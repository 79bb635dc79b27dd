"""A made-up recording with known spikes, for the demo, the tests and the benchmarks."""

from pathlib import Path

import numpy as np

from protocols.core import Floats
from protocols.inputs.recording import Truth

# Each unit is a sum of Gaussians: height, centre (ms after the peak) and width (ms).
_UNITS = (
    ((-1.05, 0.0, 0.12), (0.2, 0.45, 0.25)),
    ((-0.95, 0.0, 0.22), (0.3, -0.55, 0.18)),
    ((-1.15, 0.0, 0.09), (0.7, 0.4, 0.18)),
)
_SAVED_SECONDS = 5.0
_SAVED_RATE = 12_200.0  # Hz, as in Gupta's thesis
_START = 1e-3  # s before its peak at which a saved spike starts


def save_recording(path: Path) -> None:
    """One .npz file with the rate and the truth, under the names that wave_clus gives them."""
    signal, truth = make_recording(_SAVED_SECONDS, _SAVED_RATE)
    starts = np.round((truth.times - _START) * _SAVED_RATE) + 1  # counted from 1
    units = np.asarray(truth.units, int)
    np.savez(
        path,
        data=signal.astype(np.float32),
        rate=_SAVED_RATE,
        spike_times=starts,
        spike_class=units,
    )


def make_recording(
    seconds: float, rate: float = 12_200.0, firing: float = 16.0, noise: float = 0.08, seed: int = 0
) -> tuple[Floats, Truth]:
    """Three units with negative peaks near 1, firing `firing` times a second in all, in smooth noise."""
    random = np.random.default_rng(seed)
    length = round(seconds * rate)
    kernel = np.exp(-0.5 * (np.arange(-10, 11) / max(rate * 5e-5, 0.3)) ** 2)
    signal = np.convolve(
        random.normal(size=length), noise * kernel / np.linalg.norm(kernel), "same"
    )
    peaks = np.cumsum(4e-3 + random.exponential(1 / firing - 4e-3, int(2 * seconds * firing) + 10))
    peaks = np.round(peaks[peaks < seconds - 4e-3] * rate).astype(int)
    units = random.integers(len(_UNITS), size=len(peaks))
    around = np.arange(-round(2e-3 * rate), round(2e-3 * rate) + 1)
    shapes = [
        sum(h * np.exp(-0.5 * ((around / rate * 1e3 - c) / w) ** 2) for h, c, w in unit)
        for unit in _UNITS
    ]
    for peak, unit in zip(peaks, units, strict=True):
        signal[peak + around] += shapes[unit] * random.normal(1, 0.04)
    return signal, Truth(peaks / rate, (units + 1).astype(str))
