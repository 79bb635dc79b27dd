"""Other instruments' tables. Each file is made here, of a loop whose every point is known."""

import re
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
import xlwt
from support import write

import arcontrol
from arcontrol.frontend import import_file

UP = np.round(np.r_[0:31, 29:-1:-1] * 0.05, 2)
VOLTS = np.r_[UP, -UP[1:]]
TIMES = np.arange(0, 601, 10.0)
DRIFT = 2e4 * np.maximum(TIMES, 1) ** 0.03


def amps_of(v_set=0.9):
    """100 kΩ, and 5 kΩ from the set to the reset at −0.7 V."""
    points = np.arange(len(VOLTS))
    is_on = (points >= np.argmax(v_set <= VOLTS)) & (points < np.argmax(VOLTS <= -0.7))
    return VOLTS / np.where(is_on, 5e3, 1e5)


AMPS = amps_of()
STEADY = np.ones(len(VOLTS))
CLOCK = 1523.4 + 0.062 * np.arange(len(VOLTS))


def lines(*columns, separator=",", lead=""):
    rows = zip(*columns, strict=True)
    return "".join(lead + separator.join(f"{x:+.6E}" for x in row) + "\n" for row in rows)


@pytest.fixture
def imported(cli, tmp_path):
    """Gives the data file of a text or a path, and checks that its summary was printed."""

    def run(source, *flags):
        if isinstance(source, str):
            source = write(tmp_path / "in.csv", source)
        status, _, said = cli("import", source, "-o", "x.h5", "--overwrite", *flags)
        assert status == 0, said
        file = arcontrol.open_file("x.h5")
        assert file.meta["import_summary"] in said
        return file

    return run


@pytest.fixture
def refused(cli, tmp_path):
    """Gives the one line of a refusal."""

    def run(source, *flags):
        if isinstance(source, str):
            source = write(tmp_path / "in.csv", source)
        status, _, said = cli("import", source, "-o", "no.h5", *flags)
        assert (status, len(said.splitlines())) == (2, 1), said
        assert not (tmp_path / "no.h5").exists()
        return said

    return run


def assert_holds(file, volts=VOLTS, amps=AMPS):
    readings = file["iv"].readings
    biased = volts != 0
    assert readings["amplitude"] == pytest.approx(volts)
    assert readings["resistance"][biased] == pytest.approx(volts[biased] / amps[biased], rel=1e-5)


def assert_drifts(file):
    (row,) = file["retention"].rows
    found = (row["r_initial"], row["resistance"], row["exponent"], row["elapsed"])
    assert found == pytest.approx((2e4, DRIFT[-1], 0.03, 600), rel=1e-4)


@pytest.mark.parametrize(
    ("header", "separator"),
    [
        ("# I-V loop, cell 3\n# Voltage (V)\tCurrent (mA)", "\t"),
        ("# Voltage (V), Current (mA)\n# current sweep", " "),
        ("## U/V I/mA", " "),
        ("# V;I\n# V;mA", ";"),
        ("# columns: bias [V]   cell current [mA]", " "),
        ("# column 1: voltage (V)\n# column 2: current (mA)", ","),
        ("Chip 7,Monday\n#voltage_V,current_mA", ","),
        ("Voltage\tCurrent\nV\tmA\n\tcell 3, first loop", "\t"),
        ("Voltage,Current\nV,mA\nsource,cell 3\n300 K,300 K", ","),
        ("A,B\nV,mA\nVoltage,Current", ","),
        ("A(X),B(Y)\nVoltage,Current\nV,mA\nfirst,loop", ","),
        ("V,mA\nVoltage,Current", ","),
        ("Voltage (V),Current (mA)\nfirst,loop", ","),
        ("Voltage A,Current A (mA)", ","),
        ("V,mA", ","),
        ("A,B\nVoltage,Current\n(V),(mA)", ","),
        ("V,I\nV,mA\na,b\nc,d\ne,f\ng,h\nk,l", ","),
        ("# units: V, mA\nV,I", ","),
        ("Voltage (V),Current (mA)\nV,mA", ","),
    ],
)
def test_a_header_gives_its_units_wherever_it_stands(imported, header, separator):
    file = imported(f"{header}\n{lines(VOLTS, AMPS * 1e3, separator=separator)}")
    assert_holds(file)
    assert "in mA" in file.meta["import_summary"]


