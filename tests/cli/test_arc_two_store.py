"""Importing the HDF5 files of arc2control."""

import time

import h5py
import numpy as np
import pytest
from arc_two_files import NAN, Store, switching_loop
from support import DATA, needs_data

import arcontrol
from arcontrol.frontend import import_file

CELL = "W02B05"
HISTORY = f"crosspoints/{CELL}/timeseries"
DRIFT = [1000.0 + 10 * n for n in range(12)]


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "theirs.h5")


def imported(store):
    return import_file(store.path, store.path.with_name("ours.h5"), "overwrite")


def story(file):
    """Each reading's protocol and resistance, in the file's order."""
    protocols = {run.id: run.protocol for run in file.runs}
    readings = file.readings()[["run", "resistance"]].tolist()
    return [(protocols[run], round(ohms)) for run, ohms in readings]


def told(protocol, ohms):
    return [(protocol, round(each)) for each in ohms]


@needs_data
def test_the_file_that_the_vendors_class_wrote(tmp_path):
    file = import_file(DATA / "devices/arc_two_store.h5", tmp_path / "ours.h5", "new")
    assert [(run.protocol, run.rows[0]["word"], run.rows[0]["bit"]) for run in file.runs] == [
        ("read", 1, 1),
        ("pulse", 1, 1),
        ("iv", 4, 8),
        ("retention", 8, 4),
        ("form", 32, 31),
    ]
    readings = file.readings()
    loop = [50e3] * 3 + [5e3] * 7 + [50e3] * 4
    expected = [10e3, NAN, 8e3, *loop, *range(20_000, 21_001, 100), *[10e6] * 4, 20e3]
    assert readings["resistance"] == pytest.approx(expected, nan_ok=True)
    assert readings["amplitude"][:7].tolist() == [0, 1.5, 2, -0.25, -0.5, -0.75, -1]
    assert readings["time"][17:28].tolist() == list(range(11))
    assert file["form"].rows[0]["v_form"] == 5
    for words in "29 left out", "1,020 with no other", "sequences/SEQ", "synthetics/CUSTOM_":
        assert words in file.meta["import_summary"]


def test_a_history_keeps_its_order_and_nothing_counts_twice(store):
    volts, ohms = switching_loop()
    with store:
        store.read(CELL, 9e6)
        store.form(CELL, [8e6, 7e6, 30e3])
        store.pulse(CELL, -1.5, 60e3)
        store.retention(CELL, DRIFT)
        store.loop(CELL, volts, ohms)
        store.read(CELL, 61e3)
    file = imported(store)
    assert story(file) == [
        ("read", 9e6),
        *told("form", [8e6, 7e6, 30e3]),
        ("pulse", 60e3),
        *told("retention", DRIFT),
        *told("iv", ohms),
        ("read", 61e3),
    ]
    assert file.readings()[["word", "bit"]].tolist() == [(3, 6)] * file.count
    assert file["read"].rows[0]["readings"] == 2
    assert file.meta["name"] == "chip 9"
    assert "3 rows taken as reads and pulses" in file.meta["import_summary"]
    assert f"{3 + 11 + len(ohms)} left out as copies" in file.meta["import_summary"]


def test_a_loop_gets_our_polarity_and_a_pulse_keeps_its_own(store):
    with store:
        store.loop(CELL, *switching_loop())
        store.pulse(CELL, 1.2, 5e3)
    file = imported(store)
    (row,) = file["iv"].rows
    assert row["v_set"] == pytest.approx(-0.8, abs=0.06)
    assert row["v_reset"] == pytest.approx(0.6, abs=0.06)
    assert row["on_off_ratio"] == pytest.approx(15, rel=1e-3)
    settings = file.readings()[["amplitude", "width", "v_read"]].tolist()
    assert settings[0] == (-0.05, 2e-3, -0.05)
    assert settings[-1] == (1.2, 1e-4, 0.2)


