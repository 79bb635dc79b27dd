"""Analysing stored readings again, with other settings."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from arcontrol.analysis.results import concluded, with_damage
from arcontrol.storage.datafile import DataFile, Run
from arcontrol.storage.records import IMPORTED
from arcontrol.storage.rows import analysed
from arcontrol.storage.sources import open_source
from arcontrol.storage.store import Mode, Store, check_apart
from drivers.base.errors import InputError, place, unknown
from drivers.board import Cell
from protocols.core.protocol import Protocol, Row
from protocols.core.registry import Registry, find_protocol


def reanalyse(
    file: DataFile,
    step: str | None,
    changes: Mapping[str, Any],
    output: Path,
    mode: Mode,
    registry: Registry,
) -> list[int]:
    """Write a copy of `file` with new results, and return the runs that were analysed again."""
    check_apart(output, file.path)
    chosen = _choose(file.named(step), changes, registry, named=step is not None)
    with open_source(file.path) as source:
        store = Store(output, mode, {})
        try:
            store.journal.put_all(source)
            infos = {info.id: info for info in source.runs()}
            for run, protocol in chosen:
                rows = _rows_again(run, protocol, source.rows(run.id))
                store.journal.put_rows(
                    run.id, concluded(protocol, sorted(rows, key=lambda row: row["task"]))
                )
                store.journal.put_run(
                    replace(infos[run.id], parameters=protocol.model_dump(mode="json"))
                )
            store.journal.put_meta(
                {"analysed_from": file.path.name, "criteria": [], **store.identity}
            )
        finally:
            store.close()
    return [run.id for run, _ in chosen]


def _rows_again(run: Run, protocol: Protocol, before: list[Row]) -> list[Row]:
    """The damage was judged as the run went, with readings that the analysis does not have, so it stays."""
    damaged = {
        Cell(row["word"], row["bit"]): row.get("note") or "" for row in before if row.get("damaged")
    }
    redone = {}
    for task, readings in run.finished_tasks():
        redone[task.number] = with_damage(
            protocol, task, analysed(protocol, task, readings), damaged
        )
    return [row for row in before if row["task"] not in redone] + [
        row for new in redone.values() for row in new
    ]


def _choose(
    runs: list[Run], changes: Mapping[str, Any], registry: Registry, named: bool
) -> list[tuple[Run, Protocol]]:
    """The runs that have every changed parameter."""
    classes = [
        (run, find_protocol(run.protocol, registry))
        for run in runs
        if named or run.protocol in registry
    ]
    classes = [(run, cls) for run, cls in classes if run.position != IMPORTED or cls.takes_imports]
    for key in changes:
        if not any(key in cls.analysis_only for _, cls in classes):
            allowed = dict.fromkeys(name for _, cls in classes for name in cls.analysis_only)
            if any(key in cls.model_fields for _, cls in classes):
                raise InputError(
                    f"{key} decided what the board did, so it cannot change; these can: {', '.join(allowed)}"
                )
            raise InputError(unknown("setting", key, allowed))
    chosen = []
    for run, cls in classes:
        if run.cells and changes.keys() <= set(cls.analysis_only):
            with place(run.name):
                chosen.append((run, cls.load(run.parameters | dict(changes))))
    if not chosen:
        raise InputError("no run has all of those settings; choose one with --step")
    return chosen
