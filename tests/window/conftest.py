"""An operator, who works the window as a person would."""

import sys

import pytest
from PyQt5.QtCore import QEvent, QSettings, Qt, QTimer
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QApplication, QFileDialog, QLineEdit
from support import chip_of

from gui import widgets
from gui.dialogs import Question
from gui.views import pulse_preview
from gui.window import Window

ARMING = widgets.ARMING
NEVER = 10**6  # ms


class Operator:
    """Works a window with the mouse and the keyboard, and answers its questions by a click."""

    def __init__(self, qtbot, folder):
        self.qtbot = qtbot
        self.folder = folder
        self.windows = []
        self.questions = []  # that dialogs have put
        self.agrees = True
        self.while_asked = lambda: None
        self.names_file = None  # in a file dialog; by default its suggestion is taken
        self.answers = QTimer()
        self.answers.timeout.connect(self._answer)
        self.answers.start(10)
        self.open()

    def open(self):
        self.window = Window(QSettings(str(self.folder / "window.ini"), QSettings.IniFormat))
        self.windows.append(self.window)
        self.session = self.window.session
        self.chip = self.window.chip
        self.board = self.window.start.board
        self.session.opened.connect(self._listen_to_the_chip)
        if len(self.windows) == 1:  # the screen that Qt makes up is smaller than any real one
            self.window.resize(1340, 690)
        self.window.show()
        self.qtbot.waitExposed(self.window)
        self.window.activateWindow()
        self.until(self.window.isActiveWindow)
        self.board.folder.setText(str(self.folder))
        return self.window

    def _listen_to_the_chip(self):
        """`received` has every pulse that an emulator in this process gets."""
        bench = self.session.bench
        if bench and bench.port.startswith("sim"):
            self.received = chip_of(bench).received

    def dialog(self, kind):
        shown = [w for w in QApplication.topLevelWidgets() if isinstance(w, kind) and w.isVisible()]
        return shown[0] if shown else None

    def _answer(self):
        question = self.dialog(Question)
        if question and question.yes.armed:
            self.questions.append(question.text.text())
            self.while_asked()
            if question.isVisible():
                QTest.mouseClick(question.yes if self.agrees else question.no, Qt.LeftButton)
        chooser = self.dialog(QFileDialog)
        if chooser:
            self.while_asked()
            if self.names_file:
                chooser.findChild(QLineEdit, "fileNameEdit").setText(str(self.names_file))
            chooser.accept()

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=60_000)

    def until_idle(self):
        self.until(lambda: not self.session.busy)

    def click(self, widget, wait=True):
        self.until(lambda: getattr(widget, "armed", True))
        assert widget.isEnabled()
        assert widget.isVisible()
        self.qtbot.mouseClick(widget, Qt.LeftButton)
        if wait:
            self.until_idle()

    def press(self, keys):
        """In whichever widget has the focus."""
        self.until(QApplication.activeWindow)
        QTest.keySequence(QApplication.activeWindow().windowHandle(), keys)

    def type(self, edit, text):
        edit.selectAll()
        self.qtbot.keyClicks(edit, str(text))

    def select(self, cells):
        self.type(self.chip.map.cells, cells)
        self.qtbot.keyClick(self.chip.map.cells, Qt.Key_Return)

    def choose_emulator(self, preset, speed="As fast as possible"):
        self.board.port.setCurrentText("Emulator")
        self.board.preset.setCurrentText(preset)
        self.board.speed.setCurrentText(speed)

    def connect(self, preset, speed="As fast as possible"):
        self.window.go_to(self.board.port)
        self.choose_emulator(preset, speed)
        self.click(self.board.go)

    def connect_to(self, port, path=None):
        self.board.connect_to(port, path)
        self.until(lambda: self.session.ready)

    def run(self, name, wait=True, **values):
        panel = self.chip.measure
        self.window.go_to(panel.choice.search)
        self.type(panel.choice.search, name)
        assert panel.offer.name == name
        for key, value in values.items():
            self.type(panel.form.editors[key], value)
        self.click(panel.go, wait)

    def run_plan(self, text, wait=True):
        self.window.go_to(self.window.plan.text)
        self.window.plan.text.setPlainText(text)
        self.click(self.window.plan.go, wait)

    def close(self):
        self.window.close()
        self.until(lambda: not self.window.isVisible())

    def until_all_is_plotted(self):
        def plotted():
            return sum(trace.count for trace in self.session.traces.cells.values())

        self.until(lambda: plotted() == self.session.file.count)

    def shown(self, name, status="done"):
        view = self.chip.run
        self.until(
            lambda: view.shown and (view.shown.run.name, view.shown.run.status) == (name, status)
        )
        return view.shown


@pytest.fixture
def operator(qtbot, tmp_path, monkeypatch):
    """One who is never too quick for a button that pulses."""
    monkeypatch.setattr(widgets, "ARMING", 0)
    monkeypatch.setattr(pulse_preview, "_TYPING", NEVER)
    switch_interval = sys.getswitchinterval()
    made = Operator(qtbot, tmp_path)
    yield made
    for window in made.windows:
        window.shut_down()
        made.until(lambda window=window: not window.isVisible())
    made.answers.stop()
    # Windows that were left, and their interval, would slow every later test down.
    for window in made.windows:
        for each in *window.viewers, window:
            each.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.DeferredDelete)
    sys.setswitchinterval(switch_interval)


@pytest.fixture
def patient(operator, monkeypatch):
    """The same, who also waits for previews."""
    monkeypatch.setattr(pulse_preview, "_TYPING", 0)
    return operator


@pytest.fixture
def hasty(operator, monkeypatch):
    """The same, at buttons that take their real time to arm."""
    monkeypatch.setattr(widgets, "ARMING", ARMING)
    return operator
