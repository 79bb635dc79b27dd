"""A plan's steps, with their loops, repeats and sweeps written out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from arcontrol.plans.cells import parse_cells
from arcontrol.plans.documents import as_table
from arcontrol.plans.own_steps import Wait
from arcontrol.plans.selection import Selection
from drivers.base.errors import InputError, place, unknown
from drivers.base.settings import Parameter
from drivers.base.units import parse
from drivers.board import Cell
from drivers.limits import Limits
from drivers.profile import Profile
from protocols.core.protocol import Protocol
from protocols.core.registry import PLAN_KEYS, Registry, find_protocol

DEEPEST_LOOP = 8
MOST_STEPS = 20_000  # for one die, once written out
_LOOP_KEYS = ("name", "cells", "repeat", "sweep", "step")


@dataclass(frozen=True)
class Step:
    name: str
    protocol: Protocol
    selection: Selection
    number: str = "1"  # as written in the plan: 2.1 is the first step inside the second
    swept: tuple[str, ...] = ()


@dataclass
class StepReader:
    profile: Profile
    limits: Limits
    folder: Path
    registry: Registry
    source: str
    breaker: bool | None = None  # for each step that does not give its own
    earlier: dict[str, Protocol] = field(default_factory=dict)
    _made: int = 0

    def read(
        self,
        tables: object,
        cells: list[Cell] | None,
        outer: str = "",
        swept: Mapping[str, Any] | None = None,
    ) -> list[Step]:
        """`swept` are the values of the sweeps of the loops around these steps."""
        with place(f"{self.source}, step {outer[:-1]}" if outer else self.source):
            if not (tables and isinstance(tables, list)):
                raise InputError(
                    f"it has no steps; start each with [[{'step.' * outer.count('.')}step]], in double brackets"
                )
            if outer.count(".") > DEEPEST_LOOP:
                raise InputError(f"loops are nested more than {DEEPEST_LOOP} deep")
        return [
            step
            for n, table in enumerate(tables, 1)
            for step in self._one(table, cells, f"{outer}{n}", swept or {})
        ]

    def _one(
        self, table: Any, cells: list[Cell] | None, number: str, swept: Mapping[str, Any]
    ) -> list[Step]:
        where = f"{self.source}, step {number}"
        with place(where):
            table = as_table(table)
            cls = self._kind(table)
        name = str(table.get("name", cls.name if cls else "loop"))
        with place(where := f"{where} ({name})"):
            if "cells" in table:
                with place("cells"):
                    cells = parse_cells(table["cells"], self.profile, self.folder)
            repeat = table.get("repeat", 1)
            if type(repeat) is not int or repeat < 1:
                raise InputError(f"repeat is {repeat!r}, but must be a whole number, at least 1")
            with place("sweep"):
                points = _sweep(
                    as_table(table.get("sweep", {})),
                    self._fields(table),
                    table.keys() | swept.keys(),
                )
        steps: list[Step] = []
        for point in points:
            if cls:
                with place(where):
                    once = [self._step(cls, name, table, cells, number, {**swept, **point})]
                self._count(1)
            else:
                once = self.read(table["step"], cells, f"{number}.", {**swept, **point})
            self._count(len(once) * (repeat - 1))
            steps += once * repeat
        return steps

    def _kind(self, table: Mapping[str, Any]) -> type[Protocol] | None:
        """None for a loop."""
        kinds = [key for key in ("protocol", "wait", "step") if key in table]
        if len(kinds) != 1:
            cause = f"it has both {kinds[0]} and {kinds[1]}" if kinds else "it has no protocol"
            raise InputError(f"{cause}; a step is a protocol, a wait, or a loop of steps")
        if kinds == ["protocol"]:
            return find_protocol(table["protocol"], self.registry)
        allowed = _LOOP_KEYS if kinds == ["step"] else ("name", "wait", "repeat")
        if strange := [key for key in table if key not in allowed]:
            raise InputError(unknown("key", strange[0], allowed))
        return Wait if kinds == ["wait"] else None

    def _fields(self, table: Mapping[str, Any]) -> dict[str, Parameter]:
        """The parameters that a sweep here could set."""
        if "protocol" in table:
            return find_protocol(table["protocol"], self.registry).parameters()
        inner = table.get("step") if isinstance(table.get("step"), list) else []
        return {
            k: v
            for step in inner or ()
            for k, v in self._fields(as_table(step)).items()
            if k not in step
        }

    def _step(
        self,
        cls: type[Protocol],
        name: str,
        table: Mapping[str, Any],
        cells: list[Cell] | None,
        number: str,
        swept: Mapping[str, Any],
    ) -> Step:
        if cls is Wait:
            return Step(name, Wait.load({"wait": table["wait"]}), Selection([]), number)
        swept = {
            key: value
            for key, value in swept.items()
            if key in cls.model_fields and key not in table
        }
        values = {**swept, **{key: value for key, value in table.items() if key not in PLAN_KEYS}}
        if self.breaker is not None and cls.model_fields["breaker"].annotation is bool:
            values.setdefault("breaker", self.breaker)
        protocol = cls.load(values, self.folder)
        if cells is None and not table.get(
            "where"
        ):  # all is never assumed: it could pulse 1024 cells
            raise InputError(
                'no cells are named; give cells = "all" or such, in the step or at the top of the plan'
            )
        selection = Selection.parse(table, cells or parse_cells("all", self.profile), self.earlier)
        protocol.check(self.profile, self.limits, selection.most)
        self.earlier[name] = protocol
        return Step(name, protocol, selection, number, tuple(swept))

    def _count(self, more: int) -> None:
        self._made += more
        if self._made > MOST_STEPS:
            raise InputError(f"{self.source}: written out, it has more than {MOST_STEPS} steps")


def _sweep(
    table: Mapping[str, Any], fields: Mapping[str, Parameter], taken: set[str]
) -> list[dict[str, Any]]:
    """Every combination of the values; the last key changes fastest."""
    values = {}
    for key, given in table.items():
        if key not in fields:
            raise InputError(unknown("parameter", key, fields))
        if key in taken:
            raise InputError(f"{key} is swept, and is also given elsewhere")
        with place(key):
            values[key] = _values(given, fields[key])
    if math.prod(map(len, values.values())) > MOST_STEPS:
        raise InputError(f"it has more than {MOST_STEPS} points")
    return [dict(zip(values, point, strict=True)) for point in product(*values.values())]


def _values(given: object, field: Parameter) -> Sequence[Any]:
    if given and isinstance(given, list):
        return given
    if not isinstance(given, dict) or given.keys() != {"from", "to", "step"}:
        raise InputError("give a list of values, or { from = ..., to = ..., step = ... }")
    first, last, step = (parse(given[key], field.unit.symbol) for key in ("from", "to", "step"))
    if not abs(last - first) < abs(step) * MOST_STEPS:
        raise InputError(f"that step gives more than {MOST_STEPS} points")
    count = math.floor(abs((last - first) / step) + 1e-9) + 1
    return [
        float(f"{round(first / step + n * math.copysign(1, (last - first) * step), 9) * step:.9g}")
        for n in range(count)
    ]
