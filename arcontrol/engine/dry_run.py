"""What a plan would do at worst, worked out with no board."""

import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from arcontrol.engine.progress import duration
from arcontrol.exchange.tables import aligned
from arcontrol.plans.plan import Plan
from arcontrol.plans.steps import Step
from arcontrol.storage.datafile import DataFile
from arcontrol.storage.store import exists
from drivers.base.units import show
from drivers.board import Cell
from drivers.profile import Profile
from drivers.timing import STOP_TIME
from protocols.core.protocol import Cost
from protocols.core.readings import READING
from protocols.probing.piloted import Piloted

_BYTES_A_READING = 1.4 * READING.itemsize  # the journal, and the HDF5 file that is made beside it
_BYTES_A_TASK = 700
_BYTES_OF_NOTES = 8000  # for a task that keeps some, each of which is an HDF5 dataset
_BYTES_A_RUN = 16_000  # its groups, attributes and lines of the log
_BYTES_A_COLUMN = 900  # of a run's results
_BYTES_A_FILE = 5 * 2**20  # mostly the journal's write-ahead log
_NO_NOTES = (
    "read",
    "pulse",
    "form",
    "classify",
    "retention",
    "constant-bias",
    "converge",
    "contact",
)
_CONTACT_READS = 3
_OURS = ("protocols.", "arcontrol.")
_THRESHOLDS = ("v_threshold", "v_threshold_positive", "v_threshold_negative", "v_set", "v_reset")


def dry_run(plan: Plan, profile: Profile, output: Path | None) -> Iterator[str]:
    written: dict[str, list[Step]] = {}
    for step in plan.steps:
        written.setdefault(step.number, []).append(step)
    table, unknown = [["step", "runs", "cells", "voltage", "pulses", "time"]], []
    pulses = size = seconds = 0.0
    for number, steps in written.items():
        costs = _costs(steps, profile)
        own = [sum(tasks * cost[n] for cost, tasks in costs.items() if cost) for n in range(3)]
        pulses, seconds = pulses + own[0], seconds + own[2]
        size += own[1] * _BYTES_A_READING + _overhead(steps, costs.total())
        figures = [f"{own[0]:,.0f}", duration(own[2])] if None not in costs else ["?", "?"]
        unknown += [] if None not in costs else [steps[0].name]
        cells, volts = len(steps[0].selection.most), show(plan.peak_voltage(steps), "V")
        table.append([f"{number} {steps[0].name}", str(len(steps)), str(cells), volts, *figures])
    dies = len(plan.dies)
    size += _BYTES_A_FILE / dies
    if plan.wafer:
        size += _BYTES_A_RUN + _BYTES_A_READING * _CONTACT_READS * len(plan.cells)
    yield f"{plan.name}: the plan is sound. Nothing was sent to a board.\n"
    yield ("For each die, at most:\n" if plan.wafer else "At most:\n") + aligned(table) + "\n"
    if plan.wafer:
        yield f"Dies: {dies}; the prober's time is not counted"
    worst = show(plan.peak_voltage(plan.steps), "V")
    yield f"Worst-case voltage: {worst} (the limit is {show(plan.limits.voltage, 'V')})"
    others = f", not counting {', '.join(unknown)}" if unknown else ""
    yield f"Pulses: at most {pulses * dies:,.0f}{others}"
    yield f"Disk space: at most {size * dies / 2**20:,.1f} MB{others}"
    yield f"Expected time: at most {duration(seconds * dies)}{others}"
    if unknown:
        yield f"Warning: not counted, since they declare no cost: {', '.join(unknown)}"
    if labs := dict.fromkeys(
        s.name for s in plan.steps if not type(s.protocol).__module__.startswith(_OURS)
    ):
        yield f"Warning: only the Amplitude fields of {', '.join(labs)} are counted; the limit holds for every pulse"
    if output:
        free = shutil.disk_usage(
            next(folder for folder in output.absolute().parents if folder.exists())
        ).free
        if free < size * dies:
            yield f"Warning: the disk of {output} has only {free / 2**20:,.0f} MB free"
    for steps in written.values():
        slowest = max(steps, key=lambda step: step.protocol.longest_job(profile))
        if warning := stop_warning(slowest, profile):
            yield f"Note: {warning}"
    yield from _half_selection(plan, profile, written, output)


