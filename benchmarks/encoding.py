"""Counts and amplitudes, on recordings and cells that nothing was tuned on."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Figure
from benchmarks.neural import SEED, TARGETS, made, run
from protocols.neural.synthetic import varied_shapes

_RECORDINGS = 8
_SCORES = {
    "count_r": 0.9,
    "amplitude_r": 0.9,
    "host_count_r": -np.inf,
    "host_amplitude_r": -np.inf,
    "software_count_r": -np.inf,
}


def measure(folder: Path) -> Iterator[Figure]:
    for preset in TARGETS:
        for rate in 24_000, 12_200:
            found = []
            for number in range(_RECORDINGS):
                seed = SEED + number
                shapes = varied_shapes(3, seed)
                source = made(folder, 10, rate, seed=seed, shapes=shapes, size_scatter=0.2)
                found.append(run(folder, preset, "encode", f"w{number + 1}b1-2", **source))
            for name, least in _SCORES.items():
                scores = np.nan_to_num(np.concatenate([each[name] for each in found]))
                what = f"{preset}, {rate / 1e3:g} kHz, {name} (the worst is {scores.min():.2f})"
                yield Figure(what, np.median(scores), least=least)
