"""The speed of the second-order model, and the presets wox and ag2s beside the thesis."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import arcontrol
from benchmarks.common import Figure, timed

SEED = 4100  # kept for this benchmark: nothing was tuned on it
MEASURED = {"tau_short": 0.0525, "tau_long": 92.5}  # s; Ma (2018), figure 3.1
PRINTED = "device.resting_share=1&device.tau_l.median=298&device.sigma=0.25"  # its table 3.1


def decay(folder: Path) -> Iterator[Figure]:
    """The preset was fitted to these two times, so this checks the calibration, no more."""
    with arcontrol.connect(f"sim://wox?seed={SEED}", folder / "fitted.h5") as bench:
        fitted = bench.measure("decay", "w2b1-32").results
    with arcontrol.connect(f"sim://wox?seed={SEED}&{PRINTED}", folder / "printed.h5") as bench:
        printed = bench.measure("decay", "w2b1-32").results
    for name, seconds in MEASURED.items():
        median = np.median(fitted[name])
        yield Figure(f"Decay: {name}, median of 32 cells", median, "s")
        yield Figure(
            f"  off the thesis's {seconds} s by", 100 * abs(median / seconds - 1), "%", most=10
        )
        yield Figure("  with the printed constants", np.median(printed[name]), "s")


def competition(folder: Path) -> Iterator[Figure]:
    """Ten devices of three junctions, and as the control thirty that share nothing."""
    tables = {}
    for shared in 3, 1:
        port = f"sim://ag2s?seed={SEED}&device.shared={shared}"
        with arcontrol.connect(port, folder / f"shared-{shared}.h5") as bench:
            tables[shared] = bench.measure("competition", "w1b1-30").table()
    neighbours = 100 * tables[3].where(distance=1)["change"]
    far = 100 * tables[3].where(distance=2)["change"]
    sham = 100 * tables[3]["change_sham"]
    separate = 100 * tables[1].where(distance=1)["change"]
    yield Figure("Competition: the least that a neighbour loses", -neighbours.max(), "%", least=95)
    yield Figure("  the most that a far junction changes", np.abs(far).max(), "%", most=5)
    yield Figure("  the most that one changes with no pulse", np.abs(sham).max(), "%")
    yield Figure("  or as a neighbour with its own silver", np.abs(separate).max(), "%", most=5)


def measure(folder: Path) -> Iterator[Figure]:
    with arcontrol.connect(f"sim://wox?seed={SEED}", folder / "wox.h5") as bench:
        seconds = timed(lambda: bench.measure("stdp", "w1b1"))
    yield Figure("A full STDP curve, through the wire protocol", seconds, "s", most=5)
    yield from decay(folder)
    yield from competition(folder)
