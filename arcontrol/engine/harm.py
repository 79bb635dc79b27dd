"""Which cells a task has destroyed, as far as their readings show."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median_low

import numpy as np

from drivers.base.units import show
from drivers.board import Cell, Floats
from protocols.core.readings import Readings
from protocols.probing.probe import R_SHORT

_R_OPEN = 5e6  # Ω; working cells reach 3 MΩ
_R_SNEAK = 1e6  # Ω; among shorted neighbours in a crossbar, an open cell can read this low
_OPENED = 10  # times its resistance before
_SHORTED = 0.5  # of its resistance before
_LOOKED_AT = 3  # readings at each end, so that one corrupt reading condemns no cell


@dataclass
class Harm:
    """Of the cells that were pulsed while they were alive."""

    survivors: list[Cell] = field(default_factory=list)
    damaged: dict[Cell, str] = field(default_factory=dict)  # what became of each, in words


class HarmWatch:
    """Remembers each cell's last resistance, for the protocols that pulse before they read."""

    def __init__(self) -> None:
        self.last: dict[Cell, float] = {}

    def assess(self, readings: Readings, r_short: float = R_SHORT) -> Harm:
        harm = Harm()
        for cell, own in _by_cell(readings):
            ohms = own.resistance
            ohms = np.where(np.isnan(ohms), np.inf, ohms)  # a current too small to measure
            if own.width.any():
                self._judge(cell, ohms, np.where(own.width > 0, own.amplitude, 0), r_short, harm)
            self.last[cell] = float(ohms[-1])
        return harm

    def _judge(self, cell: Cell, ohms: Floats, volts: Floats, r_short: float, harm: Harm) -> None:
        pulses = np.flatnonzero(volts)
        if not len(pulses):
            return
        after = median_low(ohms[pulses[-1] :][-_LOOKED_AT:].tolist())
        r_open = _R_OPEN
        if (
            after > _R_SNEAK
            and ohms[0] < _R_SNEAK / _OPENED
            and _under_both_polarities(ohms > _R_SNEAK, volts)
        ):
            r_open = _R_SNEAK
        if r_short <= after <= r_open:
            harm.survivors.append(cell)
            return
        dead = ohms < r_short if after < r_short else ohms > r_open
        before = float(ohms[0])
        if pulses[0]:
            before = median_low(ohms[: pulses[0]][:_LOOKED_AT].tolist())
        elif dead[0]:
            before = self.last.get(cell, before)
        if _came_back(dead):
            harm.survivors.append(cell)
        elif before >= r_short > after and after < _SHORTED * before:
            harm.damaged[cell] = f"shorted, from {show(before, 'Ω', 3)}"
        elif r_short <= before <= r_open and after > _OPENED * before:
            harm.damaged[cell] = f"went open, from {show(before, 'Ω', 3)}"


def _under_both_polarities(high: np.typing.NDArray[np.bool_], volts: Floats) -> bool:
    """Whether the cell has stayed high, since it last was not, through the strongest pulses of both."""
    since = volts[np.flatnonzero(~high)[-1] + 1 :]
    return bool(since.max(initial=0) == volts.max() > 0 > volts.min() == since.min(initial=0))


def _came_back(dead: np.typing.NDArray[np.bool_]) -> bool:
    """A resistance that the cell has left again is one of its states, however extreme."""
    returns = np.flatnonzero(dead[:-1] & ~dead[1:])
    return (
        bool(len(returns))
        and bool(dead[: returns[-1] + 1].sum() >= 2)
        and bool((~dead[returns[0] :]).sum() >= 2)
    )


def _by_cell(readings: Readings) -> Iterator[tuple[Cell, Readings]]:
    """Each cell's own readings that can be trusted. Word 0 is a whole bit line."""
    records = readings.records
    records = records[
        (records["v_read"] != 0) & (records["word"] > 0) & ~(records["resistance"] <= 0)
    ]
    keys = records["word"].astype(int) * 256 + records["bit"]
    if len(keys) and keys.min() == keys.max():
        yield Cell(*divmod(int(keys[0]), 256)), Readings(records)
        return
    order = np.argsort(keys, kind="stable")
    unique, starts = np.unique(keys[order], return_index=True)
    for key, own in zip(unique.tolist(), np.split(order, starts[1:]), strict=False):
        yield Cell(*divmod(key, 256)), Readings(records[own])
