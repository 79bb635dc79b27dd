"""A plan, checked whole against a bench before its first pulse."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from arcontrol.plans.cells import Cells, parse_cells
from arcontrol.plans.criteria import Criterion
from arcontrol.plans.documents import as_table, parse_toml, read_document
from arcontrol.plans.selection import Selection
from arcontrol.plans.steps import Step, StepReader
from arcontrol.plans.wafer import Command, Die, Wafer
from drivers.base.errors import InputError, place
from drivers.base.settings import Settings, param
from drivers.base.units import Seconds, parse
from drivers.board import Cell
from drivers.limits import Limits
from drivers.profile import Profile
from protocols.core.protocol import Protocol
from protocols.core.registry import known_protocols

GIVE_UP_AFTER = 30.0  # s


class _Top(Settings):
    name: str | None = None
    cells: Any = None
    limits: Any = None
    protocols: Any = None
    sample: Any = None
    wafer: Any = None
    require: Any = None
    notify: Any = None
    thresholds: Any = None
    give_up_after: Seconds = param(GIVE_UP_AFTER, "How long a lost board is looked for.", ge=0)
    breaker: bool | None = param(None, "For each step that does not give its own.")
    step: Any = None


@dataclass(frozen=True)
class Plan:
    name: str
    steps: Sequence[Step]
    limits: Limits  # the bench's and the plan's own together
    text: str = ""
    sample: Mapping[str, str] = field(default_factory=dict)
    wafer: Wafer | None = None
    criteria: Sequence[Criterion] = ()
    notify: Command | None = None
    thresholds: float | Path | None = None  # the least one known, or a data file that has them
    give_up_after: float = GIVE_UP_AFTER

    @property
    def dies(self) -> Sequence[Die]:
        return self.wafer.dies if self.wafer else [Die("")]

    def peak_voltage(self, steps: Sequence[Step]) -> float:
        """The most that these steps of it can apply."""
        return min(max(step.protocol.peak_voltage() for step in steps), self.limits.voltage)

    @cached_property
    def cells(self) -> list[Cell]:
        """Every cell that a step names."""
        lists = {id(step.selection.cells): step.selection.cells for step in self.steps}
        return list(dict.fromkeys(cell for cells in lists.values() for cell in cells))


def one_step(protocol: Protocol, cells: Cells, profile: Profile, name: str | None = None) -> Plan:
    with place("cells"):
        chosen = parse_cells(cells, profile)
    with place(protocol.name):
        protocol.check(profile, profile.limits, chosen)
    return Plan(
        name or protocol.name,
        [Step(name or protocol.name, protocol, Selection(chosen))],
        profile.limits,
    )


def load_plan(path: Path, profile: Profile) -> Plan:
    return parse_plan(read_document(path), profile, path.parent, str(path))


def parse_plan(text: str, profile: Profile, folder: Path, source: str = "plan") -> Plan:
    document = parse_toml(text, source)
    with place(source):
        top = _Top.load(as_table(document))
        with place("limits"):
            limits = profile.limits & Limits.load(
                as_table({} if top.limits is None else top.limits)
            )
            limits.check_voltage(profile.v_read, "the bench's v_read")
        with place("cells"):
            cells = None if top.cells is None else parse_cells(top.cells, profile, folder)
        registry = known_protocols(folder / str(file) for file in _several(top.protocols))
    reader = StepReader(profile, limits, folder, registry, source, top.breaker)
    steps = reader.read(top.step, cells)
    with place(source):
        with place("sample"):
            sample = {key: str(value) for key, value in as_table(top.sample or {}).items()}
        with place("wafer"):
            wafer = None if top.wafer is None else Wafer.parse(as_table(top.wafer), folder)
        with place("require"):
            criteria = [
                Criterion.parse(as_table(table), reader.earlier) for table in _several(top.require)
            ]
        with place("notify"):
            notify = (
                None
                if top.notify is None
                else Command.parse(top.notify, folder, ("status", "message", "file"))
            )
        with place("thresholds"):
            thresholds = _thresholds(top.thresholds, folder)
    name = top.name or Path(source).stem
    return Plan(
        name, steps, limits, text, sample, wafer, criteria, notify, thresholds, top.give_up_after
    )


def _several(value: Any) -> list[Any]:
    return [] if value is None else value if isinstance(value, list) else [value]


def _thresholds(value: object, folder: Path) -> float | Path | None:
    if isinstance(value, str) and value.lower().endswith(".h5"):
        if not (folder / value).is_file():
            raise InputError(f"{folder / value}: there is no such file")
        return folder / value
    return None if value is None else abs(parse(value, "V"))