def test_retention_has_its_times(store):
    seconds = 1.5 * np.arange(20)
    with store:
        store.retention(CELL, 1e4 * np.maximum(seconds, 1) ** 0.05)
    file = imported(store)
    assert file.readings()["time"] == pytest.approx(seconds)
    assert file["retention"].rows[0]["exponent"] == pytest.approx(0.05, rel=1e-3)


def test_forming_is_judged_by_its_own_target(store, cli):
    with store:
        store.form("W00B00", [9e6, 8e6, 500e3], rtarget=100e3)
        store.form("W00B01", [9e6, 8e6, 500e3], rtarget=600e3)
        store.form("W00B02", [9e6, 500e3])
    rows = [row for run in imported(store).runs for row in run.rows]
    assert [(row["outcome"], row.get("v_form")) for row in rows] == [
        ("not formed", None),
        ("formed", 3),
        ("formed", 2),
    ]
    assert cli("analyse", "ours.h5", "-o", "again.h5")[0] == 0
    again = arcontrol.open_file("again.h5")
    assert [run.rows[0]["outcome"] for run in again.runs] == ["not formed", "formed", "formed"]


@pytest.mark.parametrize("clock_step", [0, -100 * 10**9])
def test_identical_experiments_each_have_their_own_copy(store, clock_step):
    volts, ohms = switching_loop()
    with store:
        for number in range(3):
            store.loop(CELL, volts, ohms)
            store.read(CELL, 100 + number)
            store.retention(CELL, [500.0 + number] * 4)
            store.clock += clock_step
    file = imported(store)
    expected = []
    for number in range(3):
        expected += [*told("iv", ohms), ("read", 100 + number)]
        expected += told("retention", [500 + number] * 4)
    assert story(file) == expected
    assert [run.protocol for run in file.runs].count("iv") == 3


def test_a_read_that_equals_a_retentions_is_kept(store):
    with store:
        store.read(CELL, 500)
        store.read(CELL, 500)
        store.retention(CELL, [500.0] * 5)
    assert story(imported(store)) == told("read", [500] * 2) + told("retention", [500] * 5)


@pytest.mark.parametrize("ohms", [DRIFT, [500.0] * 12, [500.0, 501.0] * 6])
def test_fast_retentions_lack_their_last_rows_in_the_history(store, ohms):
    with store:
        store.retention(CELL, ohms, logged=slice(0, 9), every=0.1)
        store.pulse(CELL, 1, 700)
        store.retention(CELL, ohms, logged=slice(0, 9), every=0.1)
    once = told("retention", ohms)
    assert story(imported(store)) == [*once, ("pulse", 700), *once]


def test_a_read_by_hand_during_a_retention(store):
    with store:
        store.retention(CELL, DRIFT)
        store.histories[CELL].insert(5, (0.2 / 77, 0.2, 0, 0.2, 1))
    assert story(imported(store)) == [*told("retention", DRIFT), ("read", 77)]


def test_an_experiment_that_is_in_no_history_is_taken_and_named(store):
    with store:
        store.read(CELL, 77)
        store.loop(CELL, [0.1, 0.2], [10, 20], logged=False)
        store.loop("W09B09", [0.1, 0.2], [30, 40], logged=False)
    file = imported(store)
    assert story(file) == [("read", 77), *told("iv", [10, 20, 30, 40])]
    assert file.readings()["width"][1:].tolist() == [2e-3] * 4
    assert f"Not found in the history: {CELL}/CT_" in file.meta["import_summary"]


def test_nrows_of_an_experiment_counts_if_it_is_set(store):
    with store:
        store.loop(CELL, [0.1, 0.2, 0.3], [10, 20, 30]).attrs["NROWS"] = 2
        store.histories[CELL].pop()
    assert story(imported(store)) == told("iv", [10, 20])


