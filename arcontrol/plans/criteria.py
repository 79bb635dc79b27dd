"""A plan's [[require]] tables: what the results must show for the run to pass."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from arcontrol.plans.selection import Condition, Earlier, Results, parse_conditions
from drivers.base.errors import ArcontrolError, InputError, place
from drivers.base.settings import Settings, param
from drivers.base.units import Fraction
from drivers.board import Cell


class CriteriaNotMet(ArcontrolError):
    """The run finished, and its results fall short of what the plan requires."""


class _Table(Settings):
    where: Any = param(..., "What a good cell is.")
    min_yield: Fraction = param(0.0, "Least share of good cells.", ge=0, le=1)
    min_cells: int = param(0, "Least number of good cells.", ge=0)
    each_die: bool = param(False, "It must hold on every die, and not only on the whole.")
    max_untested_dies: int = param(
        0, "So many skipped dies are left out; any more count as failing.", ge=0
    )


@dataclass(frozen=True)
class _Yield:
    """So many good cells, among so many."""

    good: int
    among: int
    die: str = ""  # if it is that of the worst die alone

    @property
    def share(self) -> float:
        if not self.among:
            return 0.0
        return self.good / self.among

    def __str__(self) -> str:
        text = f"{self.good} of {self.among} cells ({self.share:.1%})"
        if self.die:
            text += f" on the worst die, {self.die}"
        return text


@dataclass(frozen=True)
class Criterion:
    """One [[require]] table."""

    conditions: Sequence[Condition]
    table: _Table

    @classmethod
    def parse(cls, values: dict[str, Any], steps: Earlier) -> Self:
        table = _Table.load(values)
        with place("where"):
            conditions = parse_conditions(table.where, steps)
        if not (conditions and (table.min_yield or table.min_cells)):
            raise InputError(
                "it could never fail; give a condition in where, and min_yield or min_cells"
            )
        return cls(conditions, table)

    def good(self, results: Results) -> set[Cell]:
        """The cells of one die that meet every condition."""
        return set.intersection(*(condition.cells(results) for condition in self.conditions))

    def judge(self, counts: Mapping[str, int], cells: int, untested: int = 0) -> dict[str, Any]:
        """The verdict as a data file keeps it: whether it `passed`, and a `text` that says why.

        `counts` has the number of good cells of each tested die, and `cells` is the number of
        cells on a die. Of the `untested` dies, any more than are allowed have no good cell.
        """
        table = self.table
        unexcused = max(untested - table.max_untested_dies, 0)
        if table.each_die:
            worst = min(counts, key=lambda die: counts[die], default="")
            found = _Yield(good=counts.get(worst, 0), among=cells, die=worst)
        else:
            found = _Yield(good=sum(counts.values()), among=cells * (len(counts) + unexcused))

        passed = found.share >= table.min_yield and found.good >= table.min_cells
        if table.each_die and unexcused:
            passed = False

        what = " and ".join(condition.text for condition in self.conditions)
        text = f"{what}: {found}; at least {self._wanted} required"
        if untested:
            text += f"; {untested} of {len(counts) + untested} dies not tested"
            text += f", where max_untested_dies allows {table.max_untested_dies}"
        return {"passed": passed, "text": text}

    @property
    def _wanted(self) -> str:
        wanted = []
        if self.table.min_yield:
            wanted.append(f"{100 * self.table.min_yield:g}%")
        if self.table.min_cells:
            wanted.append(f"{self.table.min_cells} cells")
        return " and ".join(wanted)
