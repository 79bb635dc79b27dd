"""Gathers what a report says from a data file."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from arcontrol.analysis.results import summary
from arcontrol.storage.datafile import DataFile, Run
from drivers.board import Cell
from protocols.core.figure import STYLES, Axis, Figure, Panel, Series, histogram
from protocols.core.protocol import Outcome, Protocol, Row
from protocols.core.registry import Registry
from protocols.core.statistics import median

MOST_FIGURES = 40
_BEST = 20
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
class StepReport:
    """One step of the plan, over every die."""

    title: str
    protocol: Protocol
    runs: list[Run] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)

    @property
    def summary(self) -> str:
        return self._summary(self.rows)

    def by_die(self) -> dict[str, str]:
        """For a few dies, each one's own summary."""
        dies = [run.die for run in self.runs] if 1 < len(self.runs) <= 12 else []
        return {
            f"die {die}": self._summary([row for row in self.rows if row["die"] == die])
            for die in dies
        }

    def _summary(self, rows: list[Row]) -> str:
        return summary(self.protocol, rows, any(run.watched for run in self.runs))

    def figure(self) -> Figure:
        return self.protocol.figure(Outcome(self.rows, self._latest.outcome().parts))

    @property
    def caption(self) -> str:
        """Which dies its figure is of."""
        if len(self.runs) < 2:
            return f"Of die {self._latest.die}." if self._latest.die else ""
        return f"Histograms are of all {len(self.runs)} dies. Curves and maps are of die {self._latest.die} alone."

    @property
    def _latest(self) -> Run:
        return next((run for run in reversed(self.runs) if run.cells), self.runs[-1])

    def settings(self) -> dict[str, str]:
        fields = self.protocol.parameters()
        values = self.runs[0].parameters.items()
        return {k: fields[k].text(v) if k in fields else str(v) for k, v in values if v is not None}


@dataclass
class DieReport:
    name: str
    x: float = 0.0
    y: float = 0.0
    state: str = "not reached"
    cells: set[Cell] = field(default_factory=set)
    labels: dict[Cell, str] = field(
        default_factory=dict
    )  # from the latest step that tells good cells from bad
    choices: tuple[str, ...] = ()  # of that step
    ohms: dict[Cell, float] = field(default_factory=dict)
    good: int = 0

    @property
    def share(self) -> float:
        return self.good / (len(self.cells) or 1)


