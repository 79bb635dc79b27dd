"""Gathers what a report says from a data file."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field

from arcontrol.report.steps import StepReport
from arcontrol.report.sweeps import sweep_panels
from arcontrol.storage.datafile import DataFile, Run
from arcontrol.storage.rows import cell_of
from drivers.board import Cell
from protocols.core.figure import Axis, Panel, histogram
from protocols.core.parts import Column, Row
from protocols.core.registry import Registry

_BEST_CELLS = 20  # rows of the table; `arcontrol results` has them all
_FEWEST_FOR_A_HISTOGRAM = 4  # cells; fewer show no distribution

# The results that get a histogram, whichever step gave them.
_DISTRIBUTIONS = {
    "v_form": Axis("Forming voltage", "V"),
    "on_off_ratio": Axis("On/off ratio", log=True),
    "v_threshold": Axis("Threshold", "V"),
    "v_threshold_positive": Axis("Positive threshold", "V"),
    "v_threshold_negative": Axis("Negative threshold", "V"),
    "v_set": Axis("Set voltage", "V"),
    "v_reset": Axis("Reset voltage", "V"),
}


@dataclass
class DieReport:
    """One die, over every step. A chip that is on no wafer is one die with no name."""

    name: str
    x: float = 0.0
    y: float = 0.0
    state: str = "not reached"  # or else how its latest run ended
    cells: set[Cell] = field(default_factory=set)  # those that some step chose
    ohms: dict[Cell, float] = field(default_factory=dict)  # the latest that a step gave
    # These three are of the latest step that tells good cells from bad.
    labels: dict[Cell, str] = field(default_factory=dict)
    choices: tuple[str, ...] = ()  # the labels that it could give
    good: int = 0

    @property
    def share(self) -> float:
        """Its yield."""
        if not self.cells:
            return 0.0
        return self.good / len(self.cells)


class Contents:
    """A file's runs, gathered by step and by die."""

    def __init__(self, file: DataFile, registry: Registry) -> None:
        self.meta = file.meta
        self.runs = file.runs
        self.dies = {name: DieReport(name, x, y) for name, x, y in self.meta.get("dies", [])}
        self.steps: dict[Hashable, StepReport] = {}
        self.statuses: Counter[str] = Counter()  # of all the rows

        # Of the step that decides the yield: the labels that it could give, and which are good.
        self.choices: tuple[str, ...] = ()
        self.good_means = ""
        self._good_labels: set[str] = set()  # by any step so far

        for run in self.runs:
            die = self.dies.setdefault(run.die, DieReport(run.die))
            die.state = run.status
            if run.status == "skipped":
                die.state += f": {run.error}"
            if run.protocol not in ("contact", "wait"):
                self._add(run, die, self._step_of(run, registry))

    @property
    def labels(self) -> list[str]:
        """Those of the dies' maps: the deciding step's own, and then the others that occur."""
        occurring = {label for die in self.dies.values() for label in die.labels.values()}
        return [*self.choices, *sorted(occurring.difference(self.choices))]

    @property
    def judged(self) -> list[DieReport]:
        """The dies whose labels are of the step that decides the yield."""
        if not self.choices:
            return []
        return [die for die in self.dies.values() if die.choices == self.choices]

    def distributions(self) -> list[Panel]:
        """Histograms of the good cells' results. Steps that have one name share them."""
        values: dict[tuple[str, str], list[float]] = {}
        for step in self.steps.values():
            rows = _good_rows(step)
            for name in _DISTRIBUTIONS:
                found = [row[name] for row in rows if row.get(name) is not None]
                if found:
                    values.setdefault((step.first_run.name, name), []).extend(found)
        return [
            histogram(found, _DISTRIBUTIONS[name], f"{step_name}: {len(found):,} cells")
            for (step_name, name), found in values.items()
            if len(found) >= _FEWEST_FOR_A_HISTOGRAM
        ]

    def sweeps(self) -> list[tuple[str, list[Panel]]]:
        """The name and the panels of each swept step that has something to draw."""
        points: dict[str, list[StepReport]] = {}
        for step in self.steps.values():
            if step.first_run.swept:
                points.setdefault(step.first_run.name, []).append(step)
        drawn = [(name, sweep_panels(own)) for name, own in points.items()]
        return [(name, panels) for name, panels in drawn if panels]

    def best(self) -> list[Row]:
        """Switching cells, by the published ranking: the least p-value first."""
        latest: dict[tuple[str, Cell], Row] = {}
        for step in self.steps.values():
            if step.first_run.protocol == "classify":
                latest |= {(row["die"], cell_of(row)): row for row in step.rows}
        switching = [row for row in latest.values() if row.get("verdict") == "switching"]
        return sorted(switching, key=_rank)[:_BEST_CELLS]

    def _step_of(self, run: Run, registry: Registry) -> StepReport:
        """The runs of one step on several dies share a report. Any other run has its own."""
        key: Hashable = run.id
        if run.die:
            key = (run.name, run.protocol, run.position, str(run.parameters))
        if key not in self.steps:
            protocol = run.declared(registry)
            self.steps[key] = StepReport(run.title(protocol, with_die=False), protocol)
        return self.steps[key]

    def _add(self, run: Run, die: DieReport, step: StepReport) -> None:
        rows = run.rows
        step.runs.append(run)
        step.rows += [row | {"die": run.die} for row in rows]
        self.statuses.update(row["status"] for row in rows)
        die.cells.update(run.cells)
        die.ohms |= {cell_of(row): row["resistance"] for row in rows if row.get("resistance")}
        for name, column in step.protocol.columns.items():
            if not column.good:
                continue
            self._relabel(die, rows, name, column)
            # The step that tells the most kinds of cell apart decides: classify, and not form.
            if len(column.choices) >= len(self.choices):
                self.choices = column.choices
                self.good_means = f"{run.name}.{name} is {' or '.join(column.good)}"

    def _relabel(self, die: DieReport, rows: list[Row], name: str, column: Column) -> None:
        """By a column that tells good cells from bad."""
        # A cell that this step left out is no longer known to be good. But it keeps the reason
        # for leaving it out, such as "not formed".
        die.labels = {
            cell: label for cell, label in die.labels.items() if label not in self._good_labels
        }
        die.labels |= {cell_of(row): _label(row, name) for row in rows}
        die.choices = column.choices
        die.good = sum(label in column.good for label in die.labels.values())
        self._good_labels.update(column.good)


def _label(row: Row, name: str) -> str:
    if row["status"] != "done":
        return str(row["status"])
    return str(row.get(name))


def _good_rows(step: StepReport) -> list[Row]:
    """All of them, if its protocol does not tell good cells from bad."""
    rows = step.rows
    for name, column in step.protocol.columns.items():
        if column.good:
            rows = [row for row in rows if row.get(name) in column.good]
    return rows


def _rank(row: Row) -> tuple[float, float]:
    """Among equal p-values, the wider window comes first."""
    ratio = row["on_off_ratio"] or 0
    return row["p_value"], -ratio
