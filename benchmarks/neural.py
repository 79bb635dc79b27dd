"""Spike detection, each figure the median over 16 cells.

C_Easy1_noise01 is by Quiroga, Nadasdy and Ben-Shaul (2004), University of Leicester.
"""

from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np

import arcontrol
from benchmarks.common import DATA, Figure
from protocols.neural.synthetic import make_recording

EASY = DATA / "recordings/C_Easy1_noise01_short.mat"
TARGETS = {"tiox": 95, "tiox-volatile": 90}
SAFE = {"limits": {"voltage": 3}}
SEED = 4100  # kept for this benchmark
_numbers = count()


def run(
    folder: Path, preset: str, protocol: str = "detect", cells: str = "w1b1-16", **options: object
) -> dict:
    with arcontrol.connect(
        f"sim://{preset}?seed={SEED}", folder / f"{next(_numbers)}.h5", profile=SAFE
    ) as bench:
        return bench.measure(protocol, cells, **options).results


def rates(what: str, results: dict, least: float = -np.inf) -> Iterator[Figure]:
    """A cell that was skipped counts as one that found nothing."""
    yield Figure(f"{what}: TPR", 100 * np.median(np.nan_to_num(results["tpr"])), "%", least)
    yield Figure(
        f"{what}: FPR", 100 * np.nanmedian(results["fpr"]), "%", most=5 if least > 0 else np.inf
    )


def made(
    folder: Path,
    seconds: float,
    rate: float,
    scale: float = 1,
    offset: float = 0,
    hum: float = 0,
    **options: object,
) -> dict:
    signal, truth = make_recording(seconds, rate, **{"seed": SEED} | options)
    np.save(
        folder / "made.npy",
        (signal + hum * np.sin(np.arange(len(signal)) * 50 / rate)) * scale + offset,
    )
    np.savetxt(folder / "made.csv", np.transpose(truth), "%s", ",", header="time,unit", comments="")
    return {"recording": folder / "made.npy", "rate": rate, "truth": folder / "made.csv"}


def software(results: dict) -> dict:
    """The control of a threshold on the host, in the form that `rates` takes."""
    known = np.isfinite(results["software_tpr"])
    return {"tpr": results["software_tpr"][known], "fpr": results["software_fpr"][known]}


def measure(folder: Path) -> Iterator[Figure]:
    for preset, least in TARGETS.items():
        results = run(folder, preset, **made(folder, 5, 12_200))
        yield Figure(
            f"{preset}, 5 s at 12.2 kHz: board time over real time",
            np.nanmedian(results["board_time"]) / 5,
            most=1.02,
        )
        if "volatile" in preset:
            yield from _rests(folder, preset, results)
        yield from rates(f"{preset}, that recording", results, least)
        yield from rates(
            f"{preset}, inverted, 30 kHz, in µV",
            run(folder, preset, **made(folder, 5, 30_000, -8e-5)),
            least,
        )
        source = made(folder, 5, 20_000, 400, 2048, hum=1.5, firing=40)
        yield from rates(
            f"{preset}, 20 kHz, in counts, offset, slow waves", run(folder, preset, **source), least
        )
    for noise in 0.1, 0.15, 0.2, 0.25, 0.3:
        source = made(folder, 5, 24_000, noise=noise, firing=30)
        for preset in TARGETS:
            results = run(folder, preset, **source)
            yield from rates(f"noise {noise}, {preset}", results)
        yield from rates(f"noise {noise}, software", software(results))
    if EASY.exists():
        yield from _easy(folder)


def _rests(folder: Path, preset: str, results: dict) -> Iterator[Figure]:
    """Which volatile cells were rested, and what they find when they are not."""
    rested = results["resets"] > 0
    free = run(folder, preset, resets=False, **made(folder, 5, 12_200))
    yield Figure("  resets, on all its cells", np.nansum(results["resets"]), most=0)
    yield Figure("  cells too noisy to go with no rest", np.sum(rested))
    if rested.any():
        yield Figure("  their TPR", 100 * np.nanmedian(results["tpr"][rested]), "%")
        yield Figure("  with resets = false", 100 * np.nanmedian(free["tpr"][rested]), "%")
    yield from rates("  all cells, with resets = false", free, TARGETS[preset])


def _easy(folder: Path) -> Iterator[Figure]:
    for preset, least in TARGETS.items():
        quick = run(folder, preset, recording=EASY)
        yield from rates(f"C_Easy1, {preset}", quick, least)
        yield from rates("  software", software(quick))
        quick = run(folder, preset, cells="w1b1-4", recording=EASY, sham=False)
        full = run(folder, preset, cells="w1b1-4", recording=EASY, sham=False, dead_band=0)
        share = np.nanmedian(quick["board_time"] / full["board_time"])
        yield Figure("  board time with the dead band, over that without", share, most=0.1)
        yield Figure(
            "  points of TPR that it costs", 100 * np.nanmedian(full["tpr"] - quick["tpr"]), most=1
        )
