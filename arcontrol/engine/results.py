"""From a protocol's analysis to stored rows."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from arcontrol.storage.journal import SUMMARY
from arcontrol.storage.records import plain_row
from drivers.errors import located
from protocols.core.protocol import Protocol, Row, Task
from protocols.core.readings import Readings


def marked(task: Task, status: str, note: str = "") -> list[Row]:
    """Rows for a task that has no results."""
    return [plain_row({"task": task.number, **cell._asdict(), "status": status, "note": note}) for cell in task.cells]


def analysed(protocol: Protocol, task: Task, readings: Readings) -> list[Row]:
    """A faulty analysis fails its own cell. The readings are kept, and the run goes on."""
    if not task.cells:
        return []
    start = {"task": task.number, **task.cells[0]._asdict(), "status": "done"} | dict.fromkeys(protocol.columns)
    try:
        with np.errstate(all="ignore"):
            return [plain_row(start | row) for row in protocol.analyse_task(task, readings) or [{}]]
    except Exception as error:
        return marked(task, "failed", f"the analysis failed: {located(error, type(protocol).__module__)}")


def concluded(protocol: Protocol, rows: Sequence[Row]) -> list[Row]:
    own = [dict(row) for row in rows if row["task"] != SUMMARY]
    if not own:
        return []
    start = {"task": SUMMARY, "word": own[0]["word"], "bit": own[0]["bit"], "status": "done"}
    with np.errstate(all="ignore"):
        return sorted((plain_row(start | row) for row in protocol.conclude(own)), key=lambda row: row["task"])


def summary(protocol: Protocol, rows: Sequence[Row]) -> str:
    """One line for an operator."""
    cells = {(row.get("die"), row["word"], row["bit"]): row["status"] for row in rows}
    others = [f"{n} {status}" for status, n in Counter(cells.values()).items() if status != "done"]
    count = f"{len(cells)} cell{'s' * (len(cells) != 1)}" + (f" ({', '.join(others)})" if others else "")
    grouped = len(cells) == 1 < len(rows)  # one task's rows, which may be of several cells
    return "; ".join(filter(None, ["" if grouped and not others else count, protocol.summarise(rows)])) or count
