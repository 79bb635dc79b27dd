"""All that decides what a plan does to a chip, so that a changed plan is not resumed."""

import hashlib
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from arcontrol.plans.cells import compress
from arcontrol.plans.plan import Plan
from arcontrol.plans.steps import Step
from drivers.base.settings import Settings
from drivers.profile import Profile


def outline(plan: Plan, profile: Profile) -> dict[str, str]:
    """Comments, spelling and defaults that are written out make no difference."""
    facts = {
        f"bench, {key}": text
        for key, text in _changed(profile)
        if key not in ("limits", "firmware")
    }
    facts |= {f"limits, {key}": text for key, text in _changed(plan.limits)}
    facts |= {f"sample, {key}": text for key, text in plan.sample.items() if key != "operator"}
    facts |= {
        f"die {n}": f"{die.name} at {die.x:g}, {die.y:g}"
        for n, die in enumerate(plan.dies, 1)
        if die.name
    }
    described: dict[int, list[tuple[str, str]]] = {}
    for position, step in enumerate(plan.steps, 1):
        title = step_title(step, position)
        if id(step) not in described:
            described[id(step)] = list(_describe(step))
        facts |= {f"{title}, {key}": text for key, text in described[id(step)]}
    _fingerprint.cache_clear()
    return facts


def step_title(step: Step, position: int) -> str:
    if step.number == str(position):
        return f"step {step.number}"
    return f"step {step.number} (in turn {position})"


def difference(before: dict[str, str], now: dict[str, str]) -> str:
    """The first few, in words; empty if there is none."""
    keys = [key for key in now | before if before.get(key) != now.get(key)]
    told = [
        f"{key} was {before.get(key, 'not set')} and is now {now.get(key, 'not set')}"
        for key in keys[:3]
    ]
    return "; ".join(told) + (f"; and {len(keys) - 3} more" if keys[3:] else "")


def _describe(step: Step) -> Iterator[tuple[str, str]]:
    selection = step.selection
    yield "protocol", step.protocol.name
    yield "name", step.name
    yield from (
        (key, text) for key, text in _changed(step.protocol) if key != "breaker"
    )  # it may be lifted
    order = selection.order_by and "-" * selection.descending + str(selection.order_by)
    where = " and ".join(sorted(condition.text for condition in selection.where))
    facts = {
        "cells": compress(selection.cells),
        "where": where,
        "order_by": order,
        "first": selection.first,
    }
    yield from ((key, str(value)) for key, value in facts.items() if value)


def _changed(settings: Settings) -> Iterator[tuple[str, str]]:
    for name, field in settings.parameters().items():
        if (value := getattr(settings, name)) != field.default:
            yield name, _fingerprint(value) if isinstance(value, Path) else field.text(value)


@lru_cache
def _fingerprint(path: Path) -> str:
    """By content, so that a folder may be moved; of a large file, its size and its start."""
    if not path.is_file():
        return path.name
    with path.open("rb") as file:
        digest = hashlib.sha256(file.read(2**24)).hexdigest()[:8]
    return f"{path.name} ({path.stat().st_size} bytes, checksum {digest})"
