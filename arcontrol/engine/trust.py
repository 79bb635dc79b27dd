"""Which of a die's results a pass criterion may rest on, after a fault, a stop or a kill."""

from collections.abc import Sequence

from arcontrol.plans.cells import expand
from arcontrol.plans.steps import Step
from arcontrol.storage.records import RunInfo, TaskInfo
from drivers.board import Cell
from protocols.core.protocol import Row


class Trust:
    """A cell that missed part of a step has not had what the plan asks, so from there on it is no pass.

    Steps are added in their order.
    """

    def __init__(self) -> None:
        self.results: dict[
            str, list[Row]
        ] = {}  # the latest of each step, without the cells in doubt
        self._doubted: set[Cell] = set()
        self._started: dict[Cell, int] = {}  # the reading at which each cell's latest task began

    def add(
        self, step: Step, info: RunInfo, tasks: Sequence[TaskInfo], rows: Sequence[Row]
    ) -> None:
        chosen = expand(info.cells)
        if step.selection.first and (step.selection.where or step.selection.order_by):
            self._doubt_stand_ins(step, chosen)
        for task in tasks:
            for cell in expand(task.cells):
                retried_too_late = self._started.get(cell, -1) > task.start
                if task.status == "interrupted" or retried_too_late:
                    self._doubted.add(cell)
                if info.watched:
                    self._started[cell] = max(self._started.get(cell, -1), task.start)
        self.results[step.name] = [
            row for row in rows if (row["word"], row["bit"]) not in self._doubted
        ]

    def _doubt_stand_ins(self, step: Step, chosen: Sequence[Cell]) -> None:
        """Each doubted cell that was left out might have taken the place of one of the last that were chosen."""
        left_out = len(self._doubted.intersection(step.selection.cells).difference(chosen))
        if left_out:
            self._doubted.update(chosen[max((step.selection.first or 0) - left_out, 0) :])
