"""Sound into spike trains."""

import numpy as np

from protocols.core import Floats

_FLOOR = 40.0  # dB under a sound's loudest point


def cochleagram(sound: Floats, rate: float, channels: int, steps: int) -> Floats:
    """Channels × steps, from 0 to 1: the loudness in bands spaced as in the ear, with the silent ends cut."""
    sound = np.append(0, np.diff(sound))  # lifts the high bands, as the outer ear does
    size = max(round(0.025 * rate), 8)
    power = np.convolve(sound**2, np.ones(size), "same")[: len(sound)]
    loud = np.flatnonzero(power >= 0.003 * power.max())
    starts = np.linspace(loud[0], loud[-1], steps).astype(int)
    frames = np.pad(sound, (size // 2, size))[starts[:, None] + np.arange(size)] * np.hanning(size)
    spectrum = np.abs(np.fft.rfft(frames, 4 * size)) ** 2
    mels = np.log1p(np.fft.rfftfreq(4 * size, 1 / rate) / 700)
    centres, spacing = np.linspace(
        np.log1p(100 / 700), np.log1p(min(rate / 2, 8000) / 700), channels + 2, retstep=True
    )
    bands = np.maximum(1 - np.abs(mels - centres[1:-1, None]) / (1.5 * spacing), 0) @ spectrum.T
    # Each band is partly levelled by the loudness of its moment, as the ear's gain control does.
    decibels = 10 * np.log10(bands + 1e-20) - 5 * np.log10(bands.mean(0) + 1e-20)
    return np.asarray(np.clip(1 + (decibels - decibels.max()) / _FLOOR, 0, 1))
