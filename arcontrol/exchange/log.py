"""Reading a log of ArC ONE Control, and finding its runs from their tags."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from drivers.base.errors import InputError
from drivers.board import Cell
from protocols.core.readings import READING, Records
from protocols.inputs.table import Table

HEADER = "Wordline,Bitline,Resistance,Amplitude (V),Pulse width (s),Tag,ReadTag,ReadVoltage"
# The start of a tag, and our protocol for it.
PROTOCOLS = {
    "FF": "form",
    "CT": "iv",
    "EN": "endurance",
    "SS2": "switch-search",
    "CTS": "converge",
    "CRA": "constant-bias",
    "RET": "retention",
    "VOL": "volatility",
    "MSS": "multistate",
    "MPF": "fit",
    "STDP": "stdp",
    "MB": "bitline",
    "P": "pulse",
    "S": "read",
    "F": "read",
}
SINGLES = ("read", "pulse", "bitline", "other")  # their rows belong to no run
_TAG = re.compile(r"([A-Z]+\d?)(?:[_ ]([SIE])(?![A-Z]))?[_ ]*(\d+[.,]?\d*$)?")


@dataclass
class Piece:
    """One cell's part of a run: the rows of a protocol between `start` and `stop`."""

    protocol: str
    cell: Cell
    start: int
    stop: int
    ended: bool = True


@dataclass
class Log:
    records: Records  # `index` is each row's place in `labels`
    labels: list[str] = field(default_factory=list)  # tag, a tab, read tag
    pieces: list[Piece] = field(default_factory=list)
    title: list[str] = field(default_factory=list)  # the name row and the date row
    columns: int = 8


def is_log(table: Table) -> bool:
    return table.find("wordline") is not None or (
        not table.names and table.width >= 6 and table.is_text(5)
    )


def read_log(table: Table) -> Log:
    names = (
        "wordline",
        "bitline",
        "resistance",
        "amplitude",
        "pulsewidth",
        "tag",
        "readtag",
        "readvoltage",
    )
    at = [table.require(n, name) for n, name in enumerate(names[:5])]
    at += [
        c
        for n, name in enumerate(names[5:], 5)
        if (c := table.find(name) if table.names else n) is not None and c < table.width
    ]
    records = np.zeros(len(table), READING)
    for name, column in zip(("word", "bit"), at, strict=False):
        lines = table.numbers(column)
        if (off := ~np.isin(lines, np.arange(1, 33))).any():
            raise table.error(
                int(off.argmax()), f"{name} line {lines[off][0]:g} is not among 1 to 32"
            )
        records[name] = lines
    for name, column, unit in zip(
        ("resistance", "amplitude", "width"), at[2:], ("Ω", "V", "s"), strict=False
    ):
        records[name] = table.numbers(column, unit, finite=name != "resistance")
    records["v_read"] = (
        table.numbers(at[7], "V", finite=False)
        if len(at) > 7 and not table.is_text(at[7])
        else np.nan
    )
    records["time"] = np.nan
    texts = [np.array(table.texts(column), object) for column in at[5:7]]
    if not texts:
        raise InputError(f"{table.path}: no column 'tag'")
    places: dict[tuple[str, ...], int] = {}
    changes = np.flatnonzero(
        np.r_[True, np.any([column[1:] != column[:-1] for column in texts], axis=0)]
    )
    found = [
        places.setdefault(label, len(places))
        for label in zip(*(c[changes] for c in texts), strict=True)
    ]
    records["index"] = np.repeat(found, np.diff(changes, append=len(table)))
    log = Log(records, ["\t".join(label) for label in places], columns=len(at))
    log.title = [table.separator.join(row).strip(table.separator + " ") for row in table.preamble]
    _find_pieces(log)
    return log


@lru_cache(maxsize=4096)
def _meaning(tag: str) -> tuple[str, str, float]:
    """The protocol, S, I or E for the start, middle or end of a run, and the time that the tag carries."""
    match = _TAG.match(tag.upper())
    kind, phase, number = match.groups("") if match else ("", "", "")
    if kind in ("MSS2", "MSS3") and phase == "S":  # the phases of one run
        phase = "I"
    if kind in ("MSS1", "MSS2") and phase == "E":
        phase = "I"
    unit = {"RET": 1.0, "VOL": 1e-6}.get(kind, np.nan)
    return (
        PROTOCOLS.get(kind.rstrip("123") if kind[:3] == "MSS" else kind, "other"),
        phase or "I",
        float(number.replace(",", ".") or "nan") * unit,
    )


def _find_pieces(log: Log) -> None:
    records = log.records
    protocols, phases, times = zip(
        *(_meaning(label.partition("\t")[0]) for label in log.labels), strict=True
    )
    names, kinds = np.unique(protocols, return_inverse=True)
    records["time"] = np.array(times)[records["index"]]
    kind, phase = kinds[records["index"]], np.array(phases)[records["index"]]
    cells = records["word"].astype(int) * 256 + records["bit"]
    blocks = np.cumsum(np.diff(cells, prepend=-1) != 0)
    for number, protocol in enumerate(names.tolist()):
        rows = np.flatnonzero(kind == number)
        starts = np.diff(blocks[rows], prepend=-1) != 0
        if protocol not in SINGLES:
            starts |= (phase[rows] == "S") | (np.roll(phase[rows], 1) == "E")
        records["stage"][rows] = number
        firsts, lasts = rows[starts], rows[np.roll(starts, -1)]
        for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
            ended = protocol in SINGLES or phase[last] == "E"
            log.pieces.append(
                Piece(protocol, Cell(*divmod(int(cells[first]), 256)), first, last + 1, bool(ended))
            )
    log.pieces.sort(key=lambda piece: piece.start)
