"""The array experiments.

The digits are the Free Spoken Digit Dataset, by Jakobovski and contributors (CC BY-SA 4.0).
"""

import time
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np

import arcontrol
from benchmarks.common import DATA, Figure

SEED = 4100  # kept for this benchmark


def measure(folder: Path) -> Iterator[Figure]:
    numbers, times = count(), []

    def run(
        port: str, protocol: str, cells: str = "all", seed: int = SEED, **options: object
    ) -> dict:
        start = time.perf_counter()
        with arcontrol.connect(
            f"sim://{port}{'&' if '?' in port else '?'}seed={seed}", folder / f"{next(numbers)}.h5"
        ) as bench:
            row = bench.measure(protocol, cells, **options).rows[0]
        times.append(time.perf_counter() - start)
        return row

    yield Figure(
        "store, write and verify: rms error on working cells",
        100 * run("wox-array", "store")["rms_error"],
        "%",
        most=3,
    )
    yield Figure(
        "store, one shot", 100 * run("wox-array", "store", method="one-shot")["rms_error"], "%"
    )
    for learning in "host", "array":
        row = run("wox-array", "sparse-code", "w1-16b1-32", learning=learning)
        yield Figure(
            f"sparse-code, learned on the {learning}: mean square error × 1000",
            1e3 * row["mse"],
            most=6,
        )
        yield Figure("  active atoms a patch, of 32", row["active"])
    errors = [
        np.mean(
            [
                run(
                    f"wox-array?device.stuck_at_1={share}",
                    "sparse-code",
                    seed=SEED + n,
                    spares=spares,
                )["mse"]
                for n in range(3)
            ]
        )
        for share, spares in ((0, False), (0.01, False), (0.01, True))
    ]
    for what, error in zip(
        ("none stuck at 1", "1% stuck at 1", "1% stuck, with spares"), errors, strict=True
    ):
        yield Figure(f"  mean of 3 chips, {what}: × 1000", 1e3 * error)
    yield Figure(
        "  share of that loss that the spares recover",
        100 * (errors[1] - errors[2]) / (errors[1] - errors[0]),
        "%",
        50,
    )
    if DATA.exists():
        row = run("wox", "reservoir", "w1-2b1-25", sounds=DATA / "digits")
        yield Figure(
            "reservoir, 250 features: ten-fold accuracy",
            100 * row["accuracy"],
            "%",
            max(85, round(100 * row["control_accuracy"] + 0.1, 1)),
        )
        yield Figure(
            "  the control: spikes at the moments of reading", 100 * row["control_accuracy"], "%"
        )
        yield Figure(
            "  the host's count of the spikes between readings", 100 * row["counting_accuracy"], "%"
        )
    row = run("wox", "forecast", "w1-2b1-25")
    yield Figure(
        "forecast: rms error of 300 free steps, against the control's",
        row["error"],
        "σ",
        most=round(row["control_error"], 3),
    )
    yield Figure(
        "place-cells: places with a cell of their own, of 32",
        run("wox-array", "place-cells")["own_cell"],
        least=30,
    )
    yield Figure(
        "  in two dimensions, of 5", run("wox-array", "place-cells", dimensions=2)["own_cell"]
    )
    yield Figure("The longest of all those runs", max(times), "s", most=300)
