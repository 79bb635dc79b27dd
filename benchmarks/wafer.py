"""A wafer of 100 dies against one of 10. It needs a POSIX system."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import arcontrol
from benchmarks.common import Figure, measured, timed

CONTACTED = "sim://tiox-pristine?wafer.no_contact=0"
_CELLS = "w1-8b1-8"
_PLAN = """
cells = "{cells}"
wafer.dies = [{dies}]
step = [{{ protocol = "form" }}, {{ protocol = "classify" }}]
"""


def write_plan(folder: Path, cells: str, columns: int, rows: int) -> Path:
    """It forms and classifies a grid of dies."""
    places = product(range(columns), range(rows))
    dies = ", ".join(f'{{ name = "X{x}Y{y}", x = {x}, y = {y} }}' for x, y in places)
    plan = folder / "plan.toml"
    plan.write_text(_PLAN.format(cells=cells, dies=dies), encoding="utf-8")
    return plan


def measure(folder: Path) -> Iterator[Figure]:
    path = folder / "wafer.h5"

    def each_die(columns: int, rows: int) -> float:
        """In this process, so that starting Python does not flatter the larger wafer."""
        plan = write_plan(folder, _CELLS, columns, rows)
        seconds = timed(lambda: arcontrol.run(plan, CONTACTED, path, overwrite=True))
        return seconds / (columns * rows)

    # The small wafer is run before and after, so that a change of load falls on both sizes.
    each_die(1, 1)
    before = each_die(5, 2)
    each = each_die(10, 10)
    after = each_die(5, 2)
    yield Figure("100 dies of 64 cells, formed and classified: time for each", each, "s")
    yield Figure("  over that among 10 dies", 2 * each / (before + after), most=1.1)

    plan = write_plan(folder, _CELLS, 10, 10)
    _, megabytes = measured("run", plan, "--port", CONTACTED, "-o", path, "--overwrite")
    yield Figure("  peak memory", megabytes, "MB", most=300)
    yield Figure("  size of the file", path.stat().st_size / 2**20, "MB")
    yield Figure("  its report", measured("report", path)[0], "s", most=30)
