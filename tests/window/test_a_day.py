"""An operator's day, clicked through."""

import os
import shutil
import subprocess
import sys

import h5py
import pytest
from examples import recording
from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QApplication
from support import QUICK, ROOT, chip_of, needs_posix

import arcontrol
from arcontrol.storage.store import exists
from drivers.profile import Profile


def test_connect_form_classify_play_stop_and_reopen(operator, tmp_path):
    window = operator.window
    assert QApplication.platformName() == os.environ["QT_QPA_PLATFORM"]
    operator.connect("tiox-pristine")
    assert window.status.badge.isVisible()
    operator.select("w1-3b1-4")
    operator.run("form", v_max="7,5 V")
    assert "12 cells, at up to 7.5 V for 100 µs" in operator.questions[0]
    operator.run("classify")
    rows = operator.shown("classify").rows
    operator.until(lambda: window.map.colour_by.findText("classify.verdict") > 0)
    window.map.menu.aboutToShow.emit()
    next(
        action for action in window.map.menu.actions() if action.text().startswith("All switching")
    ).trigger()
    assert (
        operator.session.selection
        == [(r["word"], r["bit"]) for r in rows if r["verdict"] == "switching"]
        != []
    )

    window.views.setCurrentWidget(window.run)
    operator.run("detect", wait=False, **recording(tmp_path, 60))
    operator.until(
        lambda: operator.shown("detect", "running").figure and len(window.run.figure.plots) >= 3
    )
    operator.qtbot.keyClick(window.map.grid, Qt.Key_Escape)
    operator.until(lambda: not operator.session.busy)
    path = operator.session.file.path
    window.close()
    operator.until(lambda: not window.isVisible())
    assert h5py.is_hdf5(path)

    window = operator.open()
    window.open_file(path)
    operator.until(lambda: window.history.tree.topLevelItemCount() == 3)
    assert window.history.tree.topLevelItem(0).text(3) == "interrupted"
    window.history.tree.setCurrentItem(window.history.tree.topLevelItem(1))
    assert operator.shown("classify").rows == rows
    operator.until(
        lambda: (
            sum(t.count for t in operator.session.traces.cells.values())
            == operator.session.file.count
        )
    )
    assert window.status.badge.isVisible()
    assert not window.manual.positive.isEnabled()


@pytest.mark.skipif(not (shutil.which("xvfb-run") or os.environ.get("CI")), reason="needs Xvfb")
def test_the_same_in_a_real_window():
    test = f"{__file__}::test_connect_form_classify_play_stop_and_reopen"
    command = [
        "xvfb-run",
        "-a",
        "-s",
        "-screen 0 1366x768x24",
        sys.executable,
        "-m",
        "pytest",
        "-q",
        test,
    ]
    environment = os.environ | {"ARCONTROL_TEST_PLATFORM": "xcb"}
    result = subprocess.run(
        command, env=environment, cwd=ROOT, capture_output=True, text=True, check=False
    )
    assert "1 passed" in result.stdout, result.stdout + result.stderr


def test_pause_resume_and_closing_mid_run(operator):
    window, session = operator.window, operator.session
    operator.connect("resistors", "Real time")
    chip = chip_of(session.bench)
    operator.run("pulse", wait=False, amplitude=1, count=10**6)
    operator.until(lambda: len(chip.received) > 10 and window.map.grid.active == ((1, 1),))
    operator.click(window.status.pause, wait=False)
    paused_at = len(chip.received)
    operator.qtbot.wait(300)
    assert len(chip.received) <= paused_at + 1  # the job in flight
    operator.click(window.status.pause, wait=False)
    operator.until(lambda: len(chip.received) > paused_at + 10)
    operator.agrees = False
    window.close()
    assert (window.isVisible(), session.control.stopping) == (True, False)
    operator.agrees = True
    window.close()
    operator.until(lambda: not window.isVisible())
    with h5py.File(session.file.path) as file:
        assert len(file["readings/time"]) == len(chip.received)


def test_a_pulse_to_many_cells_asks_first(operator):
    operator.connect("resistors")
    chip, manual = chip_of(operator.session.bench), operator.window.manual
    operator.type(manual.form.editors["amplitude"], "1,5")
    operator.click(manual.negative)
    operator.click(manual.read_all)
    assert (operator.questions, [p[1:] for p in chip.received]) == ([], [(1, 1, -1.5, 1e-4)])
    operator.select("w2b1-5")
    operator.agrees = False
    operator.click(manual.positive)
    assert "5 cells, at up to 1.5 V" in operator.questions[0]
    assert len(chip.received) == 1
    operator.until(lambda: operator.session.traces.latest[31, 31] == 32320)


@needs_posix
def test_a_lost_board_shows_a_banner_and_loses_nothing(operator, spawn, tmp_path):
    emulator, window = spawn("sim", "--preset", "resistors", "--fast"), operator.window
    port = emulator.stdout.readline().strip()
    operator.session.connect_to(port, tmp_path / "x.h5", Profile.load(QUICK))
    operator.until(lambda: operator.session.ready)
    operator.click(window.manual.read)
    emulator.kill()
    operator.until(window.status.reconnect.isVisible)
    assert "The board is lost" in window.status.text.text()
    assert not window.manual.read.isEnabled()
    spawn(
        "sim", "--preset", "resistors", "--fast", "--tcp", port.rpartition(":")[2]
    ).stdout.readline()
    operator.click(window.status.reconnect)
    operator.click(window.manual.read)
    assert not window.status.banner.isVisible()
    assert arcontrol.open_file(tmp_path / "x.h5").readings()["resistance"].tolist() == [1010, 1010]


def test_it_follows_a_file_that_a_script_is_writing(operator, spawn, tmp_path):
    script = spawn(
        "measure", "endurance", "--port", "sim://resistors?speed=1", "--cells", "all", "-o", "x.h5"
    )
    operator.until(lambda: exists(tmp_path / "x.h5"))
    operator.window.open_file(tmp_path / "x.h5")
    seen = len(operator.shown("endurance", "running").rows)
    operator.until(lambda: len(operator.window.run.shown.rows) > seen + 1)
    script.terminate()
    script.wait()
    operator.shown("endurance", "interrupted")
    operator.until(
        lambda: (
            sum(t.count for t in operator.session.traces.cells.values())
            == operator.session.file.count
        )
    )


def test_a_wafer_plan_asks_for_each_die(operator):
    operator.window.connect_panel.connect_to("sim://resistors?wafer.no_contact=0")
    operator.until(lambda: operator.session.ready)
    window, dies = (
        operator.window,
        ", ".join(f'{{ name = "D{n}", x = {n}, y = 0 }}' for n in range(3)),
    )
    text = f'cells = "w1b1-2"\nwafer = {{ move_on_emulator = true, dies = [{dies}] }}\n[[step]]\nprotocol = "read"'
    window.plan.text.setPlainText(text)
    operator.click(window.plan.go, wait=False)
    for die, answer in (
        ("D0", window.status.go_on),
        ("D1", window.status.skip),
        ("D2", window.status.go_on),
    ):
        operator.until(lambda die=die: f"probes on die {die}" in window.status.text.text())
        operator.click(answer, wait=False)
    operator.until(lambda: not operator.session.busy)
    assert [run.die for run in operator.session.file.named("read")] == ["D0", "D2"]
    operator.until(lambda: operator.session.die == "D2" and len(operator.session.traces.cells) == 2)