@pytest.mark.parametrize(
    "header", ["AI,AV", "bi,bv", "DrainI(1),DrainV(1)", "Id,Vd", "I1,V1", "Imeas,Vforce", "A,V"]
)
def test_an_instruments_names_tell_the_order(imported, header):
    text = f"{header}\n{lines(AMPS, VOLTS)}"
    assert_holds(imported(text))
    assert_holds(imported(text, "--kind", "iv"))


@pytest.mark.parametrize(
    "header",
    [
        "GateI,GateV,DrainI,DrainV",
        "SMU1 Current (A),SMU1 Voltage (V),SMU2 Current (A),SMU2 Voltage (V)",
        "Ig,Vg,Id,Vd",
        "Current compliance (A),T (K),Current,Voltage",
    ],
)
def test_the_swept_terminal_is_the_cells(imported, header):
    file = imported(f"{header}\n{lines(STEADY * 1e-12, STEADY * 1.8, AMPS, VOLTS)}")
    assert_holds(file)
    (row,) = file["iv"].rows
    assert (row["v_set"], row["v_reset"]) == pytest.approx((0.9, -0.7), abs=0.051)
    assert (row["on_off_ratio"], row["peak_current"]) == pytest.approx((20, 3e-4), rel=0.02)


def test_two_swept_terminals_need_a_choice(imported, refused, tmp_path):
    text = "V1,I1,V2,I2\n" + lines(VOLTS, AMPS, 2 * VOLTS, 3 * AMPS)
    assert re.search("'V1'.*'V2'.*--voltage", refused(text))
    assert_holds(imported(text, "--voltage", "1"))
    assert_holds(imported(text, "--current", "i2"), 2 * VOLTS, 3 * AMPS)
    file = import_file(tmp_path / "in.csv", tmp_path / "y.h5", "new", voltage=3, current_unit="mA")
    assert_holds(file, 2 * VOLTS, 3e-3 * AMPS)


def test_the_advice_for_unnamed_columns_is_right(imported, refused):
    text = lines(AMPS, VOLTS)
    assert "--current 1 --voltage 2" in refused(text, "--kind", "iv")
    assert_holds(imported(text, "--current", "1", "--voltage", "2"))
    text = "x,y\n" + lines(AMPS * 1e6, VOLTS * 1e3)
    assert "--kind" not in refused(text)
    flags = ["--current", "x", "--voltage", "y", "--current-unit", "uA", "--voltage-unit", "mV"]
    assert_holds(imported(text, *flags))


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("V,I\n1,1\n2,oops\n3,1\n", [], "line 3: i is 'oops'"),
        ("V,I\n1,9.9e37\n2,9.9e37\n", [], "'I' holds no reading"),
        ("V,Current (A/cm2)\n1,1\n2,1\n", [], "no unit of current"),
        ("V,I\n1,1\n2,1\n", ["--current-unit", "V"], "no unit of current"),
        ("V,I\n1,1\n2,1\n", ["--voltage", "3"], "'3' is no column.*'V'.*'I'"),
        ("V,I\n1,1\n2,1\n", ["--voltage", "1", "--current", "V"], "two quantities"),
        ("V,I\n1,1\n2,1\n", ["--time-unit", "ms"], "--time-unit has no use"),
        ("V,I\n1,1\n2,1\n", ["--sheet", "Run1"], "no sheets"),
        ("Voltage,Current\nV,milliamp\n1,1\n2,1\n", [], "'milliamp', which is no unit"),
        ("Voltage,Current\nV,ƒIƒS\n1,1\n2,1\n", [], "no unit of current"),
        ("V1,I1,V2,I2\n2,1,1,\n2,1,2,\n", [], "'I2' holds no reading"),
        ("DataName,V1,I1\nDataValue,1,1\nDataVal,2,1\n", [], "line 3: .* in place of DataValue"),
        ("V,I\n1,1\n1,2\n", [], "is held.*--time"),
        ("t,V,I\n0,1,1\n1,2,1\n", ["--kind", "retention"], "is swept"),
        ("t,R\n0,1\n1,2\n0,3\n", [], "line 4: the time goes back"),
        ("DrainV,GateV,GateI\n1,2,1\n2,2,1\n", [], "current of column 2 'GateV'"),
    ],
)
def test_a_doubt_is_refused_with_its_cause(refused, text, flags, cause):
    assert re.search(cause, refused(text, *flags))


