"""What leaves the window as a file or by the clipboard. Each is made off the window's thread."""

import io
from pathlib import Path
from typing import NamedTuple

from PyQt5.QtCore import QLocale

from arcontrol import DataFile
from arcontrol.frontend import (
    flat_rows,
    report_page,
    save_bytes,
    save_figure,
    write_points,
    write_rows,
)
from gui.kinds import Registry
from gui.state.follower import Shown

_FOR_A_SPREADSHEET = "utf-8-sig"  # the mark tells it the encoding


class Export(NamedTuple):
    """One kind of file that a run can be saved as."""

    title: str
    ending: str  # of the name that is suggested


POINTS = Export("The curves' points as CSV", "-points.csv")
RESULTS = Export("The results as CSV", "-results.csv")
PNG = Export("The figure as PNG", ".png")
SVG = Export("The figure as SVG", ".svg")
EXPORTS = (POINTS, RESULTS, PNG, SVG)


def points_text(shown: Shown, separator: str = "") -> str:
    """With the decimal mark of this computer's spreadsheets, and by default their separator."""
    decimal = "," if QLocale().decimalPoint() == "," else "."
    usual_separator = ";" if decimal == "," else ","
    text = io.StringIO()
    write_points(shown.figure, text, shown.emulated, separator or usual_separator, decimal)
    return text.getvalue()


def write_export(file: DataFile, shown: Shown, export: Export, path: Path) -> None:
    """It is made whole in memory first, so that a failure leaves no half of a file."""
    if export == POINTS:
        data = points_text(shown).encode(_FOR_A_SPREADSHEET)
    elif export == RESULTS:
        text = io.StringIO()
        write_rows(flat_rows(file, [shown.run]), text)
        data = text.getvalue().encode(_FOR_A_SPREADSHEET)
    else:
        picture = io.BytesIO()
        save_figure(shown.figure, picture, export.ending.removeprefix("."), shown.title)
        data = picture.getvalue()
    save_bytes(path, data)


def write_report(file: DataFile, registry: Registry, path: Path) -> None:
    """As `arcontrol report` does."""
    save_bytes(path, report_page(file, registry).encode("utf-8"))
