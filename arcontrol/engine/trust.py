"""Which of a die's results a pass criterion may rest on, after a fault, a stop or a kill."""

from collections.abc import Sequence

from arcontrol.plans.cells import expand
from arcontrol.plans.steps import Step
from arcontrol.storage.records import RunInfo, TaskInfo
from drivers.board import Cell
from protocols.core.parts import Row


class Trust:
    """A cell that missed part of a step has not had what the plan asks, so it is then no pass.

    `results` has the latest rows of each step, without the cells in doubt.
    """

    def __init__(self) -> None:
        self.results: dict[str, list[Row]] = {}
        self._doubted: set[Cell] = set()
        self._last_pulsed: dict[Cell, int] = {}  # the reading at which its latest such task began

    def add(
        self, step: Step, info: RunInfo, tasks: Sequence[TaskInfo], rows: Sequence[Row]
    ) -> None:
        """Steps are added in the plan's order."""
        selection = step.selection
        if selection.first and (selection.where or selection.order_by):
            self._doubt_stand_ins(step, expand(info.cells))
        for task in tasks:
            for cell in expand(task.cells):
                last_pulsed = self._last_pulsed.get(cell, -1)
                retried_too_late = last_pulsed > task.start  # an earlier step came after this one
                if task.status == "interrupted" or retried_too_late:
                    self._doubted.add(cell)
                if info.watched:
                    self._last_pulsed[cell] = max(last_pulsed, task.start)
        self.results[step.name] = [
            row for row in rows if (row["word"], row["bit"]) not in self._doubted
        ]

    def _doubt_stand_ins(self, step: Step, chosen: Sequence[Cell]) -> None:
        """Each doubted cell that was left out might have displaced one of the last chosen."""
        left_out = self._doubted.intersection(step.selection.cells).difference(chosen)
        if left_out:
            safe = max((step.selection.first or 0) - len(left_out), 0)
            self._doubted.update(chosen[safe:])
