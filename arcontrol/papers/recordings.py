"""The generated recordings that stand in for the thesis's, which are not public."""

from pathlib import Path

import numpy as np

from protocols.neural.synthetic import THESIS_RATE, Lobe, make_recording, save_recording

_SECONDS = 63_016 / THESIS_RATE  # the length of the thesis's recording
_FAST_RATE = 24_000  # Hz, at which a spike has enough samples to show its shape
_SEED = 18  # nothing was tuned on it

# With the thesis's gain and offset, these peak at −1.74, −1.89 and −1.98 V.
_HEIGHTS = (0.854, 0.969, 1.038)
_WIDTH = 0.2  # ms
_ARRAY_SIDE = 4  # electrodes


def retina_like(path: Path) -> None:
    """At the thesis's rate and length, with about as many spikes."""
    save_recording(path, _SECONDS, seed=_SEED)


def sizes(path: Path) -> None:
    """Spikes whose heights vary by a fifth."""
    save_recording(path, 10, rate=_FAST_RATE, firing=30, size_scatter=0.2, seed=_SEED)


def units(path: Path) -> None:
    """Three units of different shapes."""
    save_recording(path, 5, rate=_FAST_RATE, firing=30, seed=_SEED)


def three_heights(path: Path) -> None:
    """Three units of one shape, with so little noise that software can tell them apart."""
    shapes = [(Lobe(height, 0.0, _WIDTH),) for height in _HEIGHTS]
    save_recording(path, _SECONDS, shapes=shapes, size_scatter=0.005, noise=0.01, seed=_SEED)


def array(path: Path) -> None:
    """A wave of activity that crosses the columns of electrodes, from the first to the last."""
    channels = []
    for row, column in np.ndindex(_ARRAY_SIDE, _ARRAY_SIDE):
        seed = _SEED + row * _ARRAY_SIDE + column
        firing, _ = make_recording(_SECONDS, firing=8, seed=seed)
        silent = np.random.default_rng(seed).normal(0, 0.08, len(firing))
        active = np.arange(len(firing)) * _ARRAY_SIDE // len(firing) == column
        channels.append(np.where(active, firing, silent))
    np.save(path, np.reshape(channels, (_ARRAY_SIDE, _ARRAY_SIDE, -1)).astype(np.float32))
