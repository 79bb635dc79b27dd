"""The base class of every measurement."""

import inspect
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from drivers.base.errors import InputError
from drivers.base.settings import Parameter, Settings, param
from drivers.base.units import AUTO, show
from drivers.board import Board, Cell, Floats, Needs
from drivers.limits import Limits
from drivers.profile import Profile
from protocols.core.figure import RESISTANCE, Axis, Figure, Panel, Series
from protocols.core.readings import Readings

Row = dict[str, Any]  # of numbers, text, booleans and None
JOB_OVERHEAD = 1e-3  # s; about what a job costs on the link, beside its pulses and reads
_BREAKER = "End the run if this step is destroying cells; otherwise it only warns."


class Column(NamedTuple):
    """A column of results."""

    help: str
    unit: str = ""
    choices: tuple[str, ...] = ()
    good: tuple[str, ...] = ()  # those of the choices that count toward a report's yield


class Cost(NamedTuple):
    """The most that one task may take."""

    pulses: int
    readings: int
    seconds: float

    @classmethod
    def of(
        cls, profile: Profile, pulses: float, readings: float, other_seconds: float = 0.0
    ) -> "Cost":
        return cls(
            int(pulses),
            int(readings),
            readings * (profile.read_time + JOB_OVERHEAD) + other_seconds,
        )

    def plus(self, other: "Cost", times: int = 1) -> "Cost":
        return Cost._make(own + times * more for own, more in zip(self, other, strict=True))


class Task(NamedTuple):
    """What is started, finished and resumed as a whole: for most protocols, one cell."""

    number: int
    cells: tuple[Cell, ...]


class Skip(Exception):
    """Raise it in `measure` to leave a cell alone. The message becomes the row's note."""


@dataclass(frozen=True)
class Outcome:
    """What a figure is made from: every result so far, and the readings of a few tasks."""

    rows: Sequence[Row]
    parts: Sequence[Readings]  # the last may be unfinished

    def column(self, name: str) -> Floats:
        return np.array([row.get(name) for row in self.rows], float)

    def by_cell(self, most: int = 6) -> list[tuple[str, "Outcome"]]:
        """The rows of the cells whose readings are here, or else of the last few."""
        cells = [part.cells[0] for part in self.parts] or [
            Cell(row["word"], row["bit"]) for row in self.rows
        ]
        chosen = list(dict.fromkeys(cells))[-most:]
        rows = [row for row in self.rows if row.get("die") == self.rows[-1].get("die")]
        return [
            (str(cell), Outcome([r for r in rows if (r["word"], r["bit"]) == cell], []))
            for cell in chosen
        ]


