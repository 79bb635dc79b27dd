"""The classifier's verdict and the volatility threshold, against the emulator's truth."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import arcontrol
from benchmarks.common import Figure, chip_of

SEEDS = range(7001, 7011)  # kept for this benchmark: nothing was tuned on them
BREAKER_SEEDS = range(7001, 7021)


def classified(folder: Path, seed: int, **options: float) -> dict[str, np.ndarray]:
    """A fragile cell that the test did not break is one that switches."""
    with arcontrol.connect(
        f"sim://tiox-crossbar?seed={seed}", folder / f"{seed}.h5", overwrite=True
    ) as bench:
        before = np.array([kind for _, _, kind in chip_of(bench).truth()])
        results = bench.measure("classify", "all", **options).results
        after = np.array([kind for _, _, kind in chip_of(bench).truth()])
    return {
        "called": results["verdict"] == "switching",
        "plain": (results["p_value"] <= 0.1) & ~results["dropped"],
        "switches": np.isin(after, ("switching", "fragile")),
        "sound": before == "switching",
        "destroyed": before != after,
    }


def rates(
    name: str, chips: list[dict[str, np.ndarray]], rule: str, least: tuple[float, float]
) -> Iterator[Figure]:
    found, switches, sound = (
        np.concatenate([chip[key] for chip in chips]) for key in (rule, "switches", "sound")
    )
    yield Figure(
        f"{name}: precision over {len(chips)} chips", 100 * switches[found].mean(), "%", least[0]
    )
    yield Figure(f"{name}: recall", 100 * found[sound].mean(), "%", least[1])


def measure(folder: Path) -> Iterator[Figure]:
    with ProcessPoolExecutor() as pool:  # a tripped breaker would end the benchmark
        published = list(pool.map(partial(classified, folder, amplitude=4.5), BREAKER_SEEDS))
        own = list(pool.map(partial(classified, folder), SEEDS))
    yield Figure("Chips classified at 4.5 V with no trip of the breaker", len(published), least=20)
    published = published[: len(own)]
    yield from rates("Verdict, each cell at its own amplitude", own, "called", (99.5, 98))
    yield from rates("Verdict at 4.5 V", published, "called", (95, 95))
    yield from rates(
        "p ≤ 0.1 at 4.5 V, after the cross-talk filter", published, "plain", (-np.inf, -np.inf)
    )
    lost = [sum(chip["destroyed"].sum() for chip in chips) for chips in (published, own)]
    yield Figure("Cells destroyed at 4.5 V", lost[0])
    yield Figure("Cells destroyed at their own amplitudes", lost[1], most=lost[0] // 3)

    with arcontrol.connect(f"sim://tiox-volatile?seed={SEEDS[0]}", folder / "volatile.h5") as bench:
        working = {
            a: -cell.threshold
            for a, cell in list(chip_of(bench).cells.items())[:128]
            if cell.kind == "switching"
        }
        errors = np.abs(
            bench.measure("volatility", working, v_max=-3).results["v_threshold"]
            - list(working.values())
        )
    yield Figure(
        f"Volatility threshold within 0.2 V, of {len(working)} working cells",
        100 * (errors <= 0.2).mean(),
        "%",
        90,
    )
