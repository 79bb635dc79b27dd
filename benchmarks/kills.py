"""Kills at random moments, a third of them while the HDF5 file is being made."""

import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from random import Random

import arcontrol
from benchmarks.common import Figure

PLAN = """
cells = "w1b1-12"
step = [{ protocol = "pulse", amplitude = 1, count = 40 }, { protocol = "endurance", cycles = 15 }]
"""
# It prints the time of each reading, as the driver makes it.
VICTIM = """
import sys, time, arcontrol
from arcontrol.engine.recorder import Recorder
take = Recorder.reading
Recorder.reading = lambda self, reading: (take(self, reading), print(time.time(), flush=True))
with arcontrol.connect("sim://resistors?speed=1.5", sys.argv[2]) as bench:
    print("started", flush=True)
    bench.run(sys.argv[1])
    print("closing", flush=True)
time.sleep(9)
"""


def kills(folder: Path, count: int) -> tuple[Counter[str], float]:
    """What became of the files, and the most seconds of readings that one lacked."""
    (plan := folder / "plan.toml").write_text(PLAN)
    random, found, worst = Random(1), Counter(), 0.0
    for number in range(count):
        path, closing = folder / f"{number}.h5", number % 3 == 2
        with subprocess.Popen([sys.executable, "-c", VICTIM, plan, path], stdout=subprocess.PIPE, text=True) as victim:
            lines = []
            while (line := victim.stdout.readline()) not in ("closing\n" if closing else "started\n", ""):
                lines.append(line)
            time.sleep(random.uniform(0, 0.04 if closing else 1.5))
            victim.kill()
            killed = time.time()
            made = [float(line) for line in lines + victim.stdout.readlines() if line[0].isdigit()]
        found["closing"] += closing and Path(f"{path}.journal").exists()
        kept = arcontrol.open_file(path).readings()
        worst = max([worst, *(killed - when for when in made[len(kept) :])])
        file = arcontrol.run(plan, "sim://resistors", path, resume=True)
        statuses = [row["status"] for run in file.runs for row in run.rows]
        pulses = Counter((run, bit) for run, bit in file.readings()[["run", "bit"]].tolist())
        whole = len(statuses) == 24 and statuses.count("done") >= 23 and max(pulses.values()) == 40
        found["resumed"] += whole and file.readings()[: len(kept)].tobytes() == kept.tobytes()
    return found, worst


def measure(folder: Path) -> Iterator[Figure]:
    found, worst = kills(folder, 100)
    yield Figure("Of 100 killed runs, those that open and resume whole", found["resumed"], least=100)
    yield Figure("Of those, killed while the HDF5 file was being made", found["closing"], least=1)
    yield Figure("Most readings missing from one", worst, "s", most=1)