class Contents:
    def __init__(self, file: DataFile, registry: Registry) -> None:
        self.meta = file.meta
        self.runs = file.runs
        self.dies = {name: DieReport(name, x, y) for name, x, y in self.meta.get("dies", [])}
        self.steps: dict[tuple[Any, ...], StepReport] = {}
        self.statuses: Counter[str] = Counter()
        self.choices: tuple[str, ...] = ()  # of the labels on the dies' maps
        self.good_means = ""
        self._good_labels: set[str] = set()
        for run in self.runs:
            die = self.dies.setdefault(run.die, DieReport(run.die))
            die.state = f"skipped: {run.error}" if run.status == "skipped" else run.status
            if run.protocol not in ("contact", "wait"):
                self._add(run, die, registry)

    def _add(self, run: Run, die: DieReport, registry: Registry) -> None:
        key = (run.name, run.protocol, run.position, str(run.parameters)) if run.die else (run.id,)
        if key not in self.steps:
            protocol = run.declared(registry)
            self.steps[key] = StepReport(run.title(protocol, with_die=False), protocol)
        step, rows = self.steps[key], run.rows
        step.runs.append(run)
        step.rows += [row | {"die": run.die} for row in rows]
        self.statuses.update(row["status"] for row in rows)
        die.cells.update(run.cells)
        cells = [Cell(row["word"], row["bit"]) for row in rows]
        die.ohms |= {
            cell: row["resistance"]
            for cell, row in zip(cells, rows, strict=True)
            if row.get("resistance")
        }
        for name, column in step.protocol.columns.items():
            if column.good:
                # A cell that this step left out keeps the reason for that, such as "not formed".
                die.labels = {
                    cell: label
                    for cell, label in die.labels.items()
                    if label not in self._good_labels
                }
                die.labels |= {
                    cell: _label(row, name) for cell, row in zip(cells, rows, strict=True)
                }
                self._good_labels.update(column.good)
                die.choices = column.choices
                die.good = sum(label in column.good for label in die.labels.values())
                if len(column.choices) >= len(self.choices):
                    self.choices, self.good_means = (
                        column.choices,
                        f"{run.name}.{name} is {' or '.join(column.good)}",
                    )

    @property
    def labels(self) -> list[str]:
        """Those of the dies' maps: the deciding step's own, and then the others that occur."""
        others = {label for die in self.dies.values() for label in die.labels.values()}
        return [*self.choices, *sorted(others.difference(self.choices))]

    @property
    def judged(self) -> list[DieReport]:
        """The dies whose labels are of the step that decides the yield."""
        return [die for die in self.dies.values() if die.choices == self.choices != ()]

    def distributions(self) -> list[Panel]:
        values: dict[tuple[str, str], list[float]] = {}
        for step in self.steps.values():
            good = {
                name: column.good for name, column in step.protocol.columns.items() if column.good
            }
            rows = [
                row
                for row in step.rows
                if all(row.get(name) in labels for name, labels in good.items())
            ]
            for name in _DISTRIBUTIONS:
                if found := [row[name] for row in rows if row.get(name) is not None]:
                    values.setdefault((name, step.runs[0].name), []).extend(found)
        return [
            histogram(v, _DISTRIBUTIONS[name], f"{step}: {len(v):,} cells")
            for (name, step), v in values.items()
            if len(v) > 3
        ]

    def sweeps(self) -> list[tuple[str, list[Panel]]]:
        """For each swept step, its first results against the last swept parameter; and for detect, an ROC."""
        groups: dict[str, list[StepReport]] = {}
        for step in self.steps.values():
            if step.runs[0].swept:
                groups.setdefault(step.runs[0].name, []).append(step)
        return [
            (name, panels) for name, steps in groups.items() if (panels := _sweep_panels(steps))
        ]

    def best(self) -> list[Row]:
        """Switching cells, by the published ranking: the least p-value first."""
        latest = {
            (row["die"], row["word"], row["bit"]): row
            for step in self.steps.values()
            if step.runs[0].protocol == "classify"
            for row in step.rows
        }
        switching = [row for row in latest.values() if row.get("verdict") == "switching"]
        return sorted(switching, key=lambda row: (row["p_value"], -(row["on_off_ratio"] or 0)))[
            :_BEST
        ]


def _label(row: Row, name: str) -> str:
    return str(row.get(name) if row["status"] == "done" else row["status"])


def _sweep_panels(steps: list[StepReport]) -> list[Panel]:
    protocol, (*others, key) = steps[0].protocol, steps[0].runs[0].swept
    fields = protocol.parameters()
    if key not in fields or not all(
        isinstance(step.runs[0].parameters.get(key), int | float) for step in steps
    ):
        return []
    lines: dict[str, list[StepReport]] = {}
    for step in steps:
        lines.setdefault(", ".join(f"{k} {step.settings().get(k)}" for k in others), []).append(
            step
        )

    def values(line: list[StepReport], name: str) -> list[float]:
        if name == key:
            return [step.runs[0].parameters[key] for step in line]
        scale = 100 if protocol.columns[name].unit == "%" else 1
        return [scale * median(Outcome(step.rows, []).column(name)) for step in line]

    def panel(x: str, y: str, title: str = "") -> Panel:
        x_axis = Axis(x, fields[x].unit.symbol.strip("%") if x == key else protocol.columns[x].unit)
        series = [
            Series(values(line, x), values(line, y), label * (style == "line"), style, n)
            for n, (label, line) in enumerate(lines.items())
            for style in STYLES[:2]
        ]
        return Panel(x_axis, Axis(f"Median {y}", protocol.columns[y].unit), series, title)

    numeric = [
        n
        for n in protocol.columns
        if n != key and any(type(row.get(n)) is float for row in steps[0].rows)
    ]
    return [panel(key, name) for name in numeric[:2]] + (
        [panel("fpr", "tpr", "ROC")] if "fpr" in numeric else []
    )
