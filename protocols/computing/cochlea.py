"""Sound into spike trains."""

import numpy as np

from protocols.core import Floats

_FRAME = 0.025  # s of sound for one spectrum: longer resolves pitch better, and time worse
_LEAST_FRAME = 8  # samples, however low the rate
_SILENCE = 0.003  # of the greatest power, or 25 dB under it; ends below this are cut
_PADDING = 4  # frames are padded to this many lengths, so that narrow bands hold some points
_LOWEST = 100  # Hz; with the next, the span of the bands
_HIGHEST = 8000  # Hz
_MEL_CORNER = 700  # Hz; the mel scale is linear below this, and logarithmic above
_BAND_REACH = 1.5  # a band falls to nothing this many spacings from its centre
_LEVELLING = 0.5  # share of a moment's loudness, in dB, that the gain control takes off
_NO_POWER = 1e-20  # keeps the logarithm of silence finite
_FLOOR = 40.0  # dB under a sound's loudest point


def cochleagram(sound: Floats, rate: float, channels: int, steps: int) -> Floats:
    """Channels × steps, from 0 to 1: the loudness in bands that are spaced as in the ear.

    The silent ends are cut.
    """
    emphasised = np.append(0, np.diff(sound))  # lifts the high bands, as the outer ear does
    size = max(round(_FRAME * rate), _LEAST_FRAME)
    frames = _frames(emphasised, size, steps)
    spectra = np.abs(np.fft.rfft(frames, _PADDING * size)) ** 2
    hertz = np.fft.rfftfreq(_PADDING * size, 1 / rate).astype(float)
    power = _filter_bank(hertz, rate, channels) @ spectra.T

    # Each band is partly levelled by the loudness of its moment, as the ear's gain control does.
    loudness = _decibels(power) - _LEVELLING * _decibels(power.mean(axis=0))
    under_loudest = loudness.max() - loudness
    return np.asarray(np.clip(1 - under_loudest / _FLOOR, 0, 1))


def _frames(sound: Floats, size: int, steps: int) -> Floats:
    """Steps × `size` samples, tapered, and evenly spread from the first loud moment to the last."""
    power = np.convolve(sound**2, np.ones(size), "same")[: len(sound)]
    loud = np.flatnonzero(power >= _SILENCE * power.max())
    middles = np.linspace(loud[0], loud[-1], steps).astype(int)
    padded = np.pad(sound, (size // 2, size))  # so a frame starts at the index of its middle
    samples = middles[:, None] + np.arange(size)
    return np.asarray(padded[samples] * np.hanning(size))


def _filter_bank(hertz: Floats, rate: float, channels: int) -> Floats:
    """Channels × frequencies: triangles, evenly spaced on the mel scale."""
    highest = min(rate / 2, _HIGHEST)
    points, spacing = np.linspace(_mels(_LOWEST), _mels(highest), channels + 2, retstep=True)
    centres = points[1:-1]
    distances = np.abs(_mels(hertz) - centres[:, None])
    return np.asarray(np.maximum(1 - distances / (_BAND_REACH * spacing), 0))


def _mels(hertz: Floats | float) -> Floats:
    """But for a constant factor."""
    return np.asarray(np.log1p(hertz / _MEL_CORNER))


def _decibels(power: Floats) -> Floats:
    return np.asarray(10 * np.log10(power + _NO_POWER))
