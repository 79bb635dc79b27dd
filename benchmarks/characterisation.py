"""The classifier's verdict and the volatility threshold, against the emulator's truth."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import arcontrol
from benchmarks.common import Figure, chip_of

SEEDS = range(7001, 7011)  # kept for this benchmark: nothing was tuned on them


def measure(folder: Path) -> Iterator[Figure]:
    truth, ours, plain = [], [], []
    for seed in SEEDS:
        with arcontrol.connect(f"sim://tiox-crossbar?seed={seed}", folder / f"{seed}.h5") as bench:
            truth += [kind == "switching" for _, _, kind in chip_of(bench).truth()]
            results = bench.measure("classify", "all").results
        ours += list(results["verdict"] == "switching")
        plain += list((results["p_value"] <= 0.1) & ~results["dropped"])
    for name, found, least in ("Verdict", ours, 95), ("p ≤ 0.1 after the cross-talk filter", plain, -np.inf):
        hits = 100 * np.logical_and(found, truth).sum()
        yield Figure(f"{name}: precision over 10 chips", hits / sum(found), "%", least)
        yield Figure(f"{name}: recall", hits / sum(truth), "%", least)

    with arcontrol.connect(f"sim://tiox-volatile?seed={SEEDS[0]}", folder / "volatile.h5") as bench:
        working = {
            a: -cell.threshold for a, cell in list(chip_of(bench).cells.items())[:128] if cell.kind == "switching"
        }
        errors = np.abs(bench.measure("volatility", working).results["v_threshold"] - list(working.values()))
    yield Figure(
        f"Volatility threshold within 0.2 V, of {len(working)} working cells", 100 * (errors <= 0.2).mean(), "%", 90
    )
