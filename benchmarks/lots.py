"""What `compare` costs, and how often it is wrong. It needs a POSIX system."""

import shutil
from collections.abc import Iterator
from itertools import combinations, product
from pathlib import Path

import h5py
import numpy as np

import arcontrol
from benchmarks.common import Figure, measured
from benchmarks.wafer import CONTACTED, write_plan

_LIKE_WAFERS = 40
_SHIFTED_WAFERS = 5
_SHIFT = "device.forming.voltage.median=6.8"  # from 6.5 V
_FIRST_SEED = 100  # the tests use lower ones


def measure(folder: Path) -> Iterator[Figure]:
    plan = write_plan(folder, "w1-4b1-4", columns=3, rows=3)

    def wafer(seed: int, change: str = "") -> Path:
        return arcontrol.run(plan, f"{CONTACTED}&seed={seed}&{change}", folder / f"{seed}.h5").path

    like = [wafer(_FIRST_SEED + n) for n in range(_LIKE_WAFERS)]
    shifted = [wafer(2 * _FIRST_SEED + n, _SHIFT) for n in range(_SHIFTED_WAFERS)]
    pairs = [arcontrol.compare(pair) for pair in combinations(like, 2)]
    called = 100 * np.mean([bool(pair.different) for pair in pairs])
    yield Figure(f"Called different, of {len(pairs)} like pairs of 9 dies", called, "%", most=5)
    naive = 100 * np.mean([pair.table()["p_value"].min() <= 0.05 for pair in pairs])
    yield Figure("  with no allowance for the number of tests", naive, "%")
    found = [bool(arcontrol.compare(pair).different) for pair in product(like, shifted)]
    yield Figure("Called different, where one forms 0.3 V higher", 100 * np.mean(found), "%")

    # Emulating all 25 would take an hour. Copies cost as much to read and to test.
    plan = write_plan(folder, "w1-8b1-8", columns=10, rows=10)
    original = wafer(0)
    copies = [shutil.copy(original, folder / f"W{number}.h5") for number in range(25)]
    for copy in copies:
        with h5py.File(copy, "r+") as file:
            file.attrs["file_id"] = str(copy)
    seconds, megabytes = measured("compare", *copies, "-o", folder / "page.html")
    yield Figure("compare of 25 wafers, of 100 dies of 64 cells", seconds, "s", most=30)
    yield Figure("  peak memory", megabytes, "MB", most=500)
