"""The sheets of a Keithley 4200's workbook.

Clarius writes a sheet for each run (Run1, Run2), often the newest first. The older KITE writes
Data, and then Append1, Append2. Both add Calc and Settings, which hold no readings.
"""

import re
from collections.abc import Sequence

_NO_READINGS = re.compile(r"calc|settings", re.IGNORECASE)
_RUN = re.compile(r"data|(?P<series>run|append|cycle)[ _#-]*(?P<number>\d+)", re.IGNORECASE)


def may_hold_readings(sheet: str) -> bool:
    """Whether it is neither of the two that are added."""
    return not _NO_READINGS.fullmatch(sheet.strip())


def in_run_order(sheets: Sequence[str]) -> list[str] | None:
    """The oldest first; None unless they are all runs of one series."""
    numbers = {}
    series = set()
    for sheet in sheets:
        match = _RUN.fullmatch(sheet.strip())
        if not match:
            return None
        numbers[sheet] = int(match["number"] or 0)
        # Data is KITE's first run. Beside Run1, it could be anything.
        series.add((match["series"] or "append").lower())
    if len(series) > 1 and series != {"append", "cycle"}:
        return None
    return sorted(sheets, key=numbers.__getitem__)
