"""A wafer of 100 dies against one of 10. It takes about 20 minutes, and needs a POSIX system."""

from collections.abc import Iterator
from pathlib import Path

import arcontrol
from benchmarks.common import Figure, measured

PLAN = """
name = "{count} dies"
cells = "all"
wafer.dies = [{dies}]
step = [{{ protocol = "form" }}, {{ protocol = "classify" }}]
"""


def measure(folder: Path) -> Iterator[Figure]:
    each = {}
    for count, columns in (10, 4), (100, 10):
        dies = ", ".join(f'{{ name = "D{n + 1}", x = {n % columns}, y = {n // columns} }}' for n in range(count))
        (plan := folder / "plan.toml").write_text(PLAN.format(count=count, dies=dies))
        path = folder / f"{count}.h5"
        seconds, megabytes = measured("run", plan, "--port", "sim://?wafer.no_contact=0", "-o", path)
        assert sum(len(run.rows) for run in arcontrol.open_file(path).named("classify")) == 1024 * count
        each[count] = seconds / count
        yield Figure(f"{count} dies, formed and classified: time for each", each[count], "s")
        yield Figure(f"{count} dies: peak memory", megabytes, "MB", most=300)
    yield Figure("Time for each die, 100 against 10", each[100] / each[10], most=1.2)
    yield Figure("Size of the 100-die file", path.stat().st_size / 2**20, "MB")
    yield Figure("Its report", measured("report", path)[0], "s", most=30)
