"""Plans, mappings and commands on an ArC TWO: through the real pyarc2, and in rehearsal."""

import numpy as np
import pytest
import tomlkit
from arc_two.stand_in import BITS, WORDS, write_mapping
from support import chip_of, write

import arcontrol
from arcontrol import InputError
from examples import EXAMPLES, example, recording

REHEARSAL = "sim://tiox?seed=1&board=arc2"


def plan_for_an_unknown_chip(cli, folder, cells):
    assert cli("init")[0] == 0
    plan = tomlkit.parse((folder / "plan.toml").read_text(encoding="utf-8"))
    plan["cells"] = cells
    plan["step"][1]["series_resistor"] = 0
    for step in plan["step"][3:]:
        step["first"] = 1
    plan["step"][4].update(retention=1, batch_size=100)
    plan["step"][5].update({key: str(value) for key, value in recording(folder).items()})
    return write(folder / "plan.toml", tomlkit.dumps(plan))


@pytest.mark.parametrize(("preset", "sign"), [("tiox-crossbar", 1), ("tiox-volatile", -1)])
def test_the_plan_for_an_unknown_chip_gives_the_arc_ones_verdicts(
    cli, tmp_path, stand_in, preset, sign
):
    plan = plan_for_an_unknown_chip(cli, tmp_path, "w1b1-6")
    one = arcontrol.run(plan, f"sim://{preset}?seed=1", "one.h5", profile={"v_read": 0.2})
    usb = stand_in(preset, sign=sign)
    two = arcontrol.run(plan, "arc2://0", "two.h5", profile=usb.profile | {"v_read": 0.2})
    for step, column in ("form", "outcome"), ("classify", "verdict"), ("thresholds", "behaviour"):
        assert two[step].results[column].tolist() == one[step].results[column].tolist()
    assert two["detect"].rows[0]["tpr"] > 0.9
    assert (usb.left_on, two.incidents) == ([], [])
    assert cli("report", "two.h5")[0] == 0


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_protocol_runs_in_rehearsal(connect, tmp_path, name):
    port, cells, parameters = example(name, tmp_path)
    if name == "form":
        parameters = {"series_resistor": 0, "breaker": False}
    if name == "first-switch":  # the host leads it, pulse by pulse
        parameters = parameters | {"gaps": [0.003]}
    port += "&board=arc2" if "?" in port else "?board=arc2"
    run = connect(port).measure(name, cells, **parameters)
    assert {row["status"] for row in run.rows} == {"done"}
    assert (np.diff(run.readings["time"]) >= 0).all()
    assert np.abs(run.readings["amplitude"]).max() <= run.declared().peak_voltage() + 1e-6


@pytest.mark.parametrize(
    ("step", "profile", "said"),
    [
        ('protocol = "form"', "", "no series resistor; give series_resistor = 0"),
        ('protocol = "iv", cutoff_positive = 1e-4', "", "no current cut-off; give 0"),
        ('protocol = "endurance", cutoff_negative = 1e-4', "", "no current cut-off; give 0"),
        ('protocol = "iv", v_step = 0.01', "", "180 readings under one bias"),
        ('protocol = "constant-bias", amplitude = 1, reads = 500', "", "180 readings"),
        ('protocol = "select"', "", "cannot connect a cell to its BNCs"),
        ('protocol = "read"', 'write_scheme = "V/3"', "use V/2"),
        ('protocol = "read"', 'routing = "bnc"', "use socket"),
        ('protocol = "detect", recording = "r.npy", rate = 40e3', "", "33 kHz at most"),
    ],
)
def test_what_it_lacks_is_refused_before_the_first_pulse(cli, tmp_path, step, profile, said):
    np.save(tmp_path / "r.npy", np.zeros(100))
    steps = f'{{ protocol = "pulse", amplitude = 1 }}, {{ {step} }}'
    write(tmp_path / "p.toml", f'cells = "w1b1"\nstep = [{steps}]')
    write(tmp_path / "b.toml", profile)
    write(
        tmp_path / "two.toml",
        f'{profile}\narc2.mapping = "{write_mapping(tmp_path / "m.toml").name}"',
    )
    for options in (
        ["--profile", "b.toml", "--port", "arc2://0", "--dry-run"],
        ["--profile", "two.toml", "--dry-run"],
        ["--profile", "b.toml", "--port", REHEARSAL, "-o", "x.h5"],
        ["--profile", "two.toml", "--port", "sim", "-o", "x.h5"],
    ):
        status, _, message = cli("run", "p.toml", *options)
        assert (status, said in message) == (2, True), message
    assert not list(tmp_path.glob("x.*"))


