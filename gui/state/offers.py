"""What the operator can measure: each protocol, and a ready plan for a chip that is not known."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from arcontrol import Cell, Listing, Protocol, Volts, param
from arcontrol.frontend import (
    GROUPS,
    Plan,
    Profile,
    Settings,
    compress,
    known_protocols,
    one_step,
    parse_plan,
)

SCREEN = "screen"
_SCREENING_PLAN = """\
name = "Screen a chip"
cells = "{cells}"
limits = {{ voltage = {voltage!r} }}

[[step]]
protocol = "read"

[[step]]
protocol = "form"
spare_neighbours = true

[[step]]
protocol = "classify"
where = {{ "form.outcome" = ["formed", "already formed"] }}

[[step]]
protocol = "thresholds"
where = {{ "classify.verdict" = ["switching", "volatile"] }}
"""


class Screening(Settings):
    """The steps of the ready plan name no voltage of their own."""

    v_max: Volts = param(9.0, "No pulse goes beyond it. Each cell sets its own below it.", gt=0)


@dataclass(frozen=True)
class Offer:
    """One entry of the list under Measure."""

    name: str
    about: str
    listing: Listing
    form: type[Settings]  # what its form is made from
    pulses: bool

    @property
    def title(self) -> str:
        """In plain words."""
        return self.listing.title or self.name

    @property
    def first_values(self) -> dict[str, Any]:
        """Wherever the cell can set the voltage, it does so until the operator types one."""
        return {name: "auto" for name, field in self.form.parameters().items() if field.unit.auto}

    def matches(self, search: str) -> bool:
        """Whether each word of the search is in its name, its title, its group or its text."""
        text = " ".join([self.name, self.title, self.listing.group, self.about]).lower()
        return all(word in text for word in search.lower().split())

    def is_named(self, search: str) -> bool:
        """Whether the search is its very name. I-V stands for iv."""
        return search.strip().lower().replace("-", "") == self.name.replace("-", "")


def plan_for(settings: Settings, cells: Sequence[Cell], profile: Profile) -> Plan:
    """From the form of an offer. It is checked whole, and may raise InputError."""
    if isinstance(settings, Protocol):
        return one_step(settings, cells, profile)
    assert isinstance(settings, Screening)
    voltage = min(settings.v_max, profile.limits.voltage)
    text = _SCREENING_PLAN.format(cells=compress(cells), voltage=voltage)
    return parse_plan(text, profile, Path(), "Screen a chip")


def offers() -> dict[str, Offer]:
    """By name, in the order of their groups."""
    screening = Offer(
        SCREEN,
        "Read the cells, form those that need it, and find which of them switch, and at what.",
        Listing("Screen an unknown chip", GROUPS[0]),
        Screening,
        pulses=True,
    )
    found = [screening]
    for name, cls in known_protocols().items():
        found.append(Offer(name, cls.description(), cls.listing, cls, cls.pulses))
    found.sort(key=lambda offer: _place_of(offer.listing.group))
    return {offer.name: offer for offer in found}


def _place_of(group: str) -> int:
    return GROUPS.index(group) if group in GROUPS else len(GROUPS)
