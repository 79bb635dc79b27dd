import csv
import json
import shlex
import subprocess
import sys

import pytest
from support import DATA, ROOT, copy_config, write

import arcontrol
from arcontrol.plans.documents import load_profile


def test_measure_results_and_export(cli, tmp_path):
    flags = "--port", "sim://resistors", "--cells", "w3b7,w1b1", "-o", "x.h5"
    status, out, err = cli("measure", *flags, "pulse", "--amplitude", "-0,5V", "--count", 2)
    assert (status, "EMULATED" in err, "pulse (emulated): 2 cells" in out) == (0, True, True)
    first = {
        "step": "pulse",
        "run": 1,
        "word": 3,
        "bit": 7,
        "status": "done",
        "resistance": 3070,
        "emulated": True,
    }
    assert json.loads(cli("results", "x.h5", "--format", "json")[1])[0] == first
    assert (
        cli("results", "x.h5", "--format", "csv")[1].splitlines()[1]
        == "pulse,1,3,7,done,3070.0,True"
    )
    assert all(
        word in cli("results", "x.h5", "--step", "pulse")[1] for word in ("3.07 kΩ", "EMULATED")
    )
    assert cli("export", "x.h5", "--format", "csv", "-o", "x.csv")[0] == 0
    rows = list(csv.DictReader((tmp_path / "x.csv").read_text().splitlines()))
    assert [(row["resistance"], row["amplitude"]) for row in rows] == [("3070.0", "-0.5")] * 2 + [
        ("1010.0", "-0.5")
    ] * 2
    assert (
        cli("export", "x.h5", "-o", "x.csv")[0]
        == cli("export", "x.h5", "-o", "x.h5", "--overwrite")[0]
        == 2
    )
    assert "unknown step 'puls'" in cli("results", "x.h5", "--step", "puls")[2]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("measure read --port ./no-such-port --cells all -o x.h5", 3, "no such port"),
        ("measure read --port loop:// --cells all -o x.h5", 2, "is no port"),
        ("measure read --cells all -o x.h5", 2, "required: --port"),
        ("measure form --port sim --cells all -o x.h5 --v-mx 3", 2, "--v-mx"),
        ("measure form --port sim --cells all -o x.h5 --v-max 14", 2, "above the limit of 12 V"),
        ("measure read --port sim --cells all -o x.h5 --profile junk.h5", 2, "junk.h5, line 1"),
        ("results x.h5", 2, "no such file"),
        ("results junk.h5", 2, "not an arcontrol data file"),
        ("sim --preset nothing", 2, "unknown preset"),
    ],
)
def test_bad_input_gets_one_line(cli, tmp_path, arguments, status, message):
    write(tmp_path / "junk.h5", "junk\n")
    result = cli(*arguments.split())
    assert (result[0], result[2].count("\n")) == (status, 1)
    assert message in result[2]
    assert not list(tmp_path.glob("x.h5*"))


def test_a_copied_preset_can_be_edited(cli, tmp_path, connect):
    write(
        tmp_path / "mine.toml",
        cli("presets", "resistors")[1].replace("per_bit = 10", "per_bit = 1"),
    )
    assert connect("sim://mine.toml").measure("read", "w3b7").results["resistance"] == 3007


def test_sim_writes_the_truth_before_its_port(serve, tmp_path):
    assert serve("--preset", "tiox-crossbar", "--truth", "truth.csv").startswith(
        "socket://127.0.0.1:"
    )
    rows = list(csv.DictReader((tmp_path / "truth.csv").read_text().splitlines()))
    assert (len(rows), list(rows[0])) == (1024, ["word", "bit", "kind"])
    assert 500 < sum(row["kind"] == "switching" for row in rows) < 700


def test_the_demo_runs_the_plan_for_an_unknown_chip(cli, tmp_path):
    status, out, _ = cli("demo", "-o", "out")
    file = arcontrol.open_file(tmp_path / "out/demo.h5")
    assert status == 0
    assert [(run.protocol, run.status) for run in file.runs] == [
        (p, "done") for p in ("read", "form", "classify", "thresholds", "volatility", "detect")
    ]
    assert len(file["form"].rows) == 1024
    assert (file["detect"].results["tpr"] > file["detect"].results["fpr"]).all()
    assert all(text in out for text in ("switching", "Safe voltages", "Positive pulses lower"))
    assert (
        sum(len(run.damaged) for run in file.runs[2:]) < 25
    )  # fragile ones; at 4.5 V, classify destroys over 45
    assert "EMULATED" in (tmp_path / "out/demo.html").read_text(encoding="utf-8")


def test_help_loads_nothing_heavy():
    code = "import sys, arcontrol.cli.main as m; m.build_parser(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "scipy", "h5py", "pydantic", "PyQt5", "matplotlib"} & set(loaded)


@pytest.mark.parametrize(
    "plan", sorted((ROOT / "config/plans").glob("*.toml")), ids=lambda path: path.stem
)
def test_each_example_plan_runs_as_its_first_line_says(cli, plan, tmp_path):
    text = plan.read_text(encoding="utf-8")
    if "shared/data" in text and not DATA.is_dir():
        pytest.skip("the public data sets are not here")
    copy_config(tmp_path / "config")
    if plan.stem == "wafer":
        plan = tmp_path / "config/plans/wafer.toml"
    if plan.stem.startswith("sparse-code"):  # the benchmark has them at their full size
        plan = write(tmp_path / plan.name, text + "patches = 64\natoms = 6\n")
    words = shlex.split(text.split("\n")[0])
    assert cli("run", plan, "--port", words[words.index("--port") + 1], "-o", "x.h5")[0] == 0
    runs = arcontrol.open_file(tmp_path / "x.h5").runs
    assert {run.status for run in runs} <= {"done", "skipped"}
    assert "failed" not in {row["status"] for run in runs for row in run.rows}
    assert runs[-1].rows


@pytest.mark.parametrize(
    "profile", sorted((ROOT / "config/benches").glob("*.toml")), ids=lambda path: path.stem
)
def test_each_example_profile_connects(connect, profile):
    assert (
        connect("sim://resistors", profile=load_profile(profile))
        .measure("read", "w1b1")
        .rows[0]["resistance"]
    )