def test_no_current_no_voltage_and_no_read(store):
    with store:
        store.pulse(CELL, 1, np.inf)
        store.pulse(CELL, 2, 300)
        store.pulse(CELL, 3)
        store.loop(CELL, [1e-17, 0.1], [1e-8, 50])
        store.loop(CELL, [1, 2], [60, 70], v_read=0.2)
    file = imported(store)
    readings = file.readings()
    expected = [np.inf, 300, NAN, NAN, 50, 60, 70]
    assert readings["resistance"] == pytest.approx(expected, nan_ok=True)
    assert readings["v_read"].tolist() == [0.2, 0.2, 0, 0, -0.1, -0.2, -0.2]
    assert file["pulse"].rows[0]["resistance"] == pytest.approx(300)
    assert "no resistance: 1 read." in file.meta["import_summary"]
    assert f"from the resistance: {CELL}/CT_1600000002" in file.meta["import_summary"]


def test_all_that_is_left_out_is_named(store):
    experiments = f"crosspoints/{CELL}/experiments"
    with store:
        loop = store.loop(CELL, [0.1, 0.2], [10, 20])
        store.pulse(CELL, 1, 30)
        store.table(CELL, "MY_MODULE", {"voltage": [1], "current": [0.2 / 30]})
        store.table(CELL, "RET", {"current": [1]})
        store.form(CELL, [])
        store.file[f"{experiments}/CT_5/first"] = [1, 2]
        store.file[f"{experiments}/CT_6"] = h5py.SoftLink(loop.name)
        store.file["sequences/night/0"] = h5py.SoftLink(loop.name)
        store.file["synthetics/SUM_7"] = [1.0]
        store.file["crosspoints/notes"] = "cracked"
        store.file["photo"] = [[0]]
        store.file["crossbar/current"][5, 2] = 1e-6  # of CELL
        store.file["crossbar/current"][0, 1] = 1e-6
        store.file.attrs["H5DS_VERSION_MINOR"] = 3
    file = imported(store)
    assert story(file) == [*told("iv", [10, 20]), ("pulse", 30)]
    lines = file.meta["import_summary"].splitlines()
    for name, reason in [
        ("MY_MODULE_", "other modules"),
        ("RET_", "usual fields"),
        ("CT_5", "not one table"),
        ("AF_", "no rows"),
        ("CT_6", "links"),
        ("sequences/night", "only link"),
        ("synthetics/SUM_7", "several cells"),
        ("crosspoints/notes, photo", "not a known part"),
        ("last values of 2 cells", "1 with no other"),
        ("version 0.3", "read as 0.2"),
    ]:
        assert any(name in line and reason in line for line in lines), name


def test_an_array_that_is_not_square_and_the_commands_after_it(tmp_path, cli):
    with Store(tmp_path / "theirs.dat", words=48, bits=16) as store:
        store.form("W40B03", [9e6, 30e3], rtarget=1e5)
        store.loop("W40B03", *switching_loop())
        store.retention("W00B15", DRIFT)
        store.pulse("W01B01", 1)
        store.read("W01B01", np.inf)
    status, _, said = cli("import", "theirs.dat", "-o", "ours.h5")
    assert status == 0
    assert "Read as a file of arc2control" in said
    assert arcontrol.open_file("ours.h5").meta["bench"] == {"words": 48, "bits": 16}
    assert "41    4    done    formed" in cli("results", "ours.h5")[1]
    assert cli("report", "ours.h5", "-o", "report.html")[0] == 0
    assert "Forming voltage" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert cli("export", "ours.h5", "--format", "arc1", "-o", "log.csv")[0] == 0
    assert ",2.0,0.0001,FF_e," in (tmp_path / "log.csv").read_text()
    assert cli("export", "ours.h5", "-o", "all.csv")[0] == 0
    assert len((tmp_path / "all.csv").read_text().splitlines()) == 1 + 2 + 78 + 12 + 2
    assert "arcontrol import" in cli("results", "theirs.dat")[2]


def set_field(field, value):
    def spoil(file):
        rows = file[HISTORY][()]
        rows[field][1] = value
        file[HISTORY][...] = rows

    return spoil


