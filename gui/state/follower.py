"""The runs, results and figures of one data file, read again only when that is worth it."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arcontrol import Cell, DataFile, Protocol, Run
from arcontrol.frontend import Stamp
from gui.kinds import Figure, Registry, Row

# After reading, it rests, so that a growing file leaves the interpreter to the run and the window.
_LEAST_REST = 0.4  # s
_REST_FACTOR = 6  # times as long as the reading took
_RECENT = 10  # s after a write, in which a run may still turn up with no change of the stamp
_SETTLED = ("done", "skipped")  # the statuses of a run that will not change any more


class Wish(NamedTuple):
    """What the operator wants to see."""

    run: int | None  # its id; None is the latest
    cells: tuple[Cell, ...]  # whose curves its figure should have


@dataclass(frozen=True)
class Shown:
    """One run, with all that it takes to show it without reading the file."""

    run: Run
    protocol: Protocol
    rows: Sequence[Row]
    figure: Figure
    emulated: bool

    @property
    def title(self) -> str:
        """For the window, and for an exported figure."""
        title = f"Run {self.run.id}, {self.run.title(self.protocol)}"
        if self.emulated:
            title += " (emulated)"
        return title


class StepResults(NamedTuple):
    """Of a step's latest run on one die."""

    rows: Sequence[Row]
    units: dict[str, str]  # by column


class Follower:
    """It belongs to the watcher's thread."""

    def __init__(self, file: DataFile) -> None:
        self.runs: list[Run] = []  # as last read; the first has the id 1
        self._file = file
        self._emulated = file.emulated
        self._wish: Wish | None = None  # at the last reading
        self._stamp: Stamp | None = None  # likewise
        self._rested = 0.0  # when its rest is over
        self._final_results: dict[int, StepResults] = {}  # of runs that are done, by their id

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
            if run.status not in _SETTLED:
                break
            settled.append(run)
        self.runs = settled + self._file.runs_from(len(settled) + 1)
        return self.runs

    def read_run(self, wish: Wish, registry: Registry) -> Shown:
        """The run that is wished for, or else the latest. There must be one."""
        run = self.runs[-1]
        if wish.run and wish.run <= len(self.runs):
            run = self.runs[wish.run - 1]
        outcome = run.outcome(wish.cells)
        protocol = run.declared(registry)
        with np.errstate(all="ignore"):  # a run that has just begun has little to draw
            figure = protocol.figure(outcome)
        return Shown(run, protocol, outcome.rows, figure, self._emulated)

    def read_results(self, shown: Shown) -> dict[str, StepResults]:
        """Of each step on the shown run's die. The shown run stands for its own step."""
        latest = {run.name: run for run in self.runs if run.die == shown.run.die}
        latest[shown.run.name] = shown.run
        results = {}
        for name, run in latest.items():
            if run is shown.run:
                results[name] = StepResults(shown.rows, run.units)
            elif run.id in self._final_results:
                results[name] = self._final_results[run.id]
            else:
                results[name] = StepResults(run.rows, run.units)
        done = [run for run in latest.values() if run.status == "done"]
        self._final_results = {run.id: results[run.name] for run in done}
        return results

    def _missed_a_run(self, stamp: Stamp) -> bool:
        """A commit changes the stamp a moment before readers see it, so a short run can slip by."""
        if time.time() - stamp.written >= _RECENT:
            return False
        return bool(self._file.runs_from(len(self.runs) + 1))
