"""A step's rows from every die as one table, and files and runs in a notebook."""

import csv
import io
import json
import shutil
import warnings
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import write

import arcontrol
from arcontrol import Column, HiddenDiesWarning, InputError, Table
from arcontrol.storage import datafile

PORT = "sim://tiox?seed=1"
DATA = Path(__file__).parents[1] / "data"
WAFER = """
cells = "w1b1-2"
sample = { wafer = 7, status = "<new>", x = "left" }
wafer.dies = [{ name = "A1", x = 0, y = 1 }, { name = "B1", x = 2, y = 3 }]
step = [{ protocol = "pulse", sweep = { amplitude = ["1 V", "1.5 V"] } }, { protocol = "iv" }]
"""


class Mapper(arcontrol.Protocol):
    """A lab's own, with a result that is named as the die's position is."""

    name = "mapper"
    pulses = False
    columns: ClassVar = {"x": Column("How far.", "V")}

    def measure(self, board, cell):
        board.read(cell)

    def analyse(self, readings):
        return {"x": 5.0}

    def analyse_cycles(self, readings):
        return [{"cycle": 1, "x": 6.0}]


@pytest.fixture(scope="module")
def wafer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wafer")
    return arcontrol.run(write(folder / "plan.toml", WAFER), PORT, folder / "wafer.h5")


def test_a_table_has_every_die_and_point_with_its_labels(wafer):
    table = wafer.table("pulse")
    runs = wafer.named("pulse")
    assert list(table["die"]) == ["A1"] * 4 + ["B1"] * 4
    assert list(zip(table["x"], table["y"], strict=True)) == [(0, 1)] * 4 + [(2, 3)] * 4
    assert list(table["amplitude"]) == [1, 1, 1.5, 1.5] * 2
    assert list(table["run"][::2]) == [run.id for run in runs]
    assert list(table["resistance"]) == [row["resistance"] for run in runs for row in run.rows]
    assert table.units == {"amplitude": "V", "resistance": "Ω"}
    assert repr(runs[1].table()) == repr(table.where(run=runs[1].id))


def test_a_samples_key_gives_way_to_a_column(wafer):
    table = wafer.table("pulse")
    first = [table[name][0] for name in ("wafer", "status", "sample_status", "x", "sample_x")]
    assert first == ["7", "done", "<new>", 0, "left"]


def test_cycles_and_readings_come_the_same_way(wafer):
    cycles = wafer.table("iv", of="cycles")
    expected = [row["r_low"] for run in wafer.named("iv") for row in run.cycle_rows()]
    assert list(cycles["r_low"]) == expected
    assert set(cycles["die"]) == {"A1", "B1"}
    assert (cycles.units["v_set"], cycles.units["r_low"]) == ("V", "Ω")

    readings = wafer.table("pulse", of="readings")
    stored = wafer.readings()
    own = stored[np.isin(stored["run"], [run.id for run in wafer.named("pulse")])]
    for name in "time", "run", "amplitude", "resistance":
        assert list(readings[name]) == list(own[name])
    assert set(readings["swept_amplitude"]) == {1, 1.5}


def test_rows_are_picked_and_handed_to_pandas(wafer):
    table = wafer.table("pulse")
    assert table.where(die="B1", amplitude=1.5, wafer=7).count == 2
    assert list(table.where(table["bit"] == 2, die=["A1", "Z9"])["bit"]) == [2, 2]
    assert Table({"v": [0.1 + 0.2, 0.4]}).where(v=0.3).count == 1
    frame = table.where(die="A1").to_pandas()
    assert frame.attrs["units"] == table.units
    assert frame.equals(pd.DataFrame(table)[:4])


def test_mistakes_are_named(wafer):
    table = wafer.table("pulse")
    with pytest.raises(KeyError, match="resistance"):
        table["resistanse"]
    for mistake, message in [
        (lambda: wafer.table("puls"), "pulse"),
        (lambda: wafer.table("iv", of="cycle"), "cycles"),
        (lambda: wafer.table("pulse", of="cycles"), "choose a step of .*iv"),
        (lambda: table.where(dye="A1"), "die"),
        (lambda: table.where(amplitude="1 V"), "numbers"),
        (lambda: table.where([True]), "8 rows"),
        (lambda: wafer.runs[-1].plot("w9b9"), "no results of w9b9"),
    ]:
        with pytest.raises(InputError, match=message):
            mistake()


def test_a_table_opens_the_file_once(wafer, monkeypatch):
    opened = []
    real = datafile.open_source
    for module in "datafile", "run":
        name = f"arcontrol.storage.{module}.open_source"
        monkeypatch.setattr(name, lambda path: opened.append(path) or real(path))
    for of in "results", "cycles", "readings":
        wafer.table("iv", of)
    assert len(opened) == 3


