"""What many short calls cost, beside one long run."""

import time
from collections.abc import Iterator
from pathlib import Path

import arcontrol
from benchmarks.common import Figure, timed

PULSES = 20_000
RUNS = 2000
_PORT = "sim://tiox?seed=1"
_TRIES = 3  # the best counts, since other programs can only slow one down


def measure(folder: Path) -> Iterator[Figure]:
    def one_run() -> None:
        with arcontrol.connect(_PORT, folder / "run.h5", overwrite=True) as bench:
            bench.measure("pulse", "w2b3", amplitude="1 V", width="100 us", count=PULSES)

    def single_calls() -> None:
        with arcontrol.connect(_PORT, folder / "calls.h5", overwrite=True) as bench:
            for _ in range(PULSES):
                bench.pulse("w2b3", "1 V", "100 us")

    tries = [(timed(one_run), timed(single_calls)) for _ in range(_TRIES)]
    run, calls = map(min, zip(*tries, strict=True))
    yield Figure(f"{PULSES:,} calls of bench.pulse, with closing", calls, "s")
    yield Figure("  over one pulse run of as many", calls / run, "×", most=2)

    few = _short_runs(folder / "few.h5", RUNS // 10)
    measuring, closing, size = _short_runs(folder / "many.h5", RUNS)
    yield Figure(f"{RUNS:,} calls of measure", measuring, "s")
    yield Figure("  closing the file", closing, "s", most=3)
    yield Figure("  its size, for each run", size / RUNS, "B")
    # A tenth more than in line is the margin that a wafer's dies are held to.
    yield Figure(
        "  time for each, over that among a tenth as many", measuring / few[0] / 10, most=1.1
    )
    yield Figure("  size for each, likewise", size / few[2] / 10, most=1.1)


def _short_runs(path: Path, count: int) -> tuple[float, float, int]:
    """Seconds of measuring, and of closing, and the bytes of the file."""
    bench = arcontrol.connect(_PORT, path)
    start = time.perf_counter()
    for _ in range(count):
        bench.measure("pulse", "w2b3", amplitude="1 V")
    measuring = time.perf_counter() - start
    return measuring, timed(bench.close), path.stat().st_size
