"""Results and readings as CSV, JSON and plain text."""

import csv
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from arcontrol.storage.datafile import DataFile, Run
from arcontrol.storage.records import column_names, plain_row
from drivers.base.errors import InputError
from drivers.base.units import show
from protocols.core.protocol import Row
from protocols.core.readings import COLUMNS
from protocols.neural.source import Playback


def flat_rows(file: DataFile, runs: Iterable[Run]) -> list[Row]:
    emulated = file.emulated
    return [
        {
            "step": run.name,
            "run": run.id,
            **({"die": run.die} if run.die else {}),
            **row,
            "emulated": emulated,
        }
        for run in runs
        for row in run.rows
    ]


def spike_rows(file: DataFile, runs: Iterable[Run]) -> list[Row]:
    """The spikes that detect and sort found."""
    played = [(run, protocol) for run in runs if isinstance(protocol := run.declared(), Playback)]
    if not played:
        raise InputError(f"{file.path.name} has no run of detect or sort")
    emulated = file.emulated
    return [
        plain_row(
            {
                **spike,
                "step": run.name,
                "run": run.id,
                **task.cells[0]._asdict(),
                "emulated": emulated,
            }
        )
        for run, protocol in played
        for task, readings in run.finished_tasks()
        for spike in protocol.spikes(task, readings)
    ]


def as_text(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    risky = isinstance(value, str) and value.lstrip(" ").startswith(
        ("=", "+", "-", "@", "\t", "\r")
    )
    return f"'{value}" if risky else value


def write_rows(rows: Sequence[Row], out: TextIO) -> None:
    names = column_names(rows) or ["step", "run", "word", "bit", "status"]
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(names)
    writer.writerows([as_text(row.get(name)) for name in names] for row in rows)


def write_json(rows: Sequence[Row], out: TextIO) -> None:
    """JSON has no infinity, so an infinite result is null."""
    plain = [
        {k: None if isinstance(v, float) and math.isinf(v) else v for k, v in row.items()}
        for row in rows
    ]
    out.write("[" + ",\n ".join(map(json.dumps, plain)) + "]\n")


def write_readings(file: DataFile, runs: Sequence[Run], out: TextIO) -> None:
    labels = {run.id: (as_text(run.name), as_text(run.die), file.emulated) for run in runs}
    writer, at = csv.writer(out, lineterminator="\n"), list(COLUMNS).index("run")
    writer.writerow([*COLUMNS, "step", "die", "emulated"])
    for chunk in file.chunks():
        writer.writerows(row + labels[row[at]] for row in chunk.tolist() if row[at] in labels)


def shown(value: Any, unit: str = "") -> str:
    """One result as a person reads it."""
    if isinstance(value, float):
        return show(value, unit)
    return "" if value is None else str(value)


def aligned(table: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in table)


def write_table(file: DataFile, runs: Iterable[Run], out: TextIO) -> None:
    for run in runs:
        rows = run.rows
        names = [name for name in column_names(rows) if any(row[name] is not None for row in rows)]
        facts = [f"run {run.id}", run.protocol, run.die and f"die {run.die}", run.status, run.error]
        print(
            f"{run.name} ({', '.join(filter(None, facts))}){' EMULATED' * file.emulated}", file=out
        )
        lines = [
            [shown(row[name], run.units.get(name, "")) or "-" for name in names] for row in rows
        ]
        print(aligned([names, *lines]) if rows else "no cells", end="\n\n", file=out)