def test_each_run_keeps_the_sample_and_the_dies_of_its_own_plan(connect, tmp_path):
    bench = connect(PORT)
    bench.measure("read", "w1b1")
    write(tmp_path / "map.csv", "name,x,y\nA1,8,9\n")
    for sample, dies in [
        ("Lot = 1", '[{ name = "A1", x = 4, y = 5 }]'),
        ("lot = 2", '"map.csv"'),
        ("oven = 3", '"map.csv"'),
    ]:
        text = f'cells = "w1b1"\nstep = [{{ protocol = "read" }}]\n[SAMPLE]\n{sample}\n'
        bench.run(write(tmp_path / "plan.toml", f"{text}[wafer]\ndies = {dies}"))
    bench.measure("read", "w1b1")
    from_the_journal = bench.file.table("read")
    bench.close()
    for table in from_the_journal, bench.file.table("read"):
        assert list(table["die"]) == ["", "A1", "A1", "A1", ""]
        assert list(table["lot"]) == ["", "1", "2", "", ""]
        assert list(table["oven"]) == ["", "", "", "3", "3"]
        np.testing.assert_array_equal(table["x"], [np.nan, 4, 8, 8, np.nan])


def test_a_step_that_chose_no_cell_still_has_its_columns(connect, tmp_path):
    steps = (
        '{ protocol = "read" }, { protocol = "iv", where = { "read.resistance" = { max = 1 } } }'
    )
    bench = connect(PORT)
    bench.run(write(tmp_path / "plan.toml", f'cells = "w1b1"\nstep = [{steps}]'))
    table = bench.file.table("iv")
    assert table.where(status="done", die="A1")["v_set"].shape == table["x"].shape == (0,)
    assert "0 rows" in repr(table)


def test_a_labs_own_protocol_keeps_its_columns(connect):
    class InAmperes(Mapper):
        columns: ClassVar = {"x": Column("How far.", "A")}

    bench = connect(PORT)
    bench.measure(Mapper, "w1b1", name="step")
    bench.measure("read", "w1b1", name="step")
    table = bench.file.table("step")
    np.testing.assert_array_equal(table["x"], [5, np.nan])
    assert np.isnan(table["resistance"]).tolist() == [True, False]
    assert np.isnan(table["die_x"]).all()
    cycles = bench.file.table("step", "cycles", {"mapper": Mapper})
    assert (list(cycles["x"]), cycles.units) == ([6], {"x": "V"})

    bench.measure(InAmperes, "w1b1", name="step")
    with pytest.raises(InputError, match="'x' is in A in run 3"):
        bench.file.table("step")


@pytest.mark.parametrize("name", ["version-1.h5", "version-1-killed.h5.journal"])
def test_files_of_version_1_and_of_killed_runs_have_tables(name, tmp_path):
    shutil.copy(DATA / name, tmp_path)
    file = arcontrol.open_file(tmp_path / name.removesuffix(".journal"))
    for step in file:
        expected = [(run.die, row["status"]) for run in file.named(step) for row in run.rows]
        table = file.table(step)
        assert list(zip(table["die"], table["status"], strict=True)) == expected
    assert file.table(of="readings").count == file.count > 0


def test_the_latest_run_warns_only_when_it_hides_dies(wafer, connect):
    with pytest.warns(HiddenDiesWarning, match=r"2 dies.*file\.table\('iv'\)") as caught:
        assert wafer["iv"].die == "B1"
    assert caught[0].filename == __file__
    bench = connect(PORT)
    bench.measure("read", "w1b1")
    bench.measure("read", "w1b1")
    with warnings.catch_warnings(action="error"):
        assert bench.file["read"].id == 2


def test_files_runs_and_tables_show_what_they_hold(wafer):
    assert list(wafer) == ["contact", "pulse", "iv"]
    assert "iv" in wafer
    assert "form" not in wafer
    assert "wafer.h5: 8 runs" in repr(wafer)
    assert "<td>pulse</td><td>2</td><td>4 done</td>" in wafer._repr_html_()
    run = wafer.named("pulse")[0]
    assert repr(run) == "<Run 2 'pulse' (pulse), die A1, amplitude = 1.0, done>"
    assert "kΩ</td>" in run._repr_html_()
    page = wafer.table("iv", of="readings")._repr_html_()
    assert page.count("<tr>") == 12
    assert "&lt;new&gt;" in page


def test_a_run_is_plotted(wafer, tmp_path):
    run = wafer.named("iv")[0]
    figure = run.plot()
    assert isinstance(figure, Figure)
    assert figure.get_suptitle() == "die A1, iv (emulated)"
    assert len(figure.axes[0].lines) == 2
    assert len(run.plot([(1, 2)]).axes[0].lines) == 1
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.canvas.manager is None  # pyplot would show it a second time


@pytest.mark.parametrize("of", ["results", "cycles", "readings"])
def test_the_command_gives_the_same_rows(wafer, cli, of):
    table = wafer.table("iv", of)
    command = ("results", wafer.path, "--step", "iv", "--of", of)
    as_csv = list(csv.DictReader(io.StringIO(cli(*command, "--format", "csv")[1])))
    as_json = json.loads(cli(*command, "--format", "json")[1])
    for rows in as_csv, as_json:
        assert set(rows[0]) == set(table)
        assert [float(row["y"]) for row in rows] == list(table["y"])
        assert [row["sample_x"] for row in rows] == list(table["sample_x"])
    assert "<new>" in cli(*command)[1]


def test_the_labels_come_after_a_csv_files_other_columns(wafer, cli):
    header = cli("results", wafer.path, "--step", "pulse", "--format", "csv")[1].splitlines()[0]
    assert header.startswith("step,run,die,word,bit,status,resistance,emulated,x,y,amplitude,")