def _overhead(steps: Sequence[Step], tasks: int) -> int:
    """Bytes beside the readings, for all the runs of one step of a plan."""
    protocol = steps[0].protocol
    each_task = _BYTES_A_TASK if protocol.name in _NO_NOTES else _BYTES_A_TASK + _BYTES_OF_NOTES
    each_run = _BYTES_A_RUN + _BYTES_A_COLUMN * len(protocol.columns)
    return tasks * each_task + len(steps) * each_run


def _costs(steps: Sequence[Step], profile: Profile) -> Counter[Cost | None]:
    """How many tasks have each cost. Tasks of one size cost the same."""
    costs: Counter[Cost | None] = Counter()
    for step in steps:
        tasks = step.protocol.divide(step.selection.most)
        if isinstance(step.protocol, Piloted) and step.protocol.wants_pilots(step.selection.most):
            costs[step.protocol.pilots_cost(profile, step.selection.most)] += 1
        sizes = Counter(len(task.cells) for task in tasks)
        for size, task in {len(task.cells): task for task in tasks}.items():
            costs[step.protocol.task_cost(profile, task)] += sizes[size]
    return costs


def stop_warning(step: Step, profile: Profile) -> str:
    """Empty if Stop acts within half a second."""
    seconds = step.protocol.longest_job(profile)
    if seconds <= STOP_TIME:
        return ""
    return f"{step.name} has jobs that cannot be cut, so Stop and Pause may take {show(seconds, 's', 2)}"


def _half_selection(
    plan: Plan, profile: Profile, written: dict[str, list[Step]], output: Path | None
) -> Iterator[str]:
    share = profile.half_selected
    scheme = {1 / 3: "V/3", 1 / 2: "V/2", 2 / 3: "2V/3"}[share]
    known = _known_thresholds(plan, profile, output)
    line = f"Half-selected cells of a crossbar see up to {show(share * plan.peak_voltage(plan.steps), 'V', 3)} ({scheme})"
    if share > 1 / 2:
        line += (
            ", since the vendor's V/3 may put that on the active word line; V/2 is the safer scheme"
        )
    if not known:
        line += "; no thresholds are known to compare with (the plan's key is thresholds)"
    yield line
    for number, steps in written.items():
        volts = plan.peak_voltage(steps)
        shares = _shares(set(steps[0].selection.cells), profile)
        exposed = [
            cell for cell, threshold in known.items() if threshold < volts * shares.get(cell, 0.0)
        ]
        if exposed:
            least = min(exposed, key=known.__getitem__)
            yield (
                f"Warning: step {number} ({steps[0].name}) puts {scheme} = {show(share * volts, 'V', 3)} on "
                f"{len(exposed)} half-selected cells with a lower threshold, down to {show(known[least], 'V', 3)} "
                f"at {least}"
            )


def _shares(pulsed: set[Cell], profile: Profile) -> dict[Cell, float]:
    """The most of another cell's pulse that each cell can get."""
    words = Counter(cell.word for cell in pulsed)
    bits = Counter(cell.bit for cell in pulsed)
    shares = {}
    for cell in (Cell(w + 1, b + 1) for w in range(profile.words) for b in range(profile.bits)):
        own = int(cell in pulsed)
        if words[cell.word] > own:
            shares[cell] = profile.half_selected
        elif profile.write_scheme == "V/3" and len(pulsed) > own:
            shares[cell] = 1 / 3
        elif bits[cell.bit] > own:
            shares[cell] = 1 / 2
    return shares


def _known_thresholds(plan: Plan, profile: Profile, output: Path | None) -> dict[Cell, float]:
    known: dict[Cell, float] = {}
    if isinstance(plan.thresholds, float):
        known = {
            Cell(w + 1, b + 1): plan.thresholds
            for w in range(profile.words)
            for b in range(profile.bits)
        }
    for path in plan.thresholds, output:
        for run in DataFile(path).runs if isinstance(path, Path) and exists(path) else ():
            for row in run.rows if run.units.keys() & _THRESHOLDS else ():
                if found := [abs(row[name]) for name in _THRESHOLDS if row.get(name)]:
                    cell = Cell(row["word"], row["bit"])
                    known[cell] = min(known.get(cell, found[0]), *found)
    return known
