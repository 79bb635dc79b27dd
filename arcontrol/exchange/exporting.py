"""Writing a log that ArC ONE Control reads."""

import csv
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, TextIO

import numpy as np

from arcontrol.exchange.log import HEADER, PROTOCOLS
from arcontrol.exchange.tables import as_text
from arcontrol.storage.datafile import DataFile, Run
from arcontrol.storage.sources import open_source
from drivers.arc_one.jobs import read_mode_code
from protocols.core.readings import READING, Records
from protocols.probing import search

# Its tools expect more of the other tags than our protocols of the same purpose give, so those go as reads and pulses.
_TAGS = {PROTOCOLS[tag]: tag for tag in ("FF", "CT", "EN", "SS2", "CTS", "CRA", "RET")}


def write_log(file: DataFile, runs: Sequence[Run], out: TextIO) -> None:
    with open_source(file.path) as source:
        meta, notes = source.meta(), source.notes(0, 0)
    ids = [run.id for run in runs]
    records = np.concatenate(
        [np.empty(0, READING), *(chunk[np.isin(chunk["run"], ids)] for chunk in file.chunks())]
    )
    created = datetime.fromisoformat(meta["created"])
    title = [meta.get("name", file.path.stem) + " (EMULATED)" * file.emulated, created.ctime()]
    kept = notes["title"].split("\n")[:2] if notes.get("title") else []
    title[: len(kept)] = kept
    columns = notes.get("columns", 8)
    writer = csv.writer(out, lineterminator="\n")
    writer.writerows([*([as_text(line)] for line in title), HEADER.split(",")[:columns]])
    if "labels" in notes:
        labels = [
            [*map(as_text, label.split("\t")), ""][:2]
            for label in notes["labels"].tobytes().decode().split("\n")
        ]
        if notes.get("shared_out"):
            _restore_durations(records, [run.id for run in runs if run.protocol == "constant-bias"])
        fields = records[
            ["word", "bit", "resistance", "amplitude", "width", "index", "v_read"]
        ].tolist()
        writer.writerows([*row[:5], *labels[row[5]], row[6]][:columns] for row in fields)
    else:
        mode = read_mode_code(meta.get("bench", {}).get("read_mode", "four-point"), 1.0)
        writer.writerows(
            _own_rows(records, {run.id: run.protocol for run in runs}, mode, created.timestamp())
        )


def _restore_durations(records: Records, runs: Sequence[int]) -> None:
    """The vendor gives each row of a constant bias the whole duration as its width. Each bias starts its time anew."""
    rows = np.flatnonzero(np.isin(records["run"], runs))
    for bias in np.split(rows, np.flatnonzero(records["time"][rows] == records["width"][rows])[1:]):
        records["width"][bias] = [
            _duration(width * len(bias)) for width in records["width"][bias].tolist()
        ]


def _duration(seconds: float) -> float:
    """Without the rounding error of its parts."""
    return float(f"{seconds:.12g}")


def _own_rows(
    records: Records, protocols: dict[int, str], mode: int, epoch: float
) -> Iterator[list[Any]]:
    """Grouped by cell. The log has no place for a doubtful reading, a pulse with no read, or a whole line's."""
    records = records[~records["uncertain"] & (records["v_read"] != 0) & (records["word"] > 0)]
    searching = records["stage"] == search.STAGE
    records["run"][searching] = (
        0  # a cell's search for its own voltages is no part of the vendor's run
    )
    records = records[np.lexsort((records["bit"], records["word"]))]
    for piece in np.split(
        records,
        np.flatnonzero(records[["word", "bit", "run"]][1:] != records[["word", "bit", "run"]][:-1])
        + 1,
    ):
        kind = _TAGS.get(protocols.get(piece["run"][0], "")) if len(piece) > 1 else None
        if kind == "CRA":
            piece["width"] = _duration(piece["width"].sum())
        for number, (time, word, bit, ohms, volts, width, v_read, _, index, *_) in enumerate(
            piece.tolist()
        ):
            v_read = v_read if v_read == v_read else 0.0
            read_tag = f"R{3 if mode == 2 and v_read < 0 and kind not in ('CT', 'CRA') else mode}"
            middle = {"CT": f"CT_i_{index + 1}", "RET": f"RET_{epoch + time:.3f}"}.get(
                kind or "", f"{kind}_i"
            )
            tag = (
                f"{kind}_s" if number == 0 else f"{kind}_e" if number == len(piece) - 1 else middle
            )
            if not kind:
                tag = "P" if width else f"S {read_tag} V={v_read:g}"
            volts = v_read if not width and kind in (None, "RET", "SS2") else volts
            yield [word, bit, ohms, volts, 0.0 if kind == "CT" else width, tag, read_tag, v_read]
