"""Sorting, on recordings and cells that nothing was tuned on."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Figure
from benchmarks.neural import EASY, SEED, TARGETS, made, run
from protocols.neural.synthetic import varied_shapes

_RECORDINGS = 20
_UNITS = (3, 2, 3, 4)  # in turn
_SCORES = ("accuracy", "area_accuracy", "software_accuracy")


def measure(folder: Path) -> Iterator[Figure]:
    for preset in TARGETS:
        scores = []
        automatic = []
        for number in range(_RECORDINGS):
            seed = SEED + number
            units = _UNITS[number % len(_UNITS)]
            shapes = varied_shapes(units, seed)
            source = made(folder, 5, 24_000, firing=30, seed=seed, shapes=shapes)
            cells = f"w{number + 1}b1-6"
            given = run(folder, preset, "sort", cells, units=units, **source)
            scores.append([given[name][0] for name in _SCORES])
            found = run(folder, preset, "sort", cells, units="auto", **source)
            automatic.append([found["units_found"][0] == units, found["accuracy"][0]])
        cell, areas, software = 100 * np.transpose(scores)
        yield Figure(f"{preset}: mean accuracy on {_RECORDINGS} recordings", cell.mean(), "%", 95)
        yield Figure("  on the worst", cell.min(), "%")
        yield Figure("  recordings at 95% or more", np.sum(cell >= 95))
        yield Figure("  mean of the host's areas, with no device", areas.mean(), "%")
        yield Figure("  mean of PCA and k-means", software.mean(), "%")
        right, accuracy = np.transpose(automatic)
        yield Figure("  with units = auto: recordings with the right number", right.sum())
        yield Figure("  and the mean accuracy", 100 * accuracy.mean(), "%")
    if EASY.exists():
        yield from _easy(folder)


def _easy(folder: Path) -> Iterator[Figure]:
    for preset, cells, least in ("tiox", 4, 90), ("tiox-volatile", 4, 90), ("tiox", 1, -np.inf):
        groups = [f"w{word}b1-{cells}" for word in range(1, 6)]
        found = [run(folder, preset, "sort", group, recording=EASY) for group in groups]
        cell, areas, software = (100 * np.median([f[name][0] for f in found]) for name in _SCORES)
        yield Figure(f"C_Easy1 on {cells} {preset} cells, median of 5 groups", cell, "%", least)
        yield Figure("  the host's areas", areas, "%")
        yield Figure("  PCA and k-means", software, "%")