def test_its_wider_range_is_there_only_on_request(connect, tmp_path):
    with pytest.raises(InputError, match="above the limit of 12 V"):
        connect(REHEARSAL).pulse("w1b1", 15, 1e-6)
    with pytest.raises(InputError, match="at most 12 V on the ArC ONE"):
        connect("sim", profile={"limits": {"voltage": 15}})
    with pytest.raises(InputError, match="shortest pulse of 90 ns"):
        connect("sim").pulse("w1b1", 1, 50e-9)
    files = {"mapping": write_mapping(tmp_path / "m.toml")}
    bench = connect("sim://resistors", profile={"limits": {"voltage": 15}, "arc2": files})
    chip = chip_of(bench)
    bench.pulse("w1b1", 15, 50e-9)
    assert chip.received[0][3:] == pytest.approx((15, 50e-9), rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"words": [16, 17], "bits": [0, 18]}, r"word 0 \(channel 16\) and bit 1 .* pulse timer"),
        ({"words": [16, 64]}, "words must list channels from 0 to 63"),
        ({"words": [16, 0]}, "channel 0 to two lines"),
        ({"config": "mask = [[32, 0]]"}, "they count from 0"),
        ({"more": "words = 1"}, "no TOML file"),
    ],
)
def test_a_faulty_mapping_is_refused_with_its_name(connect, tmp_path, changes, said):
    path = write_mapping(tmp_path / "mine.toml", **changes)
    with pytest.raises(InputError, match=f"mine.toml: .*{said}"):
        connect("sim", profile={"arc2": {"mapping": path}})


def test_a_mapping_counts_from_0_and_its_mask_and_logic_are_kept(stand_in, connect, tmp_path):
    usb = stand_in()
    logic = '[ioconfs.headers]\nname = "Headers"\nios = 1\ndir = ["OUT", "OUT", "OUT", "OUT"]'
    write_mapping(tmp_path / "map.toml", WORDS[4:1:-1], BITS[:2], "mask = [[0, 1], [2, 0]]", logic)
    bench = connect("arc2://0", profile={"arc2": usb.profile["arc2"] | {"ioconf": "headers"}})
    rows = bench.measure("read", "all").rows
    assert [(row["word"], row["bit"], round(row["resistance"], -1)) for row in rows] == [
        (1, 2, 5020),
        (3, 1, 3010),
    ]
    assert usb.logic == 1
    with pytest.raises(InputError, match="w1b1 has no device"):
        bench.measure("pulse", "w1b1", amplitude=1)


def test_a_resume_on_other_wiring_is_refused(cli, tmp_path):
    write(tmp_path / "p.toml", 'cells = "w1b1"\nstep = [{ protocol = "read" }]')
    write(tmp_path / "b.toml", 'arc2.mapping = "m.toml"')
    command = ["run", "p.toml", "--profile", "b.toml", "--port", "sim", "-o", "x.h5", "--resume"]
    write_mapping(tmp_path / "m.toml")
    assert cli(*command)[0] == cli(*command)[0] == 0
    write_mapping(tmp_path / "m.toml", WORDS[::-1])
    assert "bench, channels was" in cli(*command)[2]
    (tmp_path / "m.toml").unlink()
    assert cli("report", "x.h5")[0] == cli("analyse", "x.h5")[0] == 0


def test_ports_and_doctor_know_it(stand_in, cli, tmp_path):
    usb = stand_in()
    assert "arc2://0" in cli("ports")[1]
    assert "--port arc2://0" in cli("doctor")[1]
    assert usb.writes == []
    write(tmp_path / "b.toml", tomlkit.dumps(usb.profile))
    doctor = ["doctor", "--port", "arc2://0", "--profile", "b.toml", "--cell", "w2b3"]
    assert "it may be a device" in cli(*doctor, "--resistor", "10k")[2]
    assert {round(volts, 2) for _, volts, _ in usb.across(2, 3)} == {0.5}
    status, said, _ = cli(*doctor, "--resistor", "2.03k", "--trace", "trace.txt")
    assert (status, said.count("ok  "), "never run on hardware" in said) == (0, 12, True)
    assert "Fast" in (tmp_path / "trace.txt").read_text()