class Protocol(Settings):
    """A measurement. Its fields are its parameters, and the first line of its docstring is its summary.

    Write `measure` and `analyse`. One that needs several cells at once, or gives several rows, writes
    `divide`, `measure_task` and `analyse_task` in their place.
    """

    name: ClassVar[str]
    columns: ClassVar[dict[str, Column]] = {}
    pulses: ClassVar[bool] = True  # False if it only ever reads
    takes_imports: ClassVar[bool] = False  # its analysis also works on other programs' readings
    accumulates: ClassVar[bool] = False  # it measures over time or cycles: see `carry_on`
    analysis_only: ClassVar[tuple[str, ...]] = ()  # parameters that change nothing on the board
    breaker: bool = param(False, _BREAKER)

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        """Its own first, and then those that many protocols share."""
        fields = dict(super().parameters())
        for name in "headroom", "breaker":
            if name in fields:
                fields[name] = fields.pop(name)
        if not cls.pulses and fields["breaker"].help == _BREAKER:
            del fields["breaker"]
        return fields

    def measure(self, board: Board, cell: Cell) -> None:
        raise NotImplementedError(f"{type(self).__name__} has no measure method")

    def analyse(self, readings: Readings) -> Row:
        """One cell's results, from nothing but its readings and the parameters."""
        return {}

    def conclude(self, rows: list[Row]) -> list[Row]:
        """Add what takes every cell to tell, such as a rank. A new row with no `task` is a summary."""
        return rows

    def figure(self, outcome: Outcome) -> Figure:
        ohms = [Series(np.arange(1, len(p) + 1), p.resistance, p.label) for p in outcome.parts]
        volts = [
            Series(np.arange(1, len(p) + 1), p.amplitude * (p.width > 0), "", "points")
            for p in outcome.parts
        ]
        return [
            Panel(Axis("Reading"), RESISTANCE, ohms),
            Panel(Axis("Reading"), Axis("Pulse", "V"), volts, linked=True),
        ]

    def divide(self, cells: Sequence[Cell]) -> list[Task]:
        return [Task(number, (cell,)) for number, cell in enumerate(cells)]

    def measure_task(self, board: Board, task: Task) -> None:
        self.measure(board, task.cells[0])

    def carry_on(self, board: Board, task: Task, earlier: Readings) -> None:
        """If it `accumulates`: finish a task that was cut short. Its analysis gets all the readings, also meanwhile."""
        self.measure_task(board, task)

    def analyse_task(self, task: Task, readings: Readings) -> list[Row]:
        """Rows that name no cell belong to the task's first."""
        return [self.analyse(readings)]

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        """Raise InputError, before any pulse, if it could not run. `cells` are all that it may get."""
        profile.check_can_measure()
        if hasattr(self, "analyze"):
            raise InputError("its method analyze would never be called; spell it analyse")
        self.check_declared(profile, limits)

    def board_needs(self) -> Needs:
        """What it asks of a board beside reads and pulses. One that lacks it is refused beforehand."""
        return Needs()

    def check_declared(self, profile: Profile, limits: Limits | None = None) -> None:
        """The quick part of `check`: each amplitude and width against the limits."""
        limits = limits or profile.limits
        profile.capabilities.check(self.board_needs())
        for name, value in self._limited("voltage"):
            limits.check_voltage(value, name)
        for name, value in self._limited("width"):
            limits.check_width(value, name)
            profile.capabilities.check_width(value, name)
        if (v_read := getattr(self, "v_read", None)) is not None:
            profile.check_read_voltage(v_read, limits)

    def peak_voltage(self) -> float:
        return max((abs(value) for _, value in self._limited("voltage")), default=0.0)

    def longest_pulse(self) -> float:
        return max((value for _, value in self._limited("width")), default=0.0)

    def longest_job(self, profile: Profile) -> float:
        """Seconds for which Stop may have to wait, since a running job cannot be ended."""
        return self.longest_pulse()

    def cost(self, profile: Profile) -> Cost | None:
        """For the time left and for a dry run. None: not known."""
        return None

    def task_cost(self, profile: Profile, task: Task) -> Cost | None:
        """In place of `cost`, where it depends on the task's cells."""
        return self.cost(profile)

    def summarise(self, rows: Sequence[Row]) -> str:
        """One line for an operator: the counts of the first label, and the medians of two numbers."""
        counts = self.count_labels(rows)
        known = [
            (n, c.unit) for n, c in self.columns.items() if c.unit and not n.endswith("_error")
        ]
        known = [
            (name, unit) for name, unit in known if any(row.get(name) is not None for row in rows)
        ]
        return "; ".join(
            filter(None, [counts, median_text(rows, dict(known[: 1 if counts else 2]))])
        )

    def count_labels(self, rows: Sequence[Row]) -> str:
        """How many rows have each value of the first column that has choices."""
        name = next((name for name, column in self.columns.items() if column.choices), "")
        counts = Counter(row[name] for row in rows if row.get(name))
        return ", ".join(f"{n} {label}" for label, n in counts.most_common())

    def what_to_change(self) -> str:
        """The breaker's advice, when this step is destroying cells."""
        names = [name for name, field in self.parameters().items() if field.unit.limit == "voltage"]
        return f"lower {' or '.join(names) or 'its voltages'}, or shorten its pulses"

    @classmethod
    def description(cls) -> str:
        return inspect.cleandoc(cls.__doc__ or cls.name)

    def _limited(self, limit: str) -> list[tuple[str, float]]:
        return [
            (name, value)
            for name, field in self.parameters().items()
            if field.unit.limit == limit and getattr(self, name) is not None
            for value in (getattr(self, name) if field.many else [getattr(self, name)])
            if value != AUTO
        ]


class Guarded(Protocol):
    """One of ours. Unless breaking cells may be its purpose, its breaker is on."""

    pulses_unread: ClassVar[bool] = False  # its first pulse comes before its first reading
    breaker: bool = param(True, _BREAKER)


def breaker_off() -> Any:
    """The field of a protocol that may be meant to break cells."""
    return param(False, _BREAKER)


def median_text(rows: Sequence[Row], units: dict[str, str]) -> str:
    """The medians of these columns, in words."""
    said = []
    for name, unit in units.items():
        values = [row[name] for row in rows if row.get(name) is not None]
        if len(values) > 1:
            said.append(f"median {name} {show(statistics.median(values), unit, 3)}")
        elif values:
            said.append(f"{name} {show(values[0], unit, 3)}")
    return "; ".join(said)


def check_rises(v_start: float, v_max: float) -> None:
    """For a ramp's validator. `v_max` may carry the ramp's sign."""
    if v_start > abs(v_max):
        raise ValueError("v_start is beyond v_max")