@pytest.mark.parametrize(
    "mark", ["+9.9E+37", "-9.91e37", "199.999E+99", "7e22", "inf", "NaN", "", "--", "#REF"]
)
def test_a_row_with_no_reading_is_left_out_and_named(imported, mark):
    rows = lines(VOLTS, AMPS * 1e12).splitlines()
    rows[18] = f"0.9,{mark}"
    file = imported("\n".join(["V,I (pA)", *rows]))
    assert_holds(file, np.delete(VOLTS, 18), np.delete(AMPS, 18))
    assert re.search(r"120 taken, 1 left out .*\(line 20\)", file.meta["import_summary"])


def test_retention_in_each_of_its_forms(imported, refused):
    overflowing = "Time (min),R (kohm)\n" + lines(TIMES / 60, DRIFT / 1e3) + "11,9.9E+37\n"
    assert_drifts(imported(overflowing))
    held = np.full(len(TIMES), -0.2)
    text = "Time,Voltage,Current\n-1,0,0\n" + lines(TIMES, held, held / DRIFT)
    assert_drifts(imported(text))
    assert_drifts(imported(text, "--kind", "retention"))
    text = "Time,I1\n" + lines(TIMES, 0.2 / DRIFT)
    assert "--v-read" in refused(text)
    assert "--v-read" in refused(text, "--kind", "retention")
    assert_drifts(imported(text, "--v-read", "200 mV"))


@pytest.mark.parametrize("flags", [[], ["--kind", "iv"]])
@pytest.mark.parametrize("between", ["\n", ","])
def test_a_keithley_2400s_answers(imported, between, flags):
    text = lines(VOLTS, AMPS, STEADY * 9.91e37, CLOCK, STEADY * 21508)
    file = imported(text.strip().replace("\n", between), *flags)
    assert_holds(file)
    assert file["iv"].readings["time"][-1] == pytest.approx(7.44)


def test_resistance_beside_a_swept_voltage_is_no_retention(imported):
    ohms = np.divide(VOLTS, AMPS, out=STEADY * 9.91e37, where=AMPS != 0)
    assert_holds(imported("Time,Voltage,Resistance\n" + lines(CLOCK, VOLTS, ohms)))
    assert_drifts(imported("t,V,R\n" + lines(TIMES, np.full(len(TIMES), 0.2), DRIFT)))


def test_a_time_that_is_no_number_is_said_to_be_left_out(imported):
    file = imported("Time,V,I\n" + lines(VOLTS, AMPS, lead="10:15:00,"))
    assert_holds(file)
    assert "column 1 'Time' is left out" in file.meta["import_summary"]


def test_five_other_columns_are_no_keithley_2400(refused):
    assert "column 5" in refused(lines(CLOCK, VOLTS, AMPS, CLOCK, STEADY), "--kind", "iv")


SETS = (0.8, 0.9, 1.1)
THREE_LOOPS = (np.tile(VOLTS, 3), np.concatenate([amps_of(v_set) for v_set in SETS]))


