"""From a protocol's analysis to stored rows."""

from collections import Counter
from collections.abc import Container, Mapping, Sequence

import numpy as np

from arcontrol.storage.journal import SUMMARY
from arcontrol.storage.records import plain_row
from arcontrol.storage.rows import marked
from drivers.base.errors import unknown
from drivers.board import Cell
from protocols.core.protocol import Protocol, Row, Task

_NAMED_DIES = 10
_OURS = ("task", "word", "bit", "status", "note", "damaged")


def with_damage(
    protocol: Protocol, task: Task, rows: list[Row], damaged: Mapping[Cell, str]
) -> list[Row]:
    """Mark the rows of destroyed cells as `damaged`. One that has no row, as a spare may not, is given one."""
    if not damaged or "damaged" in protocol.columns:
        return rows
    named = {(row["word"], row["bit"]) for row in rows}
    unnamed = tuple(cell for cell in task.cells if cell in damaged and cell not in named)
    assessed = []
    for row in rows + marked(task._replace(cells=unnamed), "skipped"):
        fate = damaged.get(Cell(row["word"], row["bit"]))
        if fate is not None:
            row = row | {"damaged": True, "note": row.get("note") or fate}
        assessed.append(row)
    return assessed


def undeclared(protocol: Protocol, rows: Sequence[Row]) -> list[str]:
    """Complaints of the results that its columns do not name. A protocol that declares none is left alone."""
    if not protocol.columns:
        return []
    names = dict.fromkeys(name for row in rows for name in row)
    strange = [name for name in names if name not in protocol.columns and name not in _OURS]
    return [unknown("result", name, protocol.columns) for name in strange]


def concluded(protocol: Protocol, rows: Sequence[Row]) -> list[Row]:
    own = [dict(row) for row in rows if row["task"] != SUMMARY]
    if not own:
        return []
    start = {"task": SUMMARY, "word": own[0]["word"], "bit": own[0]["bit"], "status": "done"}
    with np.errstate(all="ignore"):
        return sorted(
            (plain_row(start | row) for row in protocol.conclude(own)), key=lambda row: row["task"]
        )


def damaged_cells(rows: Sequence[Row]) -> set[tuple[str | None, Cell]]:
    """Each with its die, if the rows name one."""
    return {
        (row.get("die"), Cell(row["word"], row["bit"]))
        for row in rows
        if row.get("damaged") is True
    }


def summary(protocol: Protocol, rows: Sequence[Row], watched: bool) -> str:
    """One line for an operator. `watched`: the run looked for damage, so that none marked means none done."""
    cells = {(row.get("die"), row["word"], row["bit"]): row["status"] for row in rows}
    others = [f"{n} {status}" for status, n in Counter(cells.values()).items() if status != "done"]
    count = "1 cell" if len(cells) == 1 else f"{len(cells)} cells"
    if others:
        count += f" ({', '.join(others)})"
    parts = [count, protocol.summarise(rows)]
    if (
        len(cells) == 1 < len(rows) and parts[1] and not others
    ):  # one task's rows, which may be of several cells
        del parts[0]
    if watched:
        parts.append(f"the step damaged {len(damaged_cells(rows)) or 'none'}")
    return "; ".join(filter(None, parts))


def dies_tested(dies: Sequence[str], tested: Container[str]) -> str:
    """One line for an operator."""
    untested = [die for die in dies if die not in tested]
    if not untested:
        return f"{len(dies)} of {len(dies)} dies were tested"
    names = ", ".join(untested[:_NAMED_DIES])
    if untested[_NAMED_DIES:]:
        names += ", …"
    return f"{len(dies) - len(untested)} of {len(dies)} dies were tested; {len(untested)} not tested: {names}"
