"""Which sample each run measured, and where on the wafer.

A file's attributes tell that of its latest plan alone. An earlier plan's is read from its text,
which the first run that it made holds.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from arcontrol.plans.documents import as_table, parse_toml
from arcontrol.storage.records import RunInfo

_NOWHERE = (math.nan, math.nan)

_Places = dict[str, tuple[float, float]]  # x and y, by the name of the die


class Origin(NamedTuple):
    """What one run measured. `x` and `y` are its die's, or NaN if those are not known."""

    sample: Mapping[str, str]
    x: float
    y: float


class _Material(NamedTuple):
    """What one plan measured."""

    sample: Mapping[str, str]
    places: _Places


def origins(meta: Mapping[str, Any], runs: Sequence[RunInfo]) -> dict[int, Origin]:
    """Of each of a file's runs, by its id. One outside a plan has the sample of the plan before."""
    places = {name: (float(x), float(y)) for name, x, y in meta.get("dies", [])}
    latest = _Material(meta.get("sample", {}), places)
    by_text = {meta.get("plan", ""): latest}

    material = _Material({}, {})
    found = {}
    for run in runs:
        if run.plan:
            if run.plan not in by_text:
                by_text[run.plan] = _earlier(run.plan, meta.get("plan", ""), places)
            material = by_text[run.plan]
        x, y = material.places.get(run.die, _NOWHERE)
        if run.id >= meta.get("plan_first_run", 1):  # resumed, perhaps with its die map renamed
            x, y = places.get(run.die, _NOWHERE)
        found[run.id] = Origin(material.sample, x, y)
    return found


def _earlier(text: str, latest_text: str, latest_places: _Places) -> _Material:
    plan = _parsed(text)
    sample = {key: str(value) for key, value in as_table(plan.get("sample") or {}).items()}
    dies = _dies_of(plan)
    if isinstance(dies, list):
        listed = {die["name"]: (float(die["x"]), float(die["y"])) for die in map(as_table, dies)}
        return _Material(sample, listed)
    # It names a die map, and only the latest plan's map is kept.
    if dies == _dies_of(_parsed(latest_text)):
        return _Material(sample, latest_places)
    return _Material(sample, {})


def _dies_of(plan: Mapping[str, Any]) -> Any:
    return as_table(plan.get("wafer") or {}).get("dies")


def _parsed(text: str) -> dict[str, Any]:
    return as_table(parse_toml(text, "the file's plan"))