def replace_history(file):
    del file[HISTORY]
    file[HISTORY] = np.zeros(3, [("current", "<f4"), ("voltage", "S4"), ("pulse_width", "<f4")])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.attrs.modify("H5DS_VERSION_MAJOR", 1), "version 1.2 of arc2control's"),
        (lambda f: f.attrs.create("H5DS_VERSION_MINOR", "two"), "must both be numbers"),
        (lambda f: f.attrs.pop("H5DS_VERSION_MAJOR"), "HDF5 file, but not arc2control's"),
        (lambda f: f.pop("crosspoints"), "no group 'crosspoints'"),
        (lambda f: f[HISTORY].attrs.modify("NROWS", 0), "has no readings"),
        (lambda f: f[HISTORY].attrs.pop("NROWS"), f"{HISTORY}: it has no attribute NROWS"),
        (lambda f: f[HISTORY].attrs.modify("NROWS", 99), f"{HISTORY}: NROWS is 99, but"),
        (lambda f: f[HISTORY].attrs.modify("NROWS", -1), f"{HISTORY}: NROWS is -1, but"),
        (lambda f: f[HISTORY].attrs.modify("NROWS", 3), f"{HISTORY}: op_type of row 2"),
        (set_field("voltage", NAN), f"{HISTORY}: voltage of row 1 (from 0) is nan"),
        (replace_history, "no column of numbers for voltage, read_voltage, op_type"),
        (lambda f: f.move(f"crosspoints/{CELL}", "crosspoints/W255B0"), "W255B0: a data file has"),
    ],
)
def test_a_faulty_file_is_refused_with_the_place(store, cli, tmp_path, spoil, message):
    with store:
        store.read(CELL, 100)
        store.pulse(CELL, 1, 200)
    with h5py.File(store.path, "r+") as file:
        spoil(file)
    status, _, said = cli("import", "theirs.h5", "-o", "ours.h5")
    assert status != 0
    assert "theirs.h5" in said
    assert message in said
    assert not list(tmp_path.glob("*ours*"))


def test_a_cut_file_our_own_file_and_needless_flags_are_refused(store, cli, tmp_path):
    with store:
        store.read(CELL, 100)
    imported(store)
    (tmp_path / "cut.h5").write_bytes(store.path.read_bytes()[:-100])
    assert "cut.h5: the file is damaged or cut short" in cli("import", "cut.h5", "-o", "x.h5")[2]
    assert "an arcontrol data file already" in cli("import", "ours.h5", "-o", "x.h5")[2]
    assert "leave those flags out" in cli("import", "theirs.h5", "--kind", "iv", "-o", "x.h5")[2]
    assert not list(tmp_path.glob("*x.h5*"))


def test_damage_inside_a_table_is_named(store):
    with store:
        store.read(CELL, 100)
    with h5py.File(store.path, "r+") as file:
        rows = file.pop(HISTORY)[()]
        table = file.create_dataset(HISTORY, data=rows, compression="gzip")
        table.attrs["NROWS"] = 1
        offset = table.id.get_chunk_info(0).byte_offset
    with store.path.open("r+b") as raw:
        raw.seek(offset)
        raw.write(bytes(8))
    with pytest.raises(arcontrol.InputError, match=f"{HISTORY} is damaged"):
        imported(store)


def test_a_damaged_type_of_number_is_refused_before_it_is_read(store):
    with store:
        store.read(CELL, 100)
    # In HDF5's description of a four-byte float: the mantissa's length, and the exponent's bias.
    sound = bytes([23, 127, 0, 0, 0])
    store.path.write_bytes(store.path.read_bytes().replace(sound, bytes([23, 200, 0, 0, 0])))
    with pytest.raises(arcontrol.InputError, match=f"{HISTORY}: the description of its columns"):
        imported(store)


def test_a_long_history_of_equal_reads_takes_linear_time(tmp_path):
    """Equal values are the worst case for a search: every row is the start of a near match."""

    def seconds(rows):
        with Store(tmp_path / f"{rows}.h5") as store:
            store.retention(CELL, [500.0, *[600.0] * rows, 700.0, *[600.0] * rows])
            store.log(CELL, *[(0.2 / 600, 0.2, 0, 0.2, 1)] * 4 * rows)
        start = time.process_time()
        assert imported(store).count == 6 * rows + 2
        return time.process_time() - start

    seconds(10)  # the first import loads the protocols
    assert seconds(40_000) < 30 * seconds(4_000)
