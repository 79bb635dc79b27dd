"""A wafer of 100 dies against one of 10. It takes over half an hour, and needs a POSIX system."""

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
    def run(count: int, columns: int) -> tuple[float, float]:
        dies = ", ".join(
            f'{{ name = "D{n + 1}", x = {n % columns}, y = {n // columns} }}' for n in range(count)
        )
        (plan := folder / "plan.toml").write_text(PLAN.format(count=count, dies=dies))
        path = folder / f"{count}.h5"
        seconds, megabytes = measured(
            "run", plan, "--port", "sim://?wafer.no_contact=0", "-o", path, "--overwrite"
        )
        assert (
            sum(len(run.rows) for run in arcontrol.open_file(path).named("classify"))
            == 1024 * count
        )
        return seconds / count, megabytes

    # The small wafer is run before and after, so that a change of load falls on both sizes.
    (before, _), (each, megabytes), (after, _) = run(10, 4), run(100, 10), run(10, 4)
    yield Figure("10 dies, formed and classified: time for each, before", before, "s")
    yield Figure("  and after", after, "s")
    yield Figure("100 dies: time for each", each, "s")
    yield Figure("  against the mean of those two", 2 * each / (before + after), most=1.2)
    yield Figure("  peak memory", megabytes, "MB", most=300)
    yield Figure("  size of the file", (folder / "100.h5").stat().st_size / 2**20, "MB")
    yield Figure("  its report", measured("report", folder / "100.h5")[0], "s", most=30)
