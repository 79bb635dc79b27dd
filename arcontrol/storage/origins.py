"""Which sample each run measured, and where on the wafer.

A file's attributes tell that of its latest plan alone. An earlier plan's is read from its text,
which the first run that it made holds.
"""

import math
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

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
        found[run.id] = Origin(material.sample, *material.places.get(run.die, _NOWHERE))
    return found


def _earlier(text: str, latest_text: str, latest_places: _Places) -> _Material:
    plan = _parsed(text)
    sample = {key: str(value) for key, value in plan.get("sample", {}).items()}
    dies = _dies_of(plan)
    if isinstance(dies, list):
        return _Material(sample, {die["name"]: (float(die["x"]), float(die["y"])) for die in dies})
    # It names a die map, and only the latest plan's map is kept.
    if dies == _dies_of(_parsed(latest_text)):
        return _Material(sample, latest_places)
    return _Material(sample, {})


def _dies_of(plan: Mapping[str, Any]) -> Any:
    return plan.get("wafer", {}).get("dies")


def _parsed(text: str) -> dict[str, Any]:
    return tomllib.loads(text)
