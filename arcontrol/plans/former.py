"""Defaults that have changed. A run that is resumed keeps the values that it started with."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

from arcontrol.plans.outline import step_title
from arcontrol.plans.plan import Plan
from arcontrol.plans.steps import Step
from drivers.base.settings import Settings
from drivers.profile import Profile

EDITION = 3  # of the defaults; a file that names none has the first
# The defaults of the first edition that are others now: by protocol, and of the bench.
_FIRST_EDITION: dict[str, dict[str, Any]] = {
    "classify": {"amplitude": 4.5, "r_crosstalk": 1e6},
    "converge": {"v_max": 2.5},
    "form": {"v_max": 8.0, "v_start": 3.0, "r_target": 1e6},
    "multistate": {"v_max": -2.6},
    "thresholds": {"rest": 1.0},
    "volatility": {"v_max": -3.0, "v_start": 0.2, "v_step": 0.2},
}
# The same of the second edition, which the first had too.
_SECOND_EDITION: dict[str, dict[str, Any]] = {
    "competition": {"watched": "all"},
    "detect": {"resets": True, "sham": False},
    "endurance": {"dead_after": 0},
    "place-cells": {"walk": False},
    "stdp": {"settle": 30.0},
}
_FIRST_BENCH: dict[str, Any] = {"write_scheme": "V/3"}
_S = TypeVar("_S", bound=Settings)


def as_started(
    plan: Plan, profile: Profile, meta: Mapping[str, Any]
) -> tuple[Plan, Profile, dict[str, str]]:
    """The plan and the profile with the defaults of the file whose attributes are `meta`.

    The third is that file's outline, as it would be written now.
    """
    outline = dict(meta["outline"])
    edition = meta.get("defaults", 1)
    if edition == EDITION:
        return plan, profile, outline
    if edition == 1:
        profile = _restored(profile, _FIRST_BENCH, "bench", outline)
    steps: list[Step] = []
    for position, step in enumerate(plan.steps, 1):
        former = _SECOND_EDITION.get(step.protocol.name, {})
        if edition == 1:
            former = former | _FIRST_EDITION.get(step.protocol.name, {})
        protocol = _restored(step.protocol, former, step_title(step, position), outline)
        steps.append(replace(step, protocol=protocol))
    return replace(plan, steps=steps), profile, outline


def _restored(settings: _S, former: Mapping[str, Any], title: str, outline: dict[str, str]) -> _S:
    """The settings with their `former` defaults, wherever the run started with those.

    An outline lists only what differs from the defaults of its time, so `outline` is brought up
    to date too.
    """
    fields = settings.parameters()
    restored = {}
    for name, value in former.items():
        fact = f"{title}, {name}"
        if fact not in outline:
            # The run started with the former default, which now has to be listed.
            outline[fact] = fields[name].text(value)
            if name not in settings.model_fields_set:  # or else the plan gives its own
                restored[name] = value
        elif outline[fact] == fields[name].text(fields[name].default):
            # It started with what has since become the default, which is no longer listed.
            del outline[fact]
    if not restored:
        return settings
    return settings.model_copy(update=restored)
