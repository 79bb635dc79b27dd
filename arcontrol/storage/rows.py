"""From a task's readings to its stored rows."""

import numpy as np

from arcontrol.storage.records import plain_row
from drivers.base.errors import located
from protocols.core.protocol import Protocol, Row, Task
from protocols.core.readings import Readings


def marked(task: Task, status: str, note: str = "") -> list[Row]:
    """Rows for a task that has no results."""
    return [
        plain_row({"task": task.number, **cell._asdict(), "status": status, "note": note})
        for cell in task.cells
    ]


def analysed(protocol: Protocol, task: Task, readings: Readings) -> list[Row]:
    """A faulty analysis fails its own cell. The readings are kept, and the run goes on."""
    if not task.cells:
        return []
    start = {"task": task.number, **task.cells[0]._asdict(), "status": "done"} | dict.fromkeys(
        protocol.columns
    )
    try:
        with np.errstate(all="ignore"):
            return [plain_row(start | row) for row in protocol.analyse_task(task, readings) or [{}]]
    except (Exception, SystemExit) as error:
        return marked(
            task, "failed", f"the analysis failed: {located(error, type(protocol).__module__)}"
        )


def interrupted(protocol: Protocol, task: Task, readings: Readings, note: str = "") -> list[Row]:
    """With the results so far, if the protocol measures over time or over cycles."""
    rows = marked(task, "interrupted", note)
    trusted = readings.certain()
    if not (protocol.accumulates and len(trusted)):
        return rows
    so_far = analysed(protocol, task, trusted)
    if any(row["status"] == "failed" for row in so_far):
        return rows
    return [row | {"status": "interrupted", "note": note or None} for row in so_far]
