"""The map's results, the figure and the table, and the list of runs."""

import numpy as np
import pytest
from arc_two_files import Store
from PyQt5.QtCore import QLocale, QPoint, QPointF, Qt
from PyQt5.QtGui import QColor, QWheelEvent
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QApplication

from arcontrol import Cell
from gui.state import exports
from gui.state.follower import Shown


def click_on_run(history, line, keys=Qt.NoModifier):
    place = history.tree.visualItemRect(history.tree.topLevelItem(line)).center()
    QTest.mouseClick(history.tree.viewport(), Qt.LeftButton, keys, place)


def test_the_map_keeps_each_cells_latest_result_from_any_run(operator):
    operator.connect("tiox-crossbar")
    session = operator.session
    operator.select("w1b1-8")
    operator.run("classify")
    operator.select("w1b7-10")
    operator.run("classify")
    operator.select("w1b1")
    operator.run("read")
    operator.shown("read")
    first, second = (run.rows for run in session.file.named("classify"))
    latest = {Cell(row["word"], row["bit"]): row["verdict"] for row in first + second}
    assert len(latest) == 10
    operator.until(lambda: session.chip.column("classify.verdict") == latest)
    operator.chip.map.refresh()
    colouring = operator.chip.map.grid.colouring
    for cell, verdict in latest.items():
        assert QColor(*colouring.rgb[0, cell.bit - 1].tolist()).name() == colouring.legend[verdict]


def test_a_selection_leaves_the_colours_in_sight(operator):
    operator.connect("resistors")
    operator.click(operator.chip.manual.read_all)
    grid = operator.chip.map.grid
    operator.until(lambda: np.isfinite(operator.session.traces.latest[31, 31]))
    operator.chip.map.refresh()
    chequered = [cell for cell in operator.session.profile.cells if sum(cell) % 2]
    operator.session.select(chequered)
    picture = grid.grab().toImage()
    for cell in chequered:
        own = grid.colouring.rgb[cell.word - 1, cell.bit - 1].tolist()
        assert picture.pixelColor(grid.centre_of(cell)) == QColor(*own)


def test_the_map_zooms_and_follows_the_arrow_keys(operator):
    operator.connect("resistors")
    grid = operator.chip.map.grid

    def pitch():
        return grid.centre_of(Cell(1, 32)).x() - grid.centre_of(Cell(1, 1)).x()

    whole = pitch()
    place = grid.centre_of(Cell(20, 20))
    turn = QWheelEvent(
        place, place, QPoint(), QPoint(0, 480), Qt.NoButton, Qt.NoModifier, Qt.NoScrollPhase, False
    )
    QApplication.sendEvent(grid, turn)
    assert pitch() > 3 * whole
    QTest.mouseClick(grid, Qt.LeftButton, pos=place)
    assert operator.session.selection == [Cell(20, 20)]
    for _ in range(19):
        QTest.keyClick(grid, Qt.Key_Left)
    assert grid.rect().contains(grid.centre_of(Cell(20, 1)))
    operator.press("Ctrl+0")
    assert pitch() == whole
    operator.window.resize(1900, 1000)
    operator.until(lambda: pitch() > 1.5 * whole)


def test_a_wafers_dies_lead_to_their_own_maps(operator):
    operator.connect_to("sim://tiox-crossbar?wafer.no_contact=0")
    session = operator.session
    dies = ", ".join(f'{{ name = "D{n}", x = {n}, y = 0 }}' for n in range(2))
    operator.run_plan(
        f'cells = "w1b1-3"\nwafer = {{ dies = [{dies}] }}\n[[step]]\nprotocol = "read"'
    )
    wafer = operator.chip.map.wafer
    operator.until(
        lambda: len(session.chip.column("read.resistance")) == 3 and session.chip.die == "D1"
    )
    for die, square in wafer.squares().items():
        QTest.mouseClick(wafer, Qt.LeftButton, pos=square.center().toPoint())
        operator.until(lambda die=die: session.chip.die == die.name)
        (run,) = [run for run in session.file.named("read") if run.die == die.name]
        shown = list(session.chip.column("read.resistance").values())
        assert shown == [row["resistance"] for row in run.rows]
    QTest.keyClick(wafer, Qt.Key_Left)
    operator.until(lambda: session.chip.die == "D0")
    operator.click(operator.chip.manual.positive)
    assert "the probes have moved on" in operator.questions[-1]


def test_choosing_a_row_shows_its_curve_and_the_cursor_its_values(operator):
    operator.connect("resistors")
    operator.select("w1-3b1")
    operator.run("iv", v_positive=1, v_negative=-1)
    view = operator.chip.run
    operator.until(lambda: len(operator.shown("iv").figure[0].series) == 3)
    operator.until(view.figure.isVisible)
    assert view.table.isVisible()
    assert view.summary.text().startswith("3 cells")
    place = view.table.visualRect(view.results.index(1, 0)).center()
    QTest.mouseClick(view.table.viewport(), Qt.LeftButton, pos=place)
    operator.until(
        lambda: view.figure.legend.text().count("w") == 1 and view.figure.plots[-1].items
    )
    assert "w2b1" in view.figure.legend.text()

    def at_half_a_volt():
        box = view.figure.plots[0].vb
        near = box.mapViewToScene(QPointF(0.5, 0.5 / 2010)) + QPointF(1, 1)
        view.figure.scene().sigMouseMoved.emit(near)
        return view.cursor_on_plots.readout.text().split("     ")

    operator.qtbot.wait(200)
    assert at_half_a_volt() == ["w2b1", "Voltage 0.5 V", "Current 248.8 µA"]


