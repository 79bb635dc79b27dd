"""Reads a data file for the window, off its thread, and follows it while it grows."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PyQt5.QtCore import QObject, pyqtSignal

from arcontrol import Cell, DataFile, InputError, Run
from arcontrol.storage.journal import journal_path
from gui.state.worker import Worker
from protocols.core.figure import Figure
from protocols.core.parts import Row
from protocols.core.protocol import Protocol
from protocols.core.readings import Records
from protocols.core.registry import known_protocols

Inbox = deque[tuple[str, Records]]  # readings, with their die
_PIECE = 2**15  # readings handed over at once


@dataclass(frozen=True)
class Shown:
    run: Run
    protocol: Protocol
    rows: Sequence[Row]
    figure: Figure
    emulated: bool


class Watcher(QObject):
    runs_changed = pyqtSignal(list)
    run_changed = pyqtSignal(object)  # a Shown
    results_changed = pyqtSignal(dict)  # the rows of each step's latest run, with their units

    def __init__(self) -> None:
        super().__init__()
        self.registry = known_protocols()
        self.wanted: int | None = None  # the run to show; None follows the latest
        self.cells: Sequence[Cell] = ()  # whose curves its figure should have
        self._file: DataFile | None = None
        self._ending = threading.Event()
        self.worker = Worker(self._look, 0.05)

    def watch(self, file: DataFile, inbox: Inbox | None) -> None:
        """With an `inbox`, the readings too come from the file, since no board of ours is making them."""

        def start() -> None:
            self._file, self._inbox, self._emulated = file, inbox, file.emulated
            self._runs: list[Run] = []
            self._seen: object = None
            self._results: dict[tuple[int, str], tuple[Sequence[Row], dict[str, str]]] = {}
            self._die: str | None = None
            self._next = 0
            self._due = 0.0

        self.wanted = None
        self.worker.submit(start)

    def finish(self) -> None:
        self._ending.set()
        self.worker.finish()

    def _look(self) -> None:
        if not (file := self._file):
            return
        started, state = time.monotonic(), (_stamp(file.path), self.wanted, tuple(self.cells))
        asked = not isinstance(self._seen, tuple) or state[1:] != self._seen[1:]
        unfinished = (
            self._runs and self._runs[-1].status == "running"
        )  # its writer may die without a trace
        try:
            if asked or (
                started >= self._due
                and (state != self._seen or unfinished or self._missed(file, state[0]))
            ):
                self._seen = state
                self._refresh(file)
                self._due = time.monotonic() + max(0.4, 6 * (time.monotonic() - started))
            if self._inbox is not None:
                self._load(file, self._inbox)
        except InputError:
            self._file = None
            raise

    def _missed(self, file: DataFile, stamp: list[tuple[int, int]]) -> bool:
        """A commit changes the stamp a moment before readers see it, so a short run can slip by unseen."""
        return time.time() - stamp[-1][0] / 1e9 < 10 and bool(file.runs_from(len(self._runs) + 1))

    def _refresh(self, file: DataFile) -> None:
        settled = next(
            (n for n, run in enumerate(self._runs) if run.status not in ("done", "skipped")),
            len(self._runs),
        )
        runs = self._runs[:settled] + file.runs_from(settled + 1)
        if [run.status for run in runs] != [run.status for run in self._runs] or not runs:
            self.runs_changed.emit(runs)
        self._runs = runs
        if not runs:
            return
        run = runs[min(self.wanted or len(runs), len(runs)) - 1]
        outcome, protocol = run.outcome(self.cells), run.declared(self.registry)
        with np.errstate(all="ignore"):
            figure = protocol.figure(outcome)
        self.run_changed.emit(Shown(run, protocol, outcome.rows, figure, self._emulated))
        if run.die != self._die:
            self._die, self._next = run.die, min(r.first_reading for r in runs if r.die == run.die)
        latest = {r.name: r for r in runs if r.die == run.die} | {run.name: run}
        kept = {key: rows for key, rows in self._results.items() if key[1] == "done"}
        kept[run.id, run.status] = outcome.rows, run.units
        self._results = {
            (r.id, r.status): kept.get((r.id, r.status)) or (r.rows, r.units)
            for r in latest.values()
        }
        self.results_changed.emit(dict(zip(latest, self._results.values(), strict=True)))

    def _load(self, file: DataFile, inbox: Inbox) -> None:
        own = [run.id for run in self._runs if run.die == self._die]
        later = [run.first_reading for run in self._runs if own and run.id > own[-1]]
        deadline = time.monotonic() + 0.5
        while own and len(inbox) < 8 and time.monotonic() < deadline and not self._ending.is_set():
            records = file.readings(self._next, min([self._next + _PIECE, *later]))
            records = records[
                records["run"] <= self._runs[-1].id
            ]  # the rest wait until their run is known
            if not len(records):
                return
            self._next += len(records)
            inbox.append((self._die or "", records[np.isin(records["run"], own)]))


def _stamp(path: Path) -> list[tuple[int, int]]:
    """Changes whenever the file or its journal does."""
    stamps = []
    for part in path, Path(f"{journal_path(path)}-wal"):
        try:
            stamps.append((part.stat().st_mtime_ns, part.stat().st_size))
        except OSError:
            stamps.append((0, 0))
    return stamps
