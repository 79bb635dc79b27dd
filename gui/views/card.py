"""All that is known of the current cell, at a glance."""

import math
from functools import partial

from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import QFrame, QMenu, QPushButton

from arcontrol import Cell
from arcontrol.frontend import shown
from gui.layout import Stretched, column, fill, row
from gui.state.chip import Chip
from gui.state.session import Session
from gui.views.history import run_line
from gui.widgets import clipped_label, counted, escaped

_MOST_RUNS = 30  # in its menu; the list under Runs has them all
_JUDGES = ("classify.verdict", "thresholds.behaviour", "volatility.behaviour", "form.outcome")
_MANIFOLD = 10  # a greater rise is easier to read as a factor than in percent
_MARGIN = 5  # pixels


class CellCard(QFrame):
    """Its lines have a fixed height, so that the buttons below it never move."""

    run_chosen = pyqtSignal(int)  # its id

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._shown: object = None  # what the texts were last made from
        self.setProperty("role", "card")
        self.heading = clipped_label(role="heading")
        self.resistance = clipped_label(role="large")
        self.change = clipped_label(role="hint", lines=2)
        self.thresholds = clipped_label()
        self.menu = QMenu(self)
        self.runs = QPushButton("Its runs")
        self.runs.setMenu(self.menu)
        lines = column(
            row(Stretched(self.heading), self.runs),
            row(Stretched(self.resistance), Stretched(self.change)),
            self.thresholds,
        )
        lines.setSpacing(0)
        fill(self, lines, _MARGIN)
        self.menu.aboutToShow.connect(self._list_runs)
        session.selection_changed.connect(self.refresh)
        self.refresh()

    def refresh(self) -> None:
        """Write it again, if the cell or its readings have changed."""
        session = self._session
        cell = session.current
        source = (cell, session.traces.version, session.chip_version)
        if source == self._shown:
            return
        self._shown = source
        self.runs.setEnabled(cell is not None)
        if cell is None:
            self.heading.setText("No cell is selected")
            for line in self.resistance, self.change, self.thresholds:
                line.setText("")
            return
        self.heading.setText(_heading(cell, session.chip))
        self.thresholds.setText(_thresholds(cell, session.chip))
        self._show_readings(cell)

    def _show_readings(self, cell: Cell) -> None:
        session = self._session
        trace = session.traces.cells.get(cell)
        if trace is None or not session.traces_are_of_the_chip:
            self.resistance.setText("–")
            self.change.setText("No reading")
            return
        ohms = float(session.traces.latest[cell.word - 1, cell.bit - 1])
        self.resistance.setText("–" if math.isnan(ohms) else shown(ohms, "Ω"))
        lines = [_change(trace.before_last_run, ohms), f"{counted(trace.pulses, 'pulse')} so far"]
        self.change.setText("\n".join(filter(None, lines)))

    def _list_runs(self) -> None:
        session = self._session
        self.menu.clear()
        runs = []
        if session.current:
            runs = session.runs.of_cell(session.current, session.chip.die)
        for run in runs[:_MOST_RUNS]:
            self.menu.addAction(escaped(run_line(run)), partial(self.run_chosen.emit, run.id))
        if not runs:
            self.menu.addAction("None yet").setEnabled(False)


def _heading(cell: Cell, chip: Chip) -> str:
    name = f"{cell} of die {chip.die}" if chip.die else str(cell)
    if cell in chip.damaged:
        return f"{name}: destroyed"
    for judge in _JUDGES:
        protocol, key = judge.split(".")
        verdict = chip.row(protocol, cell).get(key)
        if verdict:
            return f"{name}: {verdict}"
    return name


def _thresholds(cell: Cell, chip: Chip) -> str:
    found = chip.row("thresholds", cell)
    volts = [found.get("v_threshold_positive"), found.get("v_threshold_negative")]
    said = [shown(each, "V") for each in volts if each is not None]
    parts = [f"Switches from {' and '.join(said)}"] if said else []
    ratio = chip.row("classify", cell).get("on_off_ratio")
    if ratio:
        parts.append(f"on/off {ratio:.3g}")
    return "; ".join(parts)


def _change(before: float, now: float) -> str:
    """From the start of the cell's latest run."""
    if math.isnan(before):
        return ""
    text = f"was {shown(before, 'Ω')}"
    if not (0 < before < math.inf and 0 < now < math.inf):
        return text
    if now > _MANIFOLD * before:
        return f"{text} (× {now / before:,.0f})"
    return f"{text} ({now / before - 1:+.1%})"
