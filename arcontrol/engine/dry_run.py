"""What a plan would do at worst, in words. It needs no board."""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from arcontrol.analysis.recordings import Overview, cell_voltages, playbacks
from arcontrol.engine.estimates import Estimate, estimates, file_size
from arcontrol.engine.half_selection import half_selection
from arcontrol.exchange.tables import aligned
from arcontrol.plans.plan import Plan
from arcontrol.plans.steps import Step
from drivers.base.units import duration, show
from drivers.profile import Profile
from drivers.timing import STOP_TIME

_MB = 2**20
_OURS = ("protocols.", "arcontrol.")  # the modules whose protocols declare all their voltages


def dry_run(plan: Plan, profile: Profile, output: Path | None) -> Iterator[str]:
    """The lines that `arcontrol run --dry-run` prints."""
    steps = estimates(plan, profile)
    board = profile.capabilities.name
    yield f"{plan.name}: the plan is sound. Nothing was sent to a board."
    yield f"It was checked for {board}.\n"
    if plan.wafer:
        yield f"For each die, at most:\n{_table(plan, steps)}\n"
        yield f"Dies: {len(plan.dies)}; the prober's time is not counted"
    else:
        yield f"At most:\n{_table(plan, steps)}\n"
    yield from _totals(plan, steps)
    yield from _recordings(plan)
    yield from _own_protocols(plan)
    if output:
        yield from _disk_space(output, file_size(plan, steps))
    for step in steps:
        slowest = max(step.steps, key=lambda each: each.protocol.longest_job(profile))
        warning = stop_warning(slowest, profile)
        if warning:
            yield f"Note: {warning}"
    yield from half_selection(plan, profile, steps, output)


def stop_warning(step: Step, profile: Profile) -> str:
    """Empty if Stop acts within half a second."""
    seconds = step.protocol.longest_job(profile)
    if seconds <= STOP_TIME:
        return ""
    return (
        f"{step.name} has jobs that cannot be cut, "
        f"so Stop and Pause may take {show(seconds, 's', 2)}"
    )


def _table(plan: Plan, steps: Sequence[Estimate]) -> str:
    table = [["step", "runs", "cells", "voltage", "pulses", "time"]]
    for step in steps:
        line = [
            f"{step.first.number} {step.first.name}",
            str(len(step.steps)),
            str(len(step.first.selection.most)),
            show(plan.peak_voltage(step.steps), "V"),
        ]
        if step.known:
            line += [f"{step.pulses:,.0f}", duration(step.seconds)]
        else:
            line += ["?", "?"]
        table.append(line)
    return aligned(table)


def _totals(plan: Plan, steps: Sequence[Estimate]) -> Iterator[str]:
    dies = len(plan.dies)
    pulses = dies * sum(step.pulses for step in steps)
    seconds = dies * sum(step.seconds for step in steps)
    unknown = ", ".join(step.first.name for step in steps if not step.known)
    but = f", not counting {unknown}" if unknown else ""
    worst = show(plan.peak_voltage(plan.steps), "V")
    yield f"Worst-case voltage: {worst} (the limit is {show(plan.limits.voltage, 'V')})"
    yield f"Pulses: at most {pulses:,.0f}{but}"
    yield f"Disk space: at most {file_size(plan, steps) / _MB:,.1f} MB{but}"
    yield f"Expected time: at most {duration(seconds)}{but}"
    if unknown:
        yield f"Warning: not counted, since they declare no cost: {unknown}"


def _recordings(plan: Plan) -> Iterator[str]:
    for name, playback in playbacks(plan).items():
        first, *others = Overview(playback).lines()
        yield f"{name} plays {first}"
        for line in *others, cell_voltages(playback, plan.limits.voltage):
            yield f"  {line}"


def _own_protocols(plan: Plan) -> Iterator[str]:
    """A lab's protocol may work out voltages that none of its fields shows."""
    names = [s.name for s in plan.steps if not type(s.protocol).__module__.startswith(_OURS)]
    if names:
        yield (
            f"Warning: only the Amplitude fields of {', '.join(dict.fromkeys(names))} are counted; "
            "the limit holds for every pulse"
        )


def _disk_space(output: Path, needed: float) -> Iterator[str]:
    folder = next(folder for folder in output.absolute().parents if folder.exists())
    free = shutil.disk_usage(folder).free
    if free < needed:
        yield f"Warning: the disk of {output} has only {free / _MB:,.0f} MB free"
