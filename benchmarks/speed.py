"""How fast the driver, the journal and the emulator go."""

import subprocess
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import arcontrol
from benchmarks.common import COMMAND, Figure, served, timed

TRIPS = 3000


def measure(folder: Path) -> Iterator[Figure]:
    with arcontrol.connect("sim://tiox-crossbar", folder / "pulses.h5") as bench:
        seconds = timed(lambda: bench.measure("pulse", "all", amplitude=4.5, count=50))
    yield Figure(
        "Pulse and read, through driver, bytes, crossbar and journal",
        1024 * 50 / seconds,
        "/s",
        least=7000,
    )

    def screen() -> None:
        with arcontrol.connect("sim://tiox-pristine", folder / "screen.h5") as bench:
            bench.measure("form", "all")
            bench.measure("classify", "all")

    yield Figure("Form and classify 1,024 cells, to the finished file", timed(screen), "s", most=20)

    with served("--preset", "resistors", "--pty", "--fast") as port:
        rounds = [(_theirs(port), _ours(port, folder / f"{n}.h5")) for n in range(5)]
    theirs, ours = map(median, zip(*rounds, strict=True))
    yield Figure("Round trips on a pseudo-terminal: libarc1", theirs, "/s")
    yield Figure(
        "Round trips on the same one: arcontrol, journal on", ours, "/s", least=round(theirs)
    )

    seconds = median(timed(lambda: subprocess.check_output([*COMMAND, "--help"])) for _ in range(5))
    yield Figure("arcontrol --help", seconds, "s", most=0.5)
    demo = [*COMMAND, "demo", "-o", str(folder)]
    yield Figure(
        "arcontrol demo",
        timed(lambda: subprocess.run(demo, check=True, capture_output=True)),
        "s",
        most=60,
    )


def _theirs(port: str) -> float:
    import libarc1

    arc = libarc1.ArC1(port, parity="N")
    seconds = timed(lambda: [arc.pulseread_one(1, 1, 1.0, 1e-4) for _ in range(TRIPS)])
    arc.close()
    return TRIPS / seconds


def _ours(port: str, path: Path) -> float:
    with arcontrol.connect(port, path) as bench:
        return TRIPS / timed(lambda: bench.measure("pulse", "w1b1", amplitude=1.0, count=TRIPS))
