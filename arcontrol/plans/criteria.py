"""A plan's [[require]] tables: what the results must show for the run to pass."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from arcontrol.plans.selection import Condition, Earlier, Results, parse_conditions
from drivers.board import Cell
from drivers.errors import ArcontrolError, InputError, place
from drivers.settings import Settings, param
from drivers.units import Fraction


class CriteriaNotMet(ArcontrolError):
    """The run finished, and its results fall short of what the plan requires."""


class _Table(Settings):
    where: Any = param(..., "What a good cell is.")
    min_yield: Fraction = param(0.0, "Least share of good cells.", ge=0, le=1)
    min_cells: int = param(0, "Least number of good cells.", ge=0)
    each_die: bool = param(False, "It must hold on every die, and not only on the whole.")


@dataclass(frozen=True)
class Criterion:
    conditions: Sequence[Condition]
    table: _Table

    @classmethod
    def parse(cls, values: dict[str, Any], steps: Earlier) -> Self:
        table = _Table.load(values)
        with place("where"):
            conditions = parse_conditions(table.where, steps)
        if not (conditions and (table.min_yield or table.min_cells)):
            raise InputError("it could never fail; give a condition in where, and min_yield or min_cells")
        return cls(conditions, table)

    def good(self, results: Results) -> set[Cell]:
        return set.intersection(*(condition.cells(results) for condition in self.conditions))

    def judge(self, counts: Iterable[tuple[str, int]], cells: int) -> dict[str, Any]:
        """`counts` has each tested die's good cells, of `cells`."""
        good, table = dict(counts), self.table
        worst = min(good, key=good.__getitem__, default="")
        found, among = (good.get(worst, 0), cells) if table.each_die else (sum(good.values()), cells * len(good))
        share = found / among if among else 0.0
        wanted = [f"{100 * table.min_yield:g}%"] * bool(table.min_yield) + [f"{table.min_cells} cells"] * bool(
            table.min_cells
        )
        what = " and ".join(condition.text for condition in self.conditions)
        on = f" on the worst die, {worst}" if table.each_die and worst else ""
        return {
            "passed": share >= table.min_yield and found >= table.min_cells,
            "text": f"{what}: {found} of {among} cells ({share:.1%}){on}; at least {' and '.join(wanted)} required",
        }
