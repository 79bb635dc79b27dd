"""The published detector on C_Easy1_noise01, at the best of a few settings that 16 cells share.

The grid is chosen with the truth, which flatters it. A dead band of 0.55 V, under every threshold,
saves time.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Figure
from benchmarks.neural import EASY, rates, run

DEVICES = {
    "tiox": {"reset_interval": 2000, "v_reset": 2.5},
    "tiox-volatile": {"device": "volatile"},
}


def measure(folder: Path) -> Iterator[Figure]:
    for preset, options in DEVICES.items() if EASY.exists() else ():
        options = options | {
            "recording": EASY,
            "method": "published",
            "dead_band": 0.55,
            "clip": True,
        }
        tried = {
            gain: run(folder, preset, gain=gain, **options) for gain in (-2.2, 1.8, 2.2, 2.6, 3.0)
        }
        best = max(tried, key=lambda gain: np.median(tried[gain]["tpr"] - tried[gain]["fpr"]))
        yield from rates(f"{preset}, at gain {best}", tried[best])
