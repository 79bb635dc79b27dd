"""Results and readings as CSV, JSON and plain text."""

import csv
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from arcontrol.storage.datafile import DataFile, Run
from arcontrol.storage.records import as_plain_text, column_names, plain_row
from drivers.base.errors import InputError
from drivers.base.units import show
from protocols.core.parts import Row
from protocols.core.readings import COLUMNS
from protocols.neural.source import Playback

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet would run such text
_HEADER_OF_NO_ROWS = ("step", "run", "word", "bit", "status")


def flat_rows(file: DataFile, runs: Iterable[Run]) -> list[Row]:
    """The results of several runs as one table, in which each row names its run."""
    emulated = file.emulated
    rows = []
    for run in runs:
        origin: Row = {"step": run.name, "run": run.id}
        if run.die:
            origin["die"] = run.die
        rows += [{**origin, **row, "emulated": emulated} for row in run.rows]
    return rows


def spike_rows(file: DataFile, runs: Iterable[Run]) -> list[Row]:
    """The spikes that detect and sort found, a row for each."""
    played = []
    for run in runs:
        protocol = run.declared()
        if isinstance(protocol, Playback):
            played.append((run, protocol))
    if not played:
        raise InputError(f"{file.path.name} has no run of detect or sort")

    emulated = file.emulated
    rows = []
    for run, playback in played:
        for task, readings in run.finished_tasks():
            cell = task.cells[0]
            origin = {"step": run.name, "run": run.id, **cell._asdict(), "emulated": emulated}
            rows += [plain_row({**spike, **origin}) for spike in playback.spikes(task, readings)]
    return rows


def as_text(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def write_rows(rows: Sequence[Row], out: TextIO) -> None:
    """As CSV."""
    names = column_names(rows) or _HEADER_OF_NO_ROWS
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(names)
    for row in rows:
        writer.writerow([as_text(row.get(name)) for name in names])


def write_json(rows: Sequence[Row], out: TextIO) -> None:
    """As a JSON list, with a line for each row."""
    lines = []
    for row in rows:
        lines.append(json.dumps({name: _for_json(value) for name, value in row.items()}))
    out.write("[" + ",\n ".join(lines) + "]\n")


def _for_json(value: Any) -> Any:
    """JSON has no infinity, so an infinite result is null."""
    if isinstance(value, float) and math.isinf(value):
        return None
    return value


def write_readings(file: DataFile, runs: Sequence[Run], out: TextIO) -> None:
    """Every reading of these runs as CSV, in the file's order."""
    emulated = file.emulated
    origins = {run.id: (as_text(run.name), as_text(run.die), emulated) for run in runs}
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow([*COLUMNS, "step", "die", "emulated"])
    for chunk in file.chunks():
        readings = zip(chunk.tolist(), chunk["run"].tolist(), strict=True)
        writer.writerows(reading + origins[run] for reading, run in readings if run in origins)


def shown(value: Any, unit: str = "") -> str:
    """One result as a person reads it."""
    if isinstance(value, float):
        return show(value, unit)
    return as_plain_text(value)


def aligned(table: Sequence[Sequence[str]]) -> str:
    """Lines of text, padded so that their columns line up."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = []
    for row in table:
        padded = [text.ljust(width) for text, width in zip(row, widths, strict=True)]
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)


def write_table(file: DataFile, runs: Iterable[Run], out: TextIO) -> None:
    """For a person: each run's heading, and under it its results."""
    emulated = file.emulated
    for run in runs:
        results = _results_text(run)
        print(_heading(run, emulated), results, sep="\n", end="\n\n", file=out)


def _heading(run: Run, emulated: bool) -> str:
    facts = [f"run {run.id}", run.protocol]
    if run.die:
        facts.append(f"die {run.die}")
    facts.append(run.status)
    if run.error:
        facts.append(run.error)
    heading = f"{run.name} ({', '.join(facts)})"
    if emulated:
        heading += " EMULATED"
    return heading


def _results_text(run: Run) -> str:
    """Without the columns that are empty throughout."""
    rows = run.rows
    if not rows:
        return "no cells"
    names = [name for name in column_names(rows) if any(row[name] is not None for row in rows)]
    table = [names]
    for row in rows:
        table.append([shown(row[name], run.units.get(name, "")) or "-" for name in names])
    return aligned(table)
