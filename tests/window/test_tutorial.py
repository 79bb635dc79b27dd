"""The first tutorial, click by click. With PICTURES set to a folder, it saves its pictures."""

import os
import re
from pathlib import Path

from PyQt5.QtCore import Qt
from PyQt5.QtGui import QDesktopServices
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QAbstractButton, QAction
from support import ROOT

TUTORIAL = ROOT / "docs" / "tutorials" / "window.md"


def test_the_tutorial_can_be_followed(patient, monkeypatch):
    operator = patient
    window, chip = operator.window, operator.chip
    labels = set()

    def look(picture=""):
        for widget in *window.findChildren(QAbstractButton), *window.findChildren(QAction):
            labels.add(widget.text().replace("&", "").partition("\t")[0])
        if picture and "PICTURES" in os.environ:
            QTest.qWait(1500)
            window.grab().save(str(Path(os.environ["PICTURES"], f"{picture}.png")))

    folder = operator.board.folder.text()
    operator.board.folder.setText("Documents/arcontrol")
    look("window-start")
    operator.board.folder.setText(folder)
    operator.click(window.start.trial)
    operator.until(lambda: operator.session.ready)
    look()
    operator.click(chip.measure.go)
    operator.shown("thresholds")
    operator.until(lambda: "thresholds" in operator.session.chip.results)
    look("window-screened")

    chip.map.menu.aboutToShow.emit()
    look()
    operator.press("Ctrl+B")
    operator.type(chip.measure.choice.search, "loops")
    look()
    operator.click(chip.measure.go)
    assert len(operator.shown("iv").rows) == 5
    look()
    (dismiss,) = [b for b in window.findChildren(QAbstractButton) if b.text() == "Dismiss"]
    operator.click(dismiss)
    look("window")
    assert len(operator.questions) == 2

    grid = chip.map.grid
    QTest.mouseClick(grid, Qt.LeftButton, pos=grid.centre_of(operator.session.selection[0]))
    operator.click(chip.manual.read)
    operator.type(chip.manual.fields["amplitude"], "3.5")
    operator.click(chip.manual.positive)
    operator.click(chip.manual.negative)
    before, after, back = operator.session.file.readings()["resistance"][-3:]
    assert 1.02 * after < min(before, back)

    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", opened.append)
    operator.shown("pulse")
    operator.press("Ctrl+R")
    operator.until(lambda: opened)
    assert "What this chip is" in Path(opened[0].toLocalFile()).read_text(encoding="utf-8")
    assert set(re.findall(r"\*\*(.*?)\*\*", TUTORIAL.read_text(encoding="utf-8"))) <= labels
