"""Counts and amplitudes, on recordings and cells that nothing was tuned on."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Figure
from benchmarks.neural import TARGETS, made, run
from protocols.neural.synthetic import varied_shapes

_FIRST_SEED = 4200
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
                seed = _FIRST_SEED + number
                shapes = varied_shapes(3, seed)
                source = made(folder, 10, rate, seed=seed, shapes=shapes, size_scatter=0.2)
                found.append(run(folder, preset, "encode", f"w{number + 1}b1-2", **source))
            skipped = sum(np.sum(each["status"] != "done") for each in found)
            yield Figure(f"{preset}: cells that could not sense, of {2 * _RECORDINGS}", skipped)
            for name, least in _SCORES.items():
                scores = np.concatenate([each[name][each["status"] == "done"] for each in found])
                what = f"{preset}, {rate / 1e3:g} kHz, {name} (the worst is {scores.min():.2f})"
                yield Figure(what, np.median(scores), least=least)