def record(v_set, time="", iteration="", target=""):
    """With names that only the settings explain."""
    return (
        "SetupTitle, Loop\n"
        "TestParameter, Channel.VName, Select, Drive\n"
        "TestParameter, Channel.IName, Leak, Sense\n"
        f"MetaData, TestRecord.RecordTime, {time}\n"
        f"MetaData, TestRecord.TestTarget, {target}\n"
        f"MetaData, TestRecord.IterationIndex, {iteration}\n"
        "Dimension1, 121, 121, 121\n"
        "DataName, Leak, Sense, Drive\n"
    ) + lines(STEADY * 1e-12, amps_of(v_set), VOLTS, separator=", ", lead="DataValue, ")


@pytest.mark.parametrize(
    ("times", "iterations", "order"),
    [
        (["12/31/2025 23:59:00", "01/01/2026 09:00:00", "01/01/2026 10:00:00"], "321", [2, 1, 0]),
        (["3/2/2026 11:00:00 AM", "3/2/2026 1:00:00 PM", "3/2/2026 2:00:00 PM"], "111", [1, 2, 0]),
        (["11.01.2026 10:00", "12.01.2026 10:00", "01.02.2026 10:00"], "111", [0, 1, 2]),
        (["03/02/2026 10:00:00"] * 3, "123", [0, 2, 1]),
        ([""] * 3, ["9", "10", "11"], [0, 1, 2]),
        ([""] * 3, [""] * 3, [2, 1, 0]),
    ],
)
def test_a_b1500s_records_are_one_task_oldest_first(imported, times, iterations, order):
    file = imported("\ufeff\n" + "".join(record(SETS[n], times[n], iterations[n]) for n in order))
    assert_holds(file, *THREE_LOOPS)
    assert [row["half_loops"] for row in file["iv"].rows] == [6]


def test_a_b1500s_file_saved_again_or_cut_short(imported, refused):
    assert_holds(imported(record(0.9).replace(", ", ";").replace("0000E", "E")))
    short = "\n".join(record(0.9).splitlines()[:-21])
    assert "only 100 of its 121 rows" in imported(short).meta["import_summary"]
    assert "line 109" in refused(short + "\nDataValue, 0, oops, 1")


def test_a_b1500s_devices_are_never_mixed(imported, refused):
    text = record(1.1, target="D2") + record(0.9, target="D1")
    assert '--sheet "D1"' in refused(text)
    assert_holds(imported(text, "--sheet", "D1"))
    assert_holds(imported(text, "--sheet", "2"))


def sheet(v_set=0.9):
    rows = np.column_stack([CLOCK, amps_of(v_set), VOLTS]).tolist()
    return [["Time", "AI", "AV"], *rows]


def workbook(path, sheets):
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            page = book.add_sheet(name)
            for number, row in enumerate(rows):
                for column, cell in enumerate(row):
                    page.write(number, column, cell)
    else:
        book = openpyxl.Workbook(write_only=True)
        for name, rows in sheets.items():
            page = book.create_sheet(name)
            for row in rows:
                page.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("suffix", [".xlsx", ".xls"])
@pytest.mark.parametrize("runs", [("Run2", "Run9", "Run10"), ("Data", "Append1", "Append2")])
def test_a_clarius_workbook_is_taken_in_run_order(imported, tmp_path, suffix, runs):
    sheets = {runs[2]: sheet(1.1), "Calc": [], "Settings": [["Compliance", 0.001]]}
    sheets |= {runs[0]: sheet(0.8), runs[1]: sheet(0.9)}
    path = workbook(tmp_path / f"book{suffix}", sheets)
    file = imported(path)
    assert_holds(file, *THREE_LOOPS)
    assert (np.diff(file["iv"].readings["time"]) >= 0).all()
    assert [row["half_loops"] for row in file["iv"].rows] == [6]
    assert_holds(imported(path, "--sheet", runs[1].lower()))


