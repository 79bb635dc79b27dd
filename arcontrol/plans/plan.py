"""A plan: steps in order, checked whole against a bench before its first pulse."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from arcontrol.plans.cells import Cells, parse_cells
from arcontrol.plans.documents import lower_keys, parse_toml, read_document
from arcontrol.plans.selection import Selection
from drivers.board import Cell
from drivers.errors import InputError, place, unknown
from drivers.limits import Limits
from drivers.profile import Profile
from protocols.core.protocol import Protocol
from protocols.core.registry import PLAN_KEYS, find_protocol, known_protocols

_KEYS = ("name", "cells", "limits", "protocols", "step")


@dataclass(frozen=True)
class Step:
    name: str
    protocol: Protocol
    selection: Selection


@dataclass(frozen=True)
class Plan:
    name: str
    steps: Sequence[Step]
    limits: Limits  # the bench's and the plan's own together
    text: str = ""


def one_step(protocol: Protocol, cells: Cells, profile: Profile, name: str | None = None) -> Plan:
    with place("cells"):
        chosen = parse_cells(cells, profile)
    with place(protocol.name):
        protocol.check(profile, profile.limits, chosen)
    return Plan(name or protocol.name, [Step(name or protocol.name, protocol, Selection(chosen))], profile.limits)


def load_plan(path: Path, profile: Profile) -> Plan:
    return parse_plan(read_document(path), profile, path.parent, str(path))


def parse_plan(text: str, profile: Profile, folder: Path, source: str = "plan") -> Plan:
    document = parse_toml(text, source)
    with place(source):
        document = lower_keys(document)
        if strange := [key for key in document if key not in _KEYS]:
            raise InputError(unknown("key", strange[0], _KEYS))
        with place("limits"):
            limits = profile.limits & Limits.load(_table(document.get("limits", {})))
            limits.check_voltage(profile.v_read, "the bench's v_read")
        with place("cells"):
            cells = parse_cells(document["cells"], profile, folder) if "cells" in document else None
        files = document.get("protocols", [])
        registry = known_protocols(folder / str(file) for file in (files if isinstance(files, list) else [files]))
        tables = document.get("step")
        if not (tables and isinstance(tables, list)):
            raise InputError("it has no steps; start each with [[step]], in double brackets")
    steps: list[Step] = []
    for number, table in enumerate(tables, 1):
        with place(f"{source}, step {number}"):
            table = _table(table)
            if "protocol" not in table:
                raise InputError(f"it has no protocol; choose from {', '.join(registry)}")
            cls = find_protocol(table["protocol"], registry)
        name = str(table.get("name", cls.name))
        with place(f"{source}, step {number} ({name})"):
            protocol = cls.load({k: v for k, v in table.items() if k not in PLAN_KEYS}, folder)
            own = _cells(table, cells, profile, folder)
            selection = Selection.parse(table, own, {step.name: step.protocol for step in steps})
            protocol.check(profile, limits, selection.most)
        steps.append(Step(name, protocol, selection))
    return Plan(str(document.get("name", Path(source).stem)), steps, limits, text)


def _table(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"it must be a table of keys and values, not {value!r}")
    return lower_keys(value)


def _cells(table: Mapping[str, Any], default: list[Cell] | None, profile: Profile, folder: Path) -> list[Cell]:
    with place("cells"):
        if "cells" in table:
            return parse_cells(table["cells"], profile, folder)
        if default is None and not table.get("where"):  # all is never assumed: it could pulse 1024 cells
            raise InputError('none are named; give cells = "all" or such, in the step or at the top of the plan')
        return default or parse_cells("all", profile)
