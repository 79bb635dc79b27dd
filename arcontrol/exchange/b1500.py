"""The CSV file of a Keysight B1500, as EasyEXPERT exports it.

It has a record for each measurement, usually the newest first. A row's first field says what it is:

    SetupTitle, Set                                         starts a record
    TestParameter, Channel.VName, V1, V2                    each channel's names; also IName
    MetaData, TestRecord.RecordTime, 03/02/2026 10:15:00    also TestTarget and IterationIndex
    AnalysisSetup, Analysis.Setup.Vector.List.Datum.Unit, V, A
    Dimension1, 61, 61                                      points in a sweep; Dimension2: sweeps
    DataName, V1, I1
    DataValue, 0.05, 5.01E-07
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from arcontrol.exchange.columns import Column, Part, columns_of, measurements_of
from arcontrol.exchange.columns.joining import listed
from arcontrol.exchange.columns.naming import UNITS
from arcontrol.exchange.importer import ForeignFile, Measurements
from drivers.base.errors import InputError
from protocols.inputs.table.lines import Fields, content_lines, filled, split_fields
from protocols.inputs.table.numerals import is_number
from protocols.inputs.table.reader import table_of_lines

_NAMES_ROW = re.compile(r'\n[ "]*DataName[ "]*(?P<separator>[,;\t])', re.IGNORECASE)
_SEARCHED = 1_000_000  # characters, within which the first record's settings end
_VALUES_ROW = re.compile(r'[ "]*DataValue[ "]*[,;\t]', re.IGNORECASE)
_GROUPS = ("testparameter", "metadata", "analysissetup")  # their second field is the key
_TITLE = "setuptitle"
_NAMES = "dataname"
_TIME = "testrecord.recordtime"
_TARGET = "testrecord.testtarget"
_ITERATION = "testrecord.iterationindex"
_LISTED_NAMES = "analysis.setup.vector.list.datum.name"
_LISTED_UNITS = "analysis.setup.vector.list.datum.unit"
_CHANNEL_NAMES = {"channel.vname": "voltage", "channel.iname": "current"}
# EasyEXPERT's own comes first. A spreadsheet that saves the file again may write the others.
_DATES = ("%m/%d/%Y", "%d/%m/%Y", "%Y/%m/%d", "%m/%d/%y", "%d/%m/%y")
_CLOCKS = ("%H:%M:%S", "%I:%M:%S %p", "%H:%M", "%I:%M %p")


@dataclass
class _Record:
    number: int = 0  # in the file, from 1
    settings: dict[str, Fields] = field(default_factory=dict)  # by their keys, in lower case
    rows: list[str] = field(default_factory=list)  # of values, without their first field
    lines: list[int] = field(default_factory=list)

    def setting(self, key: str) -> str:
        return next(iter(self.settings.get(key, [])), "")

    def answers_to(self, name: str) -> bool:
        own = (str(self.number), self.setting(_TITLE).lower(), self.setting(_TARGET).lower())
        return name.strip().lower() in own


def recognises(file: ForeignFile) -> bool:
    """By a row of DataName."""
    return _separator(file) is not None


def read(file: ForeignFile) -> Measurements:
    """Its sweeps, oldest first, become one run of `iv`."""
    separator = _separator(file) or ","
    records = _records(file, separator)
    wanted = _wanted(file, records)
    ordered, basis = _oldest_first(wanted)
    parts = [_part(file.path, record, separator) for record in ordered]

    remarks = []
    if len(ordered) > 1:
        remarks.append(f"The records are taken oldest first, {basis}.")
    remarks += filter(None, map(_shortfall, ordered))
    taken = {record.number for record in ordered}
    others = [str(record.number) for record in records if record.number not in taken]
    if others:
        remarks.append(f"Records left out: {listed(others)}.")
    return measurements_of(parts, file.choices, "a Keysight B1500's file", remarks)


def _separator(file: ForeignFile) -> str | None:
    found = _NAMES_ROW.search("\n" + file.text[:_SEARCHED])
    if not found:
        return None
    return found["separator"]


def _records(file: ForeignFile, separator: str) -> list[_Record]:
    """In the file's order. Settings with no DataName, as of a whole application test, are none."""
    records = [_Record()]
    for line, number in zip(*content_lines(file.text), strict=True):
        record = records[-1]
        values = _VALUES_ROW.match(line)
        if values:
            if _NAMES not in record.settings:
                raise InputError(f"{file.path}, line {number}: no DataName stands above this row")
            record.rows.append(line[values.end() :])
            record.lines.append(int(number))
            continue
        key, fields = _setting(file.path, line, separator)
        if _NAMES in record.settings and _are_values(key, fields, record):
            raise InputError(f"{file.path}, line {number}: '{key}' stands in place of DataValue")
        comes_again = key in (_TITLE, _NAMES, _TIME) and key in record.settings
        if comes_again or (key == _TITLE and record.rows):
            records.append(_Record())
        records[-1].settings[key] = fields
    named = [record for record in records if _NAMES in record.settings]
    for place, record in enumerate(named, 1):
        record.number = place
    return named