def test_other_workbooks(imported, refused, tmp_path):
    path = tmp_path / "book.xlsx"
    rows = [[None, *row] for row in np.column_stack([VOLTS, AMPS * 1e6]).tolist()]
    table = [[], [None, "Cell 3"], [None, "Voltage (V)", "Current (µA)"], *rows]
    assert_holds(imported(workbook(path, {"Notes": [["Wafer", 7]], "Loop": table})))
    workbook(path, {"Loop": [*table, [None, 0, "oops"]]})
    assert "sheet Loop, row 125" in refused(path)

    workbook(path, {"Cell B": sheet(1.1), "Cell A": sheet(0.8), "Cell C": sheet(0.9)})
    assert "Cell B, Cell A, Cell C" in refused(path)
    assert "no sheet 'D'" in refused(path, "--sheet", "D")
    assert_holds(imported(path, *(f"--sheet=Cell {name}" for name in "ACB")), *THREE_LOOPS)


@pytest.mark.parametrize("suffix", [".xlsx", ".xls"])
def test_a_workbook_is_told_by_its_content(imported, refused, tmp_path, suffix):
    path = workbook(tmp_path / f"book{suffix}", {"Data": sheet()})
    path.write_bytes(path.read_bytes()[:300])
    assert "is no workbook" in refused(path)
    assert_holds(imported(write(path, "V\tI\n" + lines(VOLTS, AMPS, separator="\t"))))


@pytest.mark.parametrize(
    "times",
    [
        ["0 ms", "500ms", "1 min", "86400 s"],
        ["0 µs", "0,5 s", "60 s", "24 h"],
        ["0:00:00", "0:00:00.5", "0:01:00", "24:00:00"],
        ["2024-02-29", "2024-02-29T00:00:00.5", "2024-02-29 01:01+01:00", "2024-03-01"],
        [datetime(2024, 2, 28, 23, 59) + timedelta(seconds=s) for s in (0, 0.5, 60, 86400)],
        [timedelta(seconds=s) for s in (0, 0.5, 60, 86400)],
    ],
)
def test_times_that_are_no_bare_numbers(imported, refused, tmp_path, times):
    rows = [["Time (h)", "R"], *([time, 1000] for time in times)]
    path = workbook(tmp_path / "book.xlsx", {"Data": rows})
    assert imported(path)["retention"].readings["time"] == pytest.approx([0, 0.5, 60, 86400])
    assert "leave --time-unit out" in refused(path, "--time-unit", "ms")


def test_a_loop_keeps_its_times_or_says_that_they_are_missing(imported):
    file = imported("Time,V,I\n10 ms,1,2 mA\n1 s,2,500 uA\n,3,1 A\n")
    assert file["iv"].readings["time"] == pytest.approx([0, 0.99, np.nan], nan_ok=True)
    assert file["iv"].readings["resistance"] == pytest.approx([500, 4000, 3])
    assert "the time is missing in 1 of the rows" in file.meta["import_summary"]


def test_unclear_times_are_refused_and_seconds_come_before_dates(imported, refused):
    assert "in place of '09:00:00'" in refused("Time,R\n09:00:00,5\n10:00:00,6\n")
    assert "line 4: time is '3 V'" in refused("Time,R\n1 s,5\n2 s,6\n3 V,7\n")
    file = imported("Timestamp,Time,R\n2024-03-01,0,5\n2024-03-01,7,6\n")
    assert file["retention"].readings["time"].tolist() == [0, 7]


def test_hidden_sheets_formulas_and_numbers_stored_as_text(imported, refused, tmp_path):
    path = workbook(tmp_path / "book.xlsx", {"Old": sheet(1.1), "New": sheet()})
    book = openpyxl.load_workbook(path)
    book["Old"].sheet_state = "hidden"
    book.save(path)
    assert_holds(imported(path))

    workbook(path, {"Data": [["Time", "R"], [0, "1,5"], [1, 2]]})
    assert imported(path)["retention"].readings["resistance"].tolist() == [1.5, 2]
    workbook(path, {"Data": [["Time", "R"], [0, 1.125], [1, "1,250"]]})
    assert "row 3: the text '1,250' is ambiguous" in refused(path)
    workbook(path, {"Data": [["Time", "R"], [0, "=A2+5"], [1, "=A3+5"]]})
    assert "formulas" in refused(path)
