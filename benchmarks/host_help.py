"""What each kind of the host's help adds to detection, each figure the median of up to 8 cells."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Figure
from benchmarks.neural import TARGETS, made, rates, run

_WAYS = {
    "all of it": {},
    "no dead band": {"dead_band": 0},
    "no rectifier": {"rectify": False},
    "no resets": {"resets": False},
    "gain and offset alone": {"method": "plain"},
}


def measure(folder: Path) -> Iterator[Figure]:
    source = made(folder, 5, 12_200)
    for preset in TARGETS:
        for way, options in _WAYS.items():
            results = run(folder, preset, cells="w1b1-8", sham=not options, **source, **options)
            sensed = results["status"] == "done"
            yield from rates(f"{preset}, {way}", {name: results[name][sensed] for name in results})
            yield Figure("  cells that failed their trial", np.sum(~sensed))
            yield Figure("  samples sent", 100 * np.nanmedian(results["share_sent"]), "%")
            yield Figure("  resets a second", np.nanmedian(results["reset_rate"]))
            if not options:
                yield from _controls_and_energy(results)


def _controls_and_energy(results: dict) -> Iterator[Figure]:
    for control in "sham", "sent", "software":
        for rate in "tpr", "fpr":
            yield Figure(
                f"  {control} {rate}", 100 * np.nanmedian(results[f"{control}_{rate}"]), "%"
            )
    for part in "writes", "reads", "resets":
        yield Figure(f"  energy of the {part}", 1e6 * np.nanmedian(results[f"energy_{part}"]), "µJ")
