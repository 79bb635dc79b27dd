import subprocess
import sys
import time
import tomllib

import numpy as np
import pytest
from examples import EXAMPLES, example
from PyQt5.QtCore import QEvent, Qt, QTimer
from PyQt5.QtGui import QMouseEvent
from support import write

from arcontrol import Cell
from arcontrol.plans.documents import load_profile
from drivers.arc_one.link import SerialLink
from drivers.arc_one.open_job import OpenJob
from drivers.profile import Profile
from gui import preflight
from gui.errors import ErrorReporter
from gui.state.traces import RESISTANCE, Traces
from protocols.core.readings import READING


def test_selecting_on_the_map(operator, qtbot):
    grid, text = operator.window.map.grid, operator.window.map.cells.text
    qtbot.mousePress(grid, Qt.LeftButton, pos=grid.centre_of(Cell(2, 3)))
    grid.mouseMoveEvent(
        QMouseEvent(
            QEvent.MouseMove, grid.centre_of(Cell(3, 5)), Qt.NoButton, Qt.LeftButton, Qt.NoModifier
        )
    )
    qtbot.mouseRelease(grid, Qt.LeftButton)
    assert (text(), operator.window.map.readout.text().split()[0]) == ("w2-3b3-5", "w3b5")
    for cell in Cell(2, 3), Cell(9, 9):
        qtbot.mouseClick(grid, Qt.LeftButton, Qt.ControlModifier, grid.centre_of(cell))
    assert text() == "w2b4-5,w3b3-5,w9b9"
    qtbot.keyClick(grid, Qt.Key_Down)
    qtbot.keyClick(grid, Qt.Key_Right, Qt.ShiftModifier)
    assert text() == "w10b9-10"
    qtbot.keyClick(grid, Qt.Key_A, Qt.ControlModifier)
    assert len(operator.session.selection) == 1024
    operator.select("w40b1")
    assert ("off the 32" in operator.window.status.text.text(), operator.session.selection) == (
        True,
        [],
    )


def test_errors_stand_beside_their_fields_and_presets_are_kept(operator, monkeypatch):
    operator.type(operator.window.connect_panel.form.editors["limits"].editors["voltage"], "9")
    operator.connect("resistors")
    panel = operator.window.protocol
    for text, message in (
        ("8 s", "wrong unit"),
        ("1,000", "ambiguous"),
        ("10", "above the limit of 9 V"),
    ):
        operator.type(panel.form.editors["v_max"], text)
        assert message in panel.form.errors["v_max"].text()
        assert not panel.go.isEnabled()
    operator.type(panel.form.editors["v_max"], "6,5")
    monkeypatch.setattr("PyQt5.QtWidgets.QInputDialog.getText", lambda *_: ("gentle", True))
    panel._save()
    panel = operator.open().protocol
    panel.presets.setCurrentText("gentle")
    panel.presets.activated.emit(1)
    assert panel.form.settings().v_max == 6.5


def test_a_bench_profile_is_saved_for_the_command_line(operator, monkeypatch, tmp_path):
    panel = operator.window.connect_panel
    monkeypatch.setattr("gui.panels.connect.choose_file", lambda *_: tmp_path / "bench.toml")
    operator.type(panel.form.editors["words"], "8")
    operator.type(panel.form.editors["limits"].editors["width"], "1 ms")
    panel._save()
    panel.form.set_values({})
    panel._load()
    assert (
        panel.form.settings()
        == load_profile(tmp_path / "bench.toml")
        == Profile.load({"words": 8, "limits": {"width": 1e-3}})
    )


def test_a_plan_is_edited_saved_and_run(operator, monkeypatch, tmp_path, cli):
    path = write(
        tmp_path / "plan.toml",
        '# Kept\ncells = "w1b1-2"\n\n[[step]]\nprotocol = "classify"  # too\n',
    )
    monkeypatch.setattr("gui.panels.plan.choose_file", lambda *_: path)
    operator.connect("tiox-crossbar")
    panel = operator.window.plan
    operator.click(panel.load)
    for name in "pulse", "read":
        next(action for action in panel.add.menu().actions() if action.text() == name).trigger()
    operator.click(panel.up)
    operator.click(panel.up)
    panel.steps.setCurrentRow(2)
    operator.type(panel.editor.form.editors["amplitude"], "0,5 V")
    panel.editor.where.setEditText("classify.verdict = switching")
    operator.click(panel.go)
    assert "step 3 (pulse): where" in operator.window.status.text.text()
    panel.editor.where.setCurrentIndex(1)
    operator.click(panel.save)
    assert tomllib.loads(path.read_text())["step"] == [
        {"protocol": "read"},
        {"protocol": "classify"},
        {"protocol": "pulse", "amplitude": "0,5 V", "where": {"classify.verdict": "switching"}},
    ]
    assert path.read_text().count("#") == 2
    operator.click(panel.go)
    assert [run.name for run in operator.session.file.runs] == ["read", "classify", "pulse"]
    assert cli("run", path, "--port", "sim", "-o", "x.h5")[0] == 0


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_protocol_runs_from_its_form_and_draws_its_figure(operator, tmp_path, name):
    port, cells, parameters = example(name, tmp_path)
    window = operator.window
    window.connect_panel.connect_to(port)
    operator.until(lambda: operator.session.ready)
    window.views.setCurrentWidget(window.run)
    operator.select(cells)
    window.protocol.choice.setCurrentText(name)
    window.protocol.form.set_values(parameters)
    operator.click(window.protocol.go)
    figure = operator.shown(name).figure
    operator.until(
        lambda: (
            len(window.run.figure.plots) == len(figure)
            and all(p.items for p in window.run.figure.plots)
        )
    )
    assert window.minimumSizeHint().width() <= 1366
    assert window.minimumSizeHint().height() <= 700  # beside a title bar and a task bar


