"""An operator, who works the window as a person would."""

import pytest
from PyQt5.QtCore import QSettings, Qt
from PyQt5.QtWidgets import QMessageBox

from gui.window import Window


class Operator:
    """Works a window with the mouse and the keyboard."""

    def __init__(self, qtbot, folder):
        self.qtbot = qtbot
        self.folder = folder
        self.windows = []
        self.questions = []  # that dialogs have put
        self.agrees = True
        self.while_asked = lambda: None
        self.open()

    def open(self):
        self.window = Window(QSettings(str(self.folder / "window.ini"), QSettings.IniFormat))
        self.windows.append(self.window)
        self.session = self.window.session
        self.window.show()
        self.qtbot.waitExposed(self.window)
        self.window.activateWindow()
        self.window.connect_panel.folder.setText(str(self.folder))
        return self.window

    def answer(self, box):
        self.questions.append(box.text())
        self.while_asked()
        for button in box.buttons():
            accepts = box.buttonRole(button) == QMessageBox.AcceptRole
            if accepts == self.agrees:
                button.click()

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=60_000)

    def click(self, widget, wait=True):
        assert widget.isEnabled()
        self.qtbot.mouseClick(widget, Qt.LeftButton)
        if wait:
            self.until(lambda: not self.session.busy)

    def type(self, edit, text):
        edit.selectAll()
        self.qtbot.keyClicks(edit, str(text))

    def select(self, cells):
        self.type(self.window.map.cells, cells)
        self.qtbot.keyClick(self.window.map.cells, Qt.Key_Return)

    def connect(self, preset, speed="As fast as possible"):
        panel = self.window.connect_panel
        panel.port.setCurrentText("Emulator")
        panel.preset.setCurrentText(preset)
        panel.speed.setCurrentText(speed)
        self.click(panel.go)

    def run(self, protocol, wait=True, **values):
        panel = self.window.protocol
        panel.choice.setCurrentText(protocol)
        for name, value in values.items():
            self.type(panel.form.editors[name], value)
        self.click(panel.go, wait)

    def until_all_is_plotted(self):
        def plotted():
            return sum(trace.count for trace in self.session.traces.cells.values())

        self.until(lambda: plotted() == self.session.file.count)

    def shown(self, name, status="done"):
        view = self.window.run
        self.until(
            lambda: view.shown and (view.shown.run.name, view.shown.run.status) == (name, status)
        )
        return view.shown


@pytest.fixture
def operator(qtbot, tmp_path, monkeypatch):
    made = Operator(qtbot, tmp_path)
    monkeypatch.setattr(QMessageBox, "exec", lambda box: made.answer(box))
    yield made
    for window in made.windows:
        window.shut_down()
        made.until(lambda window=window: not window.isVisible())
