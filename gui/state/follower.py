"""The runs, results and figures of one data file, read again only when that is worth it."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arcontrol import Cell, DataFile, Outcome, Protocol, Run
from arcontrol.frontend import Stamp, summary
from gui.kinds import Figure, Registry, Row
from gui.state.chip import SETTLED, Chip, ChipReader
from gui.state.overlay import can_overlay, overlay

# After reading, it rests, so that a growing file leaves the interpreter to the run and the window.
_LEAST_REST = 0.4  # s
_REST_FACTOR = 6  # times as long as the reading took
_RECENT = 10  # s after a write, in which a run may still turn up with no change of the stamp
_MOST_CURVES = 8  # of one run: as many as there are colours


class Wish(NamedTuple):
    """What the operator wants to see."""

    runs: tuple[int, ...]  # their ids; the others are drawn over the first. None: the latest.
    cells: tuple[Cell, ...]  # whose curves the figure should have


@dataclass(frozen=True)
class Shown:
    """One run, with all that it takes to show it without reading the file."""

    run: Run
    protocol: Protocol
    rows: Sequence[Row]
    summary: str
    figure: Figure  # with the curves of the overlaid runs
    overlaid: tuple[int, ...]  # their ids
    left_out: tuple[int, ...]  # of the runs that were wished for, and have other plots
    emulated: bool

    @property
    def title(self) -> str:
        """For the window, and for an exported figure."""
        title = f"Run {self.run.id}, {self.run.title(self.protocol)}"
        if self.overlaid:
            title += f", with {', '.join(map(str, self.overlaid))}"
        if self.emulated:
            title += " (emulated)"
        return title


class Follower:
    """It belongs to the watcher's thread."""

    def __init__(self, file: DataFile) -> None:
        self.runs: list[Run] = []  # as last read; the first has the id 1
        self._file = file
        self._emulated = file.emulated
        self._wish: Wish | None = None  # at the last reading
        self._stamp: Stamp | None = None  # likewise
        self._rested = 0.0  # when its rest is over
        self._chip = ChipReader()

    def is_due(self, wish: Wish) -> bool:
        """At once for another wish. For news in the file, only after its rest."""
        if wish != self._wish:
            return True
        if time.monotonic() < self._rested:
            return False
        if self.runs and self.runs[-1].status == "running":  # its writer may die without a trace
            return True
        stamp = self._file.stamp
        return stamp != self._stamp or self._missed_a_run(stamp)

    @contextmanager
    def reading(self, wish: Wish) -> Iterator[None]:
        """Read inside it, so that `is_due` knows what has been seen, and how long that took."""
        started = time.monotonic()
        self._wish = wish
        self._stamp = self._file.stamp
        yield
        ended = time.monotonic()
        self._rested = ended + max(_LEAST_REST, _REST_FACTOR * (ended - started))

    def read_runs(self) -> list[Run]:
        """Bring `runs` up to date, from the first that may have changed."""
        settled = []
        for run in self.runs:
            if run.status not in SETTLED:
                break
            settled.append(run)
        self.runs = settled + self._file.runs_from(len(settled) + 1)
        return self.runs

    def read_run(self, wish: Wish, registry: Registry) -> Shown:
        """The runs that are wished for, or else the latest. There must be one."""
        wished = [self.runs[number - 1] for number in wish.runs if number <= len(self.runs)]
        run, *others = wished or [self.runs[-1]]
        protocol = run.declared(registry)
        outcome = run.outcome(wish.cells, _MOST_CURVES)
        figure = _figure(protocol, outcome)
        alike = {}
        for other in others:
            drawn = _figure(other.declared(registry), other.outcome(wish.cells, _MOST_CURVES))
            if can_overlay(figure, drawn):
                alike[other.id] = drawn
        if alike:
            named = {run.id: figure, **alike}
            figure = overlay([(f"run {number}", each) for number, each in named.items()])
        left_out = tuple(other.id for other in others if other.id not in alike)
        text = summary(protocol, outcome.rows, run.watched) if outcome.rows else ""
        return Shown(
            run, protocol, outcome.rows, text, figure, tuple(alike), left_out, self._emulated
        )

    def read_chip(self, die: str, registry: Registry) -> Chip:
        """What all the runs so far say of this die."""
        return self._chip.read(self.runs, die, self._file.meta.get("dies", ()), registry)

    def _missed_a_run(self, stamp: Stamp) -> bool:
        """A commit changes the stamp a moment before readers see it, so a short run can slip by."""
        if time.time() - stamp.written >= _RECENT:
            return False
        return bool(self._file.runs_from(len(self.runs) + 1))


def _figure(protocol: Protocol, outcome: Outcome) -> Figure:
    with np.errstate(all="ignore"):  # a run that has just begun has little to draw
        return protocol.figure(outcome)
