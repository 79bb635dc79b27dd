"""Making a data file of another program's readings."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from arcontrol.exchange.columns import read_columns
from arcontrol.exchange.log import SINGLES, Log, Piece, is_log, read_log
from arcontrol.plans.cells import compress
from arcontrol.storage.datafile import DataFile
from arcontrol.storage.journal import Journal
from arcontrol.storage.records import CHUNK, IMPORTED, RunInfo, TaskInfo, plain_row, timestamp
from arcontrol.storage.rows import analysed, marked
from arcontrol.storage.store import Mode, check_apart, check_output, made_at_once
from drivers.board import Floats
from protocols.core.protocol import Row, Task
from protocols.core.readings import Readings, Records
from protocols.core.registry import known_protocols
from protocols.core.statistics import change
from protocols.inputs.table import read_table

_MOST_RUNS = 50  # of one protocol; a cell's further ones share the last


def import_file(source: Path, output: Path, mode: Mode, kind: str | None = None) -> DataFile:
    check_apart(output, source)
    check_output(output, mode)
    table = read_table(source, least_columns=2)
    log = read_log(table) if is_log(table) and not kind else read_columns(table, kind)
    del table
    meta: dict[str, object] = {
        "name": log.title[0] if log.title else source.stem,
        "port": f"imported from {source.name}",
        "plan": "",
    }
    meta |= {"emulated": "EMULATED" in " ".join(log.title), "firmware_version": "unknown"}
    with made_at_once(output, mode, meta) as journal:
        _write(log, journal)
    return DataFile(output)


def _write(log: Log, journal: Journal) -> None:
    """The first ramp of every cell is one run, the second another, and so on. The rows keep their order."""
    runs: dict[tuple[str, int], list[Piece]] = {}
    turns: Counter[object] = Counter()
    for piece in log.pieces:
        turns[piece.protocol, piece.cell] += 1
        turn = (
            1 if piece.protocol in SINGLES else min(turns[piece.protocol, piece.cell], _MOST_RUNS)
        )
        runs.setdefault((piece.protocol, turn), []).append(piece)
    kinds, log.records["stage"] = log.records["stage"].copy(), 0
    for number, ((protocol, _), pieces) in enumerate(runs.items(), 1):
        rows = []
        for task, piece in enumerate(pieces):
            same = kinds[piece.start : piece.stop] == kinds[piece.start]
            own = (
                slice(piece.start, piece.stop) if same.all() else np.flatnonzero(same) + piece.start
            )
            log.records["run"][own] = number
            log.records["time"][own] = _from_start(log.records["time"][own])
            if protocol == "constant-bias":
                _share_out_the_duration(log.records, own)
            rows += _rows(log, piece, Task(task, (piece.cell,)), log.records[own])
            journal.put_task(
                number,
                TaskInfo(
                    task,
                    "done" if piece.ended else "interrupted",
                    piece.start,
                    piece.stop,
                    str(piece.cell),
                ),
            )
        cls, cells = (
            known_protocols().get(protocol),
            compress(list(dict.fromkeys(piece.cell for piece in pieces))),
        )
        units = (
            {name: column.unit for name, column in cls.columns.items() if column.unit}
            if cls
            else {}
        )
        info = RunInfo(
            number,
            protocol,
            protocol,
            {},
            cells,
            units | {"resistance": "Ω", "r_initial": "Ω"},
            pieces[0].start,
            "done",
        )
        if not all(piece.ended for piece in pieces):
            info.status, info.error = "interrupted", "the log has no end row for it"
        info.position, info.ended = IMPORTED, timestamp()
        journal.put_run(info)
        journal.put_rows(number, rows)
    for start in range(0, len(log.records), CHUNK):
        journal.put_readings(start, log.records[start : start + CHUNK])
    if log.labels:
        labels = np.frombuffer("\n".join(log.labels).encode(), np.uint8)
        journal.put_notes(
            0,
            0,
            {
                "labels": labels,
                "title": "\n".join(log.title),
                "columns": log.columns,
                "shared_out": True,
            },
        )


def _share_out_the_duration(records: Records, own: slice | NDArray[np.intp]) -> None:
    """Each row of the vendor's constant bias has the whole duration as its width."""
    widths = records["width"][own] / len(records["width"][own])
    records["width"][own] = widths
    records["time"][own] = widths.cumsum()


def _from_start(times: Floats) -> Floats:
    """The first and the last row of a timed run carry no time, so they get one at the usual spacing."""
    known = np.flatnonzero(np.isfinite(times))
    if len(known) < 2:
        return np.asarray(times - times[0])
    spacing, rows = np.median(np.diff(times[known]) / np.diff(known)), np.arange(len(times))
    filled = np.interp(rows, known, times[known]) + spacing * (
        rows - np.clip(rows, known[0], known[-1])
    )
    return np.asarray(filled - filled[0])


def _rows(log: Log, piece: Piece, task: Task, records: Records) -> list[Row]:
    cls, ohms = known_protocols().get(piece.protocol), records["resistance"]
    plain = marked(task, "done")[0] | plain_row(
        {"r_initial": ohms[0], "resistance": ohms[-1], "readings": len(ohms)}
    )
    if piece.protocol == "stdp":
        tags = [
            re.search(r"dt=(\S+) (before|after)", log.labels[n], re.I)
            for n in records["index"].tolist()
        ]
        pairs = [
            (float(tag[1].replace(",", ".")), n)
            for n, tag in enumerate(tags)
            if n and tag and tag[2].lower() == "after"
        ]
        rows = [
            plain | plain_row({"interval": dt, "change": float(change(ohms[n], ohms[n - 1]))})
            for dt, n in pairs
        ] or [plain]
    else:
        rows = analysed(cls(), task, Readings(records)) if cls and cls.takes_imports else [plain]
    return (
        rows
        if piece.ended
        else [row | {"status": "interrupted", "note": "no end row"} for row in rows]
    )
