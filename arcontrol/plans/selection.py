"""Choosing a step's cells by the results of earlier steps. A condition is data, and never evaluated."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from drivers.base.errors import InputError, place, unknown
from drivers.base.units import parse, show
from drivers.board import Cell
from protocols.core.protocol import Column, Protocol, Row

STATUS = Column("How the cell's step ended.", choices=("done", "skipped", "interrupted", "failed"))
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
        """What an interrupted cell had measured so far decides nothing."""
        rows = [
            row
            for row in results.get(self.step, ())
            if row["status"] != "interrupted" or self.name == "status"
        ]
        return [(Cell(row["word"], row["bit"]), row.get(self.name)) for row in rows]


@dataclass(frozen=True)
class Condition:
    """A value, a list of values, or { min = ..., max = ... }."""

    reference: Reference
    allowed: tuple[Any, ...] = ()
    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def parse(cls, reference: Reference, wanted: object) -> Self:
        column = reference.column
        if isinstance(wanted, dict) and not column.choices:
            if not wanted or wanted.keys() - {"min", "max"}:
                raise InputError("a range has the keys min and max")
            bounds = {key: parse(value, column.unit) for key, value in wanted.items()}
            return cls(reference, (), bounds.get("min", -math.inf), bounds.get("max", math.inf))
        values = wanted if isinstance(wanted, list) else [wanted]
        if not values:
            raise InputError("an empty list matches nothing")
        if column.choices:
            values = [str(value).lower() for value in values]
            if strange := [value for value in values if value not in column.choices]:
                raise InputError(unknown("value", strange[0], column.choices))
        return cls(
            reference,
            tuple(parse(value, column.unit) if column.unit else value for value in values),
        )

    @property
    def text(self) -> str:
        if self.allowed:
            return f"{self.reference} is {' or '.join(map(str, self.allowed))}"
        bounds = ("at least", self.low), ("at most", self.high)
        said = [
            f"{words} {show(value, self.reference.column.unit, 9)}"
            for words, value in bounds
            if math.isfinite(value)
        ]
        return f"{self.reference} is {' and '.join(said)}"

    def holds(self, value: Any) -> bool:
        if self.allowed:
            return value in self.allowed
        return isinstance(value, int | float) and self.low <= value <= self.high

    def cells(self, results: Results) -> set[Cell]:
        return {cell for cell, value in self.reference.values(results) if self.holds(value)}


def parse_conditions(where: object, earlier: Earlier) -> list[Condition]:
    if not isinstance(where, dict):
        raise InputError('give a table such as { "classify.verdict" = "switching" }')
    conditions = []
    for key, wanted in where.items():
        nested = "." not in key and isinstance(
            wanted, dict
        )  # TOML nests a dotted key that has no quotes
        for text, value in (
            {f"{key}.{k}": v for k, v in wanted.items()}.items() if nested else [(key, wanted)]
        ):
            reference = Reference.parse(text, earlier)
            with place(text):
                conditions.append(Condition.parse(reference, value))
    return conditions


@dataclass(frozen=True)
class Selection:
    cells: Sequence[Cell]
    where: Sequence[Condition] = ()
    order_by: Reference | None = None
    descending: bool = False
    first: int | None = None

    @classmethod
    def parse(cls, table: Mapping[str, Any], cells: Sequence[Cell], earlier: Earlier) -> Self:
        first, order = table.get("first"), str(table.get("order_by", ""))
        if first is not None and (type(first) is not int or first < 1):
            raise InputError(f"first is {first!r}, but must be a whole number, at least 1")
        with place("where"):
            where = parse_conditions(table.get("where", {}), earlier)
        with place("order_by"):
            order_by = Reference.parse(order.removeprefix("-"), earlier) if order else None
        return cls(cells, where, order_by, order.startswith("-"), first)

    @property
    def most(self) -> Sequence[Cell]:
        """As many cells as it may choose."""
        return self.cells[: self.first]

    def choose(self, results: Results) -> list[Cell]:
        matches = [condition.cells(results) for condition in self.where]
        cells = [cell for cell in self.cells if all(cell in match for match in matches)]
        if self.order_by:
            keys = {
                cell: value for cell, value in self.order_by.values(results) if value is not None
            }
            known = sorted(
                (cell for cell in cells if cell in keys),
                key=keys.__getitem__,
                reverse=self.descending,
            )
            cells = known + [cell for cell in cells if cell not in keys]
        return cells[: self.first]