def test_results_sort_by_value_and_export(operator, monkeypatch, tmp_path):
    operator.connect("resistors")
    operator.select("w9-10b1")
    operator.click(operator.window.manual.read)
    operator.shown("read")
    view = operator.window.run
    view.table.sortByColumn(view.results.names.index("resistance"), Qt.DescendingOrder)
    assert view.results.data(view.results.index(0, 3)) == "10.01 kΩ"
    monkeypatch.setattr("gui.views.run.choose_file", lambda *arguments: arguments[-1])
    for kind, mark in ("csv", b"9010.0,True"), ("png", b"\x89PNG"), ("svg", b"emulated"):
        operator.click(view.exports[kind])
        operator.until(lambda: not operator.session.watcher.worker.pending)
        assert mark in next(tmp_path.glob(f"*.{kind}")).read_bytes()


def test_the_live_plot_shows_each_quantity(operator):
    operator.connect("resistors")
    operator.select("w1-2b1")
    operator.run("pulse", amplitude=1, count=3)
    live = operator.window.live
    operator.until(lambda: len(live.curves[1].getData()[1]) == 6)
    live.log.setChecked(False)
    for quantity, value in ("Resistance", 2010), ("Conductance", 1 / 2010), ("Current", 0.5 / 2010):
        live.quantity.setCurrentText(quantity)
        live.refresh()
        assert live.curves[1].getData()[1] == pytest.approx(value)


def test_an_outlier_survives_in_bounded_memory():
    traces, records = Traces(), np.ones(100_001, READING)
    records["uncertain"], records["resistance"] = False, 1000
    for n in range(15):
        records["resistance"][777], records["time"] = (
            5 if n == 1 else 1000,
            n * len(records) + np.arange(len(records)),
        )
        traces.add(records)
    trace = traces.cells[1, 1]
    numbers, low, high = trace.envelope(0, trace.count, 800)
    assert (len(numbers) <= 801, high[RESISTANCE].max(), np.sum(low[RESISTANCE] == 5)) == (
        True,
        1000,
        1,
    )
    assert numbers[low[RESISTANCE].argmin()] == pytest.approx(100_778, abs=trace.count / 800)
    assert [trace.position(time) for time in (1000, 1_500_000)] == [768, 1_500_000]
    assert trace._recent.size <= 500_000


def test_the_layout_is_remembered(operator):
    operator.window.resize(780, 560)
    operator.window.splitter.setSizes([300, 200, 250])
    size = operator.window.size()
    operator.window.close()
    assert operator.open().height() == size.height() != 690


@pytest.mark.qt_no_exception_capture
def test_an_unexpected_error_becomes_a_dialog_and_a_log_entry(
    operator, monkeypatch, tmp_path, caplog
):
    reporter = ErrorReporter(tmp_path / "window.log")
    monkeypatch.setattr(sys, "excepthook", reporter.report)
    QTimer.singleShot(0, lambda: 1 / 0)
    operator.session.worker.submit(lambda: {}["on the worker"])
    operator.until(
        lambda: (
            reporter.dialog
            and "ZeroDivisionError" in caplog.text
            and "on the worker" in caplog.text
        )
    )
    assert reporter.dialog.isVisible()
    reporter.dialog.close()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lacks libraries")
def test_a_missing_library_is_named_by_its_package(monkeypatch):
    output = "\tlibxcb-xinerama.so.0 => not found\n\tlibxkbcommon-x11.so.0 => not found\n\tlibGL.so.1 => not found\n"
    monkeypatch.setattr(
        subprocess, "run", lambda *_, **__: subprocess.CompletedProcess([], 0, output)
    )
    assert (
        "apt install libgl1 libxcb-xinerama0 libxkbcommon-x11-0" in preflight.why_qt_cannot_start()
    )


def test_a_vendors_log_opens_as_runs(operator, tmp_path):
    rows = [
        f"2,3,{1000 + n},{(-1) ** n},0.0001,EN_{'sie'[(n > 0) + (n == 9)]},R2,0.5"
        for n in range(10)
    ]
    header = "Wordline,Bitline,Resistance,Amplitude (V),Pulse width (s),Tag,ReadTag,ReadVoltage"
    operator.window.open_file(
        write(tmp_path / "log.csv", "\n".join(["Chip", "Monday", header, *rows]))
    )
    assert operator.shown("endurance").rows[0]["cycles_done"] == 5
    operator.until(lambda: operator.session.traces.latest[1, 2] == 1009)


def test_a_run_shows_even_if_its_commit_left_the_stamp_as_it_was(operator, monkeypatch):
    stamp = [(0, 0), (time.time_ns() + 60 * 10**9, 1)]
    monkeypatch.setattr("gui.state.watcher._stamp", lambda _: stamp)
    operator.connect("resistors")
    operator.until(lambda: getattr(operator.session.watcher, "_seen", None))
    operator.click(operator.window.manual.read)
    assert len(operator.shown("read").rows) == 1


def test_a_board_that_needs_its_reset_button_is_connected_only_once_that_is_confirmed(
    operator, serve
):
    port = serve("--preset", "resistors", "--fast")
    link = SerialLink(port)
    link.note(OpenJob("40", endable=False))
    link.close(clean=False)
    for operator.agrees in False, True:
        operator.questions.clear()
        operator.window.connect_panel.connect_to(port)
        operator.until(lambda: operator.questions and not operator.session.busy)
        assert "reset button" in operator.questions[0]
        assert bool(operator.session.bench) == operator.agrees
