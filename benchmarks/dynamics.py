"""The speed of the second-order model, and its decay beside the thesis's."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import arcontrol
from benchmarks.common import Figure, timed


def measure(folder: Path) -> Iterator[Figure]:
    with arcontrol.connect("sim://wox?seed=4100", folder / "wox.h5") as bench:
        yield Figure(
            "A full STDP curve, through the wire protocol",
            timed(lambda: bench.measure("stdp", "w1b1")),
            "s",
            most=5,
        )
        results = bench.measure("decay", "w2b1-16").results
    yield Figure(
        "Decay: the quick time constant (the thesis measured 52.5)",
        1e3 * np.median(results["tau_short"]),
        "ms",
    )
    yield Figure(
        "Decay: the slow one (the thesis measured 92.5)", np.median(results["tau_long"]), "s"
    )
