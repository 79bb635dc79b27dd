"""The array experiments.

The digits are the Free Spoken Digit Dataset, by Jakobovski and contributors (CC BY-SA 4.0).
"""

import math
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import arcontrol
from benchmarks.common import DATA, Figure

SEED = 4100  # kept for this benchmark
CHIPS = range(SEED, SEED + 3)  # for the figures that vary much from chip to chip
HALF = "w1-16b1-32"  # a dictionary, with no spare columns
FIFTY = "w1-2b1-25"


class Runner:
    """Runs a protocol on a new chip, and remembers how long each run took."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.times: list[float] = []

    def __call__(
        self, preset: str, protocol: str, cells: str = "all", seed: int = SEED, **options: object
    ) -> list[dict]:
        joint = "&" if "?" in preset else "?"
        path = self.folder / f"{len(self.times)}.h5"
        start = time.perf_counter()
        with arcontrol.connect(f"sim://{preset}{joint}seed={seed}", path) as bench:
            rows = bench.measure(protocol, cells, **options).rows
        self.times.append(time.perf_counter() - start)
        return rows


def measure(folder: Path) -> Iterator[Figure]:
    run = Runner(folder)
    for section in store, sparse_code, stuck_cells, reservoir, forecast, place_cells:
        yield from section(run)
    yield Figure("The longest of all those runs", max(run.times), "s", most=300)


def store(run: Runner) -> Iterator[Figure]:
    verified = run("wox-array", "store")[0]["rms_error"]
    yield Figure("store, write and verify: rms error on working cells", 100 * verified, "%", most=3)
    one_shot = run("wox-array", "store", method="one-shot")[0]["rms_error"]
    yield Figure("store, one shot", 100 * one_shot, "%")


def sparse_code(run: Runner) -> Iterator[Figure]:
    for learning in "host", "array":
        (row,) = run("wox-array", "sparse-code", HALF, learning=learning)
        what = f"sparse-code, learned on the {learning}: mean square error × 1000"
        yield Figure(what, 1e3 * row["mse"], most=6)
        yield Figure("  active atoms a patch, of 32", row["active"])
    yield Figure("  the control, an unlearned dictionary: × 1000", 1e3 * row["mse_unlearned"])
    yield Figure("  its active atoms", row["active_unlearned"])


def stuck_cells(run: Runner) -> Iterator[Figure]:
    def errors(share: float, spares: bool = False) -> tuple[float, float]:
        """Not normalised, and normalised: each the mean over the chips."""
        preset = f"wox-array?device.stuck_at_1={share}"
        rows = [
            run(preset, "sparse-code", seed=seed, spares=spares, normalise=False)[0]
            for seed in CHIPS
        ]
        raw, normalised = np.mean([(row["mse"], row["mse_normalised"]) for row in rows], axis=0)
        return raw, normalised

    sound, sound_normalised = errors(0)
    yield Figure("sparse-code, not normalised, mean of 3 chips: none stuck, × 1000", 1e3 * sound)
    many, many_normalised = errors(0.1)
    # The thesis: up to tenfold.
    yield Figure("  10% stuck at 1, over none", many / sound, least=5)
    yield Figure("  the same readings, normalised", many_normalised / sound_normalised)
    few, few_normalised = errors(0.01)
    yield Figure("  1% stuck at 1, over none", few / sound)
    yield Figure("  the same readings, normalised", few_normalised / sound_normalised)
    spared, _ = errors(0.01, spares=True)
    recovered = (few - spared) / (few - sound)
    yield Figure("  share of that loss that the spares recover", 100 * recovered, "%", 50)


def reservoir(run: Runner) -> Iterator[Figure]:
    if not DATA.exists():
        return
    row = run("wox", "reservoir", FIFTY, sounds=DATA / "digits")[0]
    over_control = round(100 * row["control_accuracy"] + 0.1, 1)
    for what, prefix, least, greatest_p in (
        ("reservoir, 250 features: ten-fold accuracy", "", max(85, over_control), math.inf),
        ("reservoir, the last reading alone", "last_", -math.inf, 0.001),
        ("reservoir, 250 features: new speakers", "speaker_", -math.inf, math.inf),
    ):
        yield Figure(what, 100 * row[prefix + "accuracy"], "%", least)
        control = 100 * row[prefix + "control_accuracy"]
        yield Figure("  the control: spikes at the moments of reading", control, "%")
        yield Figure("    p, paired", row[prefix + "p"], most=greatest_p)
        counting = 100 * row[prefix + "counting_accuracy"]
        yield Figure("  the host's count of the spikes between readings", counting, "%")
        yield Figure("    p, paired", row[prefix + "counting_p"])
    lead = row["last_accuracy"] - row["last_control_accuracy"]
    yield Figure("reservoir: the last reading's lead over its control", 100 * lead, "%", least=30)
    for column in "accuracy_curve", "control_curve", "counting_curve":
        for readings, share in enumerate(row[column].split(";"), 1):
            yield Figure(f"  {column}, at {readings}", 100 * float(share), "%")


def forecast(run: Runner) -> Iterator[Figure]:
    sizes = {"fewer_cells": [5, 10, 25], "shorter_histories": [5, 20]}
    whole, *smaller = run("wox", "forecast", FIFTY, **sizes)
    what = "forecast: rms error of 300 free steps, against the linear control's"
    yield Figure(what, whole["error"], "σ", most=round(whole["control_error"], 3))
    yield Figure("  the control with ten tanh units", whole["tanh_error"], "σ")
    for row in smaller:
        yield Figure(f"  {row['cells_used']} cells × {row['history_used']}", row["error"], "σ")
        yield Figure("    linear", row["control_error"], "σ")
        yield Figure("    tanh", row["tanh_error"], "σ")


def place_cells(run: Runner) -> Iterator[Figure]:
    line = run("wox-array", "place-cells")[0]
    yield Figure("place-cells: places with a cell of their own, of 32", line["own_cell"], least=30)
    yield Figure("  untrained", line["untrained_own_cell"])
    yield from margins([line])
    squares = [run("wox-array", "place-cells", seed=seed, dimensions=2)[0] for seed in CHIPS]
    for what, column in (
        ("place-cells, random walk, 3 chips: own cells, of 15", "own_cell"),
        ("  fields that peak on their food, of 15", "fields_on_food"),
    ):
        yield Figure(what, sum(row[column] for row in squares), least=15)
        yield Figure("  untrained", sum(row["untrained_" + column] for row in squares))
    yield from margins(squares)


def margins(summaries: list[dict]) -> Iterator[Figure]:
    """Training must at least double the margin."""
    trained = 100 * np.mean([row["median_margin"] for row in summaries])
    untrained = 100 * np.mean([row["untrained_median_margin"] for row in summaries])
    yield Figure("  median margin", trained, "%", least=round(2 * untrained, 1))
    yield Figure("  untrained", untrained, "%")
