"""A workbook (.xlsx, .xls, .xlsb or .ods): a single sheet of readings, or the runs of Clarius."""

import re
import zipfile
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

import numpy as np

from arcontrol.exchange import clarius
from arcontrol.exchange.columns import Part, measurements_of, names_a_measurement
from arcontrol.exchange.columns.joining import listed
from arcontrol.exchange.importer import ForeignFile, Measurements
from arcontrol.exchange.plain_table import part_of
from drivers.base.errors import InputError
from protocols.inputs.table.numerals import has_number
from protocols.inputs.table.reader import table_of_lines
from protocols.inputs.text import LARGEST_TEXT

_ZIP_MARK = b"PK\x03\x04"  # .xlsx, .xlsb and .ods
_OLE_MARK = b"\xd0\xcf\x11\xe0"  # .xls
_NOT_IN_A_FIELD = re.compile(r'[\t\r\n"]')

Sheet = dict[int, str]  # the rows that hold something, by their numbers, with tabs between cells


def recognises(file: ForeignFile) -> bool:
    """By its first bytes, since instruments also give the name .xls to text."""
    return file.starts_with(_ZIP_MARK, _OLE_MARK)


def read(file: ForeignFile) -> Measurements:
    """The sheets that were asked for, or else the only one with readings, or else all the runs."""
    sheets, hidden = _load(file.path)
    if file.choices.sheets:
        names = [_asked_for(file.path, sheets, name) for name in file.choices.sheets]
        parts = [_part(file.path, name, sheets[name]) for name in dict.fromkeys(names)]
    else:
        parts = _with_readings(file.path, sheets, hidden)
    taken = [part.table.sheet for part in parts]
    others = [name for name in sheets if name not in taken]
    remarks = []
    if others:
        remarks.append(f"Sheets left out: {listed(others)}.")
    return measurements_of(parts, file.choices, "a workbook", remarks)


def _asked_for(path: Path, sheets: dict[str, Sheet], wanted: str) -> str:
    for name in sheets:
        if name.strip().lower() == wanted.strip().lower():
            return name
    raise InputError(f"{path} has no sheet '{wanted}'; it has {', '.join(sheets)}")


def _with_readings(path: Path, sheets: dict[str, Sheet], hidden: set[str]) -> list[Part]:
    names = [name for name, rows in sheets.items() if _has_numbers(rows)]
    names = [name for name in names if clarius.may_hold_readings(name)] or names
    if not names:
        raise InputError(f"{path} has no sheet with rows of numbers")
    parts = {name: _part_if_a_table(path, name, sheets[name]) for name in names}
    named = [name for name, part in parts.items() if part and names_a_measurement(part.columns)]
    # A run is never passed over, even if it is faulty.
    runs = [name for name in names if clarius.in_run_order([name])]
    likely = [name for name in names if name in named or name in runs] or names
    likely = [name for name in likely if name not in hidden or name in runs] or likely
    ordered = likely if len(likely) == 1 else clarius.in_run_order(likely)
    if ordered is None:
        raise InputError(
            f"{path}: the readings could be in any of the sheets {', '.join(likely)}; choose one, "
            f'as in --sheet "{likely[0]}", or repeat that flag to join runs of one cell'
        )
    return [parts[name] or _part(path, name, sheets[name]) for name in ordered]


def _has_numbers(rows: Sheet) -> bool:
    return any(has_number(row.split("\t")) for row in rows.values())


def _part_if_a_table(path: Path, name: str, rows: Sheet) -> Part | None:
    """A sheet of notes need not be one."""
    try:
        return _part(path, name, rows)
    except InputError:
        return None


def _part(path: Path, name: str, rows: Sheet) -> Part:
    lines = list(rows.values())
    table = table_of_lines(path, lines, np.array(list(rows)), "\t", least_columns=2, sheet=name)
    return part_of(table, f"sheet {name}")


def _load(path: Path) -> tuple[dict[str, Sheet], set[str]]:
    """Its sheets, and the names of the hidden ones."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    sheets = {}
    hidden = set()
    try:
        _check_size(path)
        with path.open("rb") as raw:  # so that its content tells the format, and not its name
            book = CalamineWorkbook.from_filelike(raw)
        for about in book.sheets_metadata:
            if about.visible != SheetVisibleEnum.Visible:
                hidden.add(about.name)
            if about.typ == SheetTypeEnum.WorkSheet:
                sheet = book.get_sheet_by_name(about.name)
                top, _ = sheet.start or (0, 0)
                rows = enumerate(map(_line, sheet.to_python()), top + 1)
                sheets[about.name] = {number: row for number, row in rows if row.strip()}
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise _no_workbook(path, error) from None
    except BaseException as error:
        # A damaged file can make the library panic, and that error's class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        raise _no_workbook(path, error) from None
    return sheets, hidden


def _no_workbook(path: Path, error: BaseException) -> InputError:
    cause = str(error).partition("\n")[0]
    return InputError(f"{path} is no workbook that can be read ({cause}); save it again, or as CSV")


def _check_size(path: Path) -> None:
    size = path.stat().st_size
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    if size > LARGEST_TEXT:
        raise InputError(f"{path} is larger than the limit of {LARGEST_TEXT // 2**20} MB, unpacked")


def _line(cells: Sequence[object]) -> str:
    return "\t".join(map(_field, cells))


def _field(cell: object) -> str:
    if isinstance(cell, timedelta):
        return f"{cell.total_seconds()} s"
    if isinstance(cell, float):  # "3.0" would contradict texts with decimal commas
        return str(cell).removesuffix(".0")
    return _NOT_IN_A_FIELD.sub(" ", str(cell))