def _setting(path: Path, line: str, separator: str) -> tuple[str, Fields]:
    (row,) = split_fields(path, [line], separator)
    key, *fields = [text.strip() for text in row[: filled(row)]] or [""]
    if key.lower() in _GROUPS and fields:
        key, *fields = fields
    return key.lower(), fields


def _are_values(key: str, fields: Fields, record: _Record) -> bool:
    """Whether a row under DataName has a number for each name, and is no setting."""
    is_setting = key.startswith("dimension") or key == _TITLE or re.search(r"\w\.[a-z]", key)
    as_wide = len(fields) == len(record.settings[_NAMES])
    return not is_setting and as_wide and all(map(is_number, fields))


def _wanted(file: ForeignFile, records: Sequence[_Record]) -> list[_Record]:
    """Those that were asked for, or else all that have values. They must be of one device."""
    measured = [record for record in records if record.rows]
    if not measured:
        raise InputError(f"{file.path} has no row of DataValue")
    names = file.choices.sheets
    for name in names:
        if not any(record.answers_to(name) for record in measured):
            titles = [f"{record.number} ({record.setting(_TITLE)})" for record in measured]
            raise InputError(f"{file.path} has no record '{name}'; it has {listed(titles)}")
    if names:
        measured = [record for record in measured if any(map(record.answers_to, names))]

    targets = sorted({record.setting(_TARGET) for record in measured} - {""})
    is_deliberate = bool(names) and not any(
        record.setting(_TITLE).lower() in map(str.lower, names) for record in measured
    )
    if len(targets) > 1 and not is_deliberate:
        raise InputError(
            f"{file.path}: its records are of several devices: {', '.join(targets)}; "
            f'choose one, as in --sheet "{targets[0]}"'
        )
    return measured


def _oldest_first(records: Sequence[_Record]) -> tuple[list[_Record], str]:
    """Also says what that order rests on."""
    backwards = list(reversed(records))  # which decides a tie
    counts = [record.setting(_ITERATION) for record in records]
    counted = all(count.isdecimal() for count in counts)
    if counted:
        backwards.sort(key=lambda record: int(record.setting(_ITERATION)))

    by_number = {record.number: record for record in backwards}
    orders = []
    for date in _DATES:
        times = {record.number: _time(record, date) for record in records}
        known = {number: time for number, time in times.items() if time}
        if len(known) == len(records):
            numbers = sorted(by_number, key=known.__getitem__)
            orders.append([by_number[number] for number in numbers])
    # 03/02 may be in March or in February. The file's own order tells, forwards or backwards.
    in_the_file = [record.number for record in records]
    for order in orders:
        if [record.number for record in order] in (in_the_file, in_the_file[::-1]):
            return order, "by their times"
    if orders:
        return orders[0], "by their times"
    if counted and len(set(counts)) == len(counts):
        return backwards, "by their iteration numbers"
    return list(reversed(records)), "on the assumption that the file has the newest first"


def _time(record: _Record, date: str) -> datetime | None:
    text = re.sub(r"[.-]", "/", record.setting(_TIME)).replace("T", " ")
    for clock in _CLOCKS:
        try:
            return datetime.strptime(text, f"{date} {clock}")
        except ValueError:
            continue
    return None


def _part(path: Path, record: _Record, separator: str) -> Part:
    names = record.settings[_NAMES]
    lines = [separator.join(f'"{name}"' for name in names), *record.rows]
    numbers = np.array([record.lines[0] - 1, *record.lines])
    table = table_of_lines(path, lines, numbers, separator)
    if len(table) < len(record.rows):
        raise InputError(f"{path}, line {record.lines[0]}: this row of DataValue lacks a number")
    columns = [_declared(column, record) for column in columns_of(names, table.width)]
    return Part(table, columns, f"record {record.number}")


def _declared(column: Column, record: _Record) -> Column:
    """The user names the channels freely, and the settings say what each name is."""
    for key, quantity in _CHANNEL_NAMES.items():
        names = record.settings.get(key, [])
        if column.heading in names:
            channel = str(names.index(column.heading) + 1)
            column = column._replace(quantity=quantity, unit=UNITS[quantity], terminal=(channel,))
    listed_names = record.settings.get(_LISTED_NAMES, [])
    units = dict(zip(listed_names, record.settings.get(_LISTED_UNITS, []), strict=False))
    unit = units.get(column.heading) or column.unit
    (by_unit,) = columns_of([f"({unit})"], 1)
    return column._replace(unit=unit, quantity=column.quantity or by_unit.quantity)


def _shortfall(record: _Record) -> str | None:
    """A sweep may have been aborted, or the file cut short."""
    points = record.setting("dimension1")
    sweeps = record.setting("dimension2") or "1"
    if not (points.isdecimal() and sweeps.isdecimal()):
        return None
    declared = int(points) * int(sweeps)
    if len(record.rows) >= declared:
        return None
    return f"Record {record.number} has only {len(record.rows):,} of its {declared:,} rows."
