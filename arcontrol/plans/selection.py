"""Choosing a step's cells by the results of earlier steps. Conditions are data, never code."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from drivers.base.errors import InputError, place, unknown
from drivers.base.units import parse, show
from drivers.board import Cell
from protocols.core.parts import Column, Row
from protocols.core.protocol import Protocol

STATUS = Column("How the cell's step ended.", choices=("done", "skipped", "interrupted", "failed"))
_BOUND_DIGITS = 9  # an outline has a condition as text, and must show even a slight change

Earlier = Mapping[str, Protocol]  # by step name
Results = Mapping[str, Sequence[Row]]  # the latest of each step


@dataclass(frozen=True)
class Reference:
    """A result column of an earlier step, written "classify.verdict"."""

    step: str
    name: str
    column: Column

    @classmethod
    def parse(cls, text: object, earlier: Earlier) -> Self:
        step, _, name = str(text).rpartition(".")
        if not step:
            raise InputError(
                f"'{text}' must name an earlier step and its column, as in \"classify.verdict\""
            )
        if step not in earlier:
            raise InputError(unknown("earlier step", step, earlier))
        columns = {**earlier[step].columns, "status": STATUS}
        if name not in columns:
            raise InputError(f"step '{step}': {unknown('column', name, columns)}")
        return cls(step, name, columns[name])

    def __str__(self) -> str:
        return f"{self.step}.{self.name}"

    def values(self, results: Results) -> list[tuple[Cell, Any]]:
        """Each row's cell and value. What an interrupted cell had measured decides nothing."""
        rows = results.get(self.step, ())
        if self.name != "status":
            rows = [row for row in rows if row["status"] != "interrupted"]
        return [(Cell(row["word"], row["bit"]), row.get(self.name)) for row in rows]


@dataclass(frozen=True)
class Condition:
    """A value, a list of values, or { min = ..., max = ... }."""

    reference: Reference
    allowed: tuple[Any, ...] = ()  # empty for a range
    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def parse(cls, reference: Reference, wanted: object) -> Self:
        column = reference.column
        if isinstance(wanted, dict) and not column.choices:
            if not wanted or wanted.keys() - {"min", "max"}:
                raise InputError("a range has the keys min and max")
            bounds = {key: parse(value, column.unit) for key, value in wanted.items()}
            low = bounds.get("min", -math.inf)
            high = bounds.get("max", math.inf)
            return cls(reference, low=low, high=high)
        return cls(reference, allowed=_allowed_values(wanted, column))

    @property
    def text(self) -> str:
        """Such as "read.resistance is at least 2 kΩ"."""
        if self.allowed:
            return f"{self.reference} is {' or '.join(map(str, self.allowed))}"
        unit = self.reference.column.unit
        said = []
        if math.isfinite(self.low):
            said.append(f"at least {show(self.low, unit, _BOUND_DIGITS)}")
        if math.isfinite(self.high):
            said.append(f"at most {show(self.high, unit, _BOUND_DIGITS)}")
        return f"{self.reference} is {' and '.join(said)}"

    def holds(self, value: Any) -> bool:
        """A range includes its ends, and no missing result is in it."""
        if self.allowed:
            return value in self.allowed
        return isinstance(value, int | float) and self.low <= value <= self.high

    def cells(self, results: Results) -> set[Cell]:
        """The cells that have a row for which it holds."""
        return {cell for cell, value in self.reference.values(results) if self.holds(value)}


def _allowed_values(wanted: object, column: Column) -> tuple[Any, ...]:
    values = wanted if isinstance(wanted, list) else [wanted]
    if not values:
        raise InputError("an empty list matches nothing")
    if column.choices:
        values = [str(value).lower() for value in values]
        for value in values:
            if value not in column.choices:
                raise InputError(unknown("value", value, column.choices))
    if column.unit:
        values = [parse(value, column.unit) for value in values]
    return tuple(values)


def parse_conditions(where: object, earlier: Earlier) -> list[Condition]:
    """The conditions of a `where` table."""
    if not isinstance(where, dict):
        raise InputError('give a table such as { "classify.verdict" = "switching" }')
    conditions = []
    for text, wanted in _dotted_items(where):
        reference = Reference.parse(text, earlier)
        with place(text):
            conditions.append(Condition.parse(reference, wanted))
    return conditions


def _dotted_items(where: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """TOML nests a dotted key that has no quotes. This gives it its dot back."""
    for key, value in where.items():
        if "." not in key and isinstance(value, dict):
            for column, wanted in value.items():
                yield f"{key}.{column}", wanted
        else:
            yield key, value


@dataclass(frozen=True)
class Selection:
    """Of `cells`, those that meet `where`; sorted by `order_by`; and of those the `first` few."""

    cells: Sequence[Cell]
    where: Sequence[Condition] = ()
    order_by: Reference | None = None
    descending: bool = False
    first: int | None = None

    @classmethod
    def parse(cls, table: Mapping[str, Any], cells: Sequence[Cell], earlier: Earlier) -> Self:
        """From the table of a step."""
        first = table.get("first")
        if first is not None:
            check_count("first", first)
        with place("where"):
            where = parse_conditions(table.get("where", {}), earlier)
        order = str(table.get("order_by", ""))
        order_by = None
        if order:
            with place("order_by"):
                order_by = Reference.parse(order.removeprefix("-"), earlier)
        return cls(cells, where, order_by, descending=order.startswith("-"), first=first)

    @property
    def most(self) -> Sequence[Cell]:
        """As many cells as it may choose."""
        return self.cells[: self.first]

    def choose(self, results: Results) -> list[Cell]:
        """The cells of the step, now that the earlier steps have these results."""
        matches = [condition.cells(results) for condition in self.where]
        cells = [cell for cell in self.cells if all(cell in match for match in matches)]
        if self.order_by:
            cells = self._sorted(cells, self.order_by.values(results))
        return cells[: self.first]

    def _sorted(self, cells: list[Cell], values: list[tuple[Cell, Any]]) -> list[Cell]:
        """Cells that have no value come last, in either direction."""
        value_of = {cell: value for cell, value in values if value is not None}
        with_value = [cell for cell in cells if cell in value_of]
        without_value = [cell for cell in cells if cell not in value_of]
        with_value.sort(key=lambda cell: value_of[cell], reverse=self.descending)
        return with_value + without_value


def check_count(key: str, value: object) -> None:
    """Refuse all but 1, 2, 3 and so on. TOML's `true` is refused too, though Python counts it."""
    if type(value) is not int or value < 1:
        raise InputError(f"{key} is {value!r}, but must be a whole number, at least 1")