def test_runs_are_overlaid_and_one_is_run_again(operator):
    operator.connect("resistors")
    operator.select("w1b1-2")
    operator.click(operator.chip.manual.read)
    operator.run("iv", v_positive=0.8, v_negative=-0.8)
    operator.run("iv", v_positive=1.1, v_negative=-1.1)
    operator.press("Ctrl+H")
    history = operator.chip.history
    view = operator.chip.run
    operator.until(lambda: history.tree.topLevelItemCount() == 3)
    click_on_run(history, 1)
    for line in 0, 2:
        click_on_run(history, line, Qt.ControlModifier)
    operator.until(lambda: view.shown.left_out == (1,))
    curves = {series.label: max(series.x) for series in view.shown.figure[0].series}
    assert curves == pytest.approx(
        {"run 2: w1b1": 0.8, "run 2: w1b2": 0.8, "run 3: w1b1": 1.1, "run 3: w1b2": 1.1}
    )
    assert "Not drawn, since it has other plots: run 1" in view.summary.text()

    operator.select("w9b9")
    operator.click(history.again)
    assert "the cells of run 2" in operator.questions[-1]
    _, earlier, _, again = operator.session.file.runs
    assert (again.parameters, again.cells) == (earlier.parameters, earlier.cells)
    operator.until(lambda: view.shown.run.id == 4)
    operator.click(history.use)
    assert operator.chip.measure.form.settings().v_positive == 0.8


def test_results_sort_by_value_and_export(operator, tmp_path):
    operator.connect("resistors")
    operator.select("w9-10b1")
    operator.click(operator.chip.manual.read)
    operator.shown("read")
    view = operator.chip.run
    view.table.sortByColumn(view.results.names.index("resistance"), Qt.DescendingOrder)
    assert view.results.data(view.results.index(0, 3)) == "10.01 kΩ"
    marks = {exports.RESULTS: b"9010.0,True", exports.PNG: b"\x89PNG", exports.SVG: b"emulated"}
    for export, mark in marks.items():
        view.save_as(export)
        operator.until(lambda: not operator.session.errands.pending)
        assert mark in next(tmp_path.glob(f"*{export.ending}")).read_bytes()


def test_cycles_are_offered_for_a_run_that_has_them(connect, tmp_path):
    bench = connect("sim://tiox?seed=1")
    for protocol, offered in ("read", False), ("iv", True):
        run = bench.measure(protocol, "w1b1")
        shown = Shown(run, run.declared(), run.rows, "", [], (), (), emulated=True)
        assert exports.is_offered(exports.CYCLES, shown) == offered
    exports.write_export(bench.file, shown, exports.CYCLES, tmp_path / "cycles.csv")
    assert "iv,2,1,1,1," in (tmp_path / "cycles.csv").read_text(encoding="utf-8")


def test_an_export_never_replaces_a_data_file(operator, tmp_path):
    operator.connect("resistors")
    operator.click(operator.chip.manual.read)
    operator.shown("read")
    operator.names_file = tmp_path / "weeks.h5"
    operator.names_file.write_bytes(b"weeks of work")
    operator.chip.run.save_as(exports.POINTS)
    operator.until(lambda: "name of a data file" in operator.window.status.text.text())
    assert operator.names_file.read_bytes() == b"weeks of work"


def test_points_have_the_decimal_mark_of_the_computer(operator):
    operator.connect("resistors")
    operator.run("iv", v_positive=1, v_negative=-1)
    usual = QLocale()
    QLocale.setDefault(QLocale(QLocale.German))
    try:
        text = exports.points_text(operator.shown("iv"))
    finally:
        QLocale.setDefault(usual)
    assert "\n0,5;0,000495" in text


def test_the_read_voltage_changes_while_connected_and_a_higher_one_asks(operator):
    operator.connect("resistors")
    manual = operator.chip.manual
    operator.agrees = False
    for text in "0,2", "2":
        operator.type(manual.fields["v_read"], text + "\r")
        operator.click(manual.read)
    assert operator.session.file.readings()["v_read"] == pytest.approx([0.2, 0.2])
    assert manual.fields["v_read"].text() == "0.2 V"
    assert ["Read at 2 V" in question for question in operator.questions] == [True]
    assert operator.received == []


def test_an_import_says_what_it_took(operator, tmp_path):
    rows = [f"{n / 10},{n / 100}" for n in [*range(1, 10), *range(10, 0, -1)]]
    path = tmp_path / "loop.dat"
    path.write_text("\n".join(["Voltage (V),Current (mA)", *rows]))
    operator.window.open_file(path)
    assert operator.shown("iv").rows[0]["peak_current"] == pytest.approx(1e-4)
    assert "'Current (mA)', in mA" in operator.window.status.text.text()


def test_a_file_of_arc2control_opens_with_its_whole_array(operator, tmp_path):
    with Store(tmp_path / "theirs.h5", words=48, bits=16) as store:
        store.form("W40B03", [9e6, 30e3], rtarget=1e5)
    operator.window.open_file(store.path)
    (row,) = operator.shown("form").rows
    assert (row["word"], row["bit"], row["v_form"]) == (41, 4, 2)
    assert operator.session.imported
    assert (operator.session.profile.words, operator.session.profile.bits) == (48, 16)
    assert "Read as a file of arc2control" in operator.window.status.text.text()
