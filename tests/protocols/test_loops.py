"""The I-V analysis, on made-up loops of each kind, on measured ones, and on the emulator."""

import csv
import math
from itertools import pairwise

import numpy as np
import pytest
from support import DATA, PERFECT, chip_of, needs_data

import arcontrol
from protocols.characterise.iv import CurrentVoltage
from protocols.core import READING, Readings

STEP = 0.05


def path(*corners, step=STEP):
    """The voltages of a sweep through these corners."""
    legs = [
        np.linspace(start, stop, round(abs(stop - start) / step), endpoint=False)
        for start, stop in pairwise(corners)
    ]
    return np.round(np.concatenate([*legs, corners[-1:]]), 9)


def ohms_of(volts, v_set=0.9, v_reset=-0.7, low=5e3, high=100e3, is_set=False):
    """Of a bipolar cell that switches at once."""
    ohms = []
    for volt in volts:
        if volt / v_set > 0.9999:
            is_set = True
        if volt / v_reset > 0.9999:
            is_set = False
        ohms.append(low if is_set else high)
    return np.array(ohms)


def readings_of(volts, amperes, noise=0.004, floor=0.0, seed=0):
    """As an import stores them."""
    random = np.random.default_rng(seed)
    amperes = amperes * random.normal(1, noise, len(volts)) + random.normal(0, floor, len(volts))
    records = np.zeros(len(volts), READING)
    records["amplitude"] = volts
    with np.errstate(all="ignore"):
        records["resistance"] = np.where(np.abs(volts) > 1e-4, np.abs(volts / amperes), np.nan)
    return Readings(records)


def analyse(volts, amperes, **noise):
    return CurrentVoltage().analyse(readings_of(volts, amperes, **noise))


def check(row, v_set=0.9, v_reset=-0.7, ratio=20, halves=2, within=STEP, share=0.02):
    found = (row["v_set"], row["v_reset"])
    assert found == pytest.approx((v_set, v_reset), abs=within, nan_ok=True)
    assert row["on_off_ratio"] == pytest.approx(ratio, rel=share, nan_ok=True)
    assert row["half_loops"] == halves


LOOP = path(0, 1.5, -1.5, 0)
SWEEPS = {
    "plain": LOOP,
    "fine": path(0, 1.5, -1.5, 0, step=0.001),
    "lopsided": path(0, 1, -4, 0),
    "sine": 1.5 * np.sin(np.linspace(0, 2 * np.pi, 300)),
    "repeated": np.repeat(LOOP, 4),
    "held at the turns": np.repeat(LOOP, np.where(np.abs(LOOP) == 1.5, 200, 1)),
    "from an extreme": path(1.5, -1.5, 1.5),
    "reads": np.column_stack([LOOP, np.full_like(LOOP, 0.1)]).ravel(),
    "reads of either sign": np.column_stack([LOOP, 0.2 * np.sign(LOOP)]).ravel(),
    "rests": np.column_stack([LOOP, 0 * LOOP]).ravel(),
    "rests and reads": np.ravel([[volts, 0, -0.1, -0.1, -0.1, 0] for volts in LOOP]),
    "a few reads": np.insert(LOOP, np.arange(4, len(LOOP), 4), 0.1),
}


@pytest.mark.parametrize("jitter", [0, 0.002])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("sweep", SWEEPS)
def test_every_shape_of_sweep_gives_the_same_cell(sweep, sign, jitter):
    volts = SWEEPS[sweep]
    measured = volts + np.random.default_rng(1).normal(0, jitter, len(volts))
    row = analyse(sign * measured, volts / ohms_of(volts))
    check(row, 0.9 * sign, -0.7 * sign)
    assert row["v_reset_start"] == pytest.approx(-0.7 * sign, abs=STEP)


@pytest.mark.parametrize("seed", range(5))
def test_noise_and_an_outlier_do_not_move_the_switching(seed):
    volts = path(0, 1.5, -1.5, 0, step=0.01)
    amperes = volts / ohms_of(volts)
    amperes[40] *= 50
    row = analyse(volts, amperes, noise=0.05, floor=1e-6, seed=seed)
    check(row, share=0.25)
    assert row["v_reset_start"] == pytest.approx(-0.7, abs=2 * STEP)


def test_a_high_state_below_the_meters_resolution_has_voltages_and_no_ratio():
    amperes = np.round(LOOP / ohms_of(LOOP, high=1e9), 6)
    check(analyse(LOOP, amperes), ratio=math.nan)


def test_a_unipolar_cell_at_both_signs():
    volts = []
    ohms = []
    for sign in 1, -1:
        setting = path(0, 2 * sign, 0)
        resetting = path(0, sign, 0)
        volts += [*setting, *resetting]
        ohms += [*ohms_of(setting, 1.6 * sign, 9), *ohms_of(resetting, 9, 0.6 * sign, is_set=True)]
    readings = readings_of(np.array(volts), np.divide(volts, ohms))
    row = CurrentVoltage().analyse(readings)
    check(row, 1.6, 0.6, halves=4)
    assert (row["set_polarity"], row["reset_polarity"]) == ("both", "both")
    assert "both signs" in CurrentVoltage().summarise([row])
    cycles = CurrentVoltage().analyse_cycles(readings)
    found = [cycle[name] for cycle in cycles for name in ("v_set", "v_reset")]
    assert found == pytest.approx([1.6, 0.6, -1.6, -0.6], abs=STEP)


def selector(volts):
    """Its conductance, from 0 to 1."""
    return 1 / (1 + np.exp((0.73 - np.abs(volts)) / 0.04)) + 0.003


@pytest.mark.parametrize("in_series", [False, True])
def test_a_selectors_turning_on_is_no_set(in_series):
    volts = path(0, 2, -2, 0)
    cell = ohms_of(volts, 1.4, -1.2, 30e3, 60e3)
    if in_series:  # it then hides both states at low voltage
        ohms = cell + 1e7 * np.exp(-((np.abs(volts) / 0.7) ** 8))
    else:
        ohms = cell / selector(volts)
    check(analyse(volts, volts / ohms), 1.4, -1.2, ratio=2)


@pytest.mark.parametrize("corners", [(0, 2, -2, 0), (0, 2), (-2, 2, -2)])
@pytest.mark.parametrize("kind", ["barrier", "selector", "diode", "open"])
def test_what_never_switches_has_no_voltages(kind, corners):
    volts = path(*corners)
    charging = 30e-12 * np.sign(np.gradient(volts))
    amperes = {
        "barrier": 2e-11 * np.sinh(4 * volts) + charging,
        "selector": volts * selector(volts) / 6e4,
        "diode": np.minimum(1e-12 * np.expm1(volts / 0.06), 1e-3),
        "open": np.random.default_rng(2).normal(0, 1e-11, len(volts)),
    }[kind]
    row = analyse(volts, amperes)
    assert (row["sets"], row["resets"]) == (0, 0)
    assert row["reason"]


@pytest.mark.parametrize("low", [2.5e3, 600])
@pytest.mark.parametrize("measured", [False, True])
def test_a_compliance_is_not_taken_for_the_cell(measured, low):
    volts = np.tile(path(0, 2, -1.5, 0), 2)
    ohms = ohms_of(volts, low=low)
    amperes = np.minimum(volts / ohms, 100e-6)
    if measured:
        volts = amperes * ohms * np.random.default_rng(3).normal(1, 0.003, len(volts))
    readings = readings_of(volts, amperes)
    check(CurrentVoltage().analyse(readings), ratio=100e3 / low, halves=4)
    for cycle in CurrentVoltage().analyse_cycles(readings):
        found = (cycle["compliance"], cycle["r_low"], cycle["r_high"])
        assert found == pytest.approx((100e-6, low, 100e3), rel=0.02)


@pytest.mark.parametrize("end", ["free", "limited", "ended", "measured"])
def test_a_forming_sweep_goes_one_way(end):
    volts = path(0, 5, step=0.1)
    ohms = ohms_of(volts, 3.2, high=1e9)
    ohms = np.where(ohms > 1e6, ohms * np.exp(-1.5 * volts), ohms)
    amperes = volts / ohms
    ratio = 1e9 * math.exp(-1.5 * 3.1) / 5e3
    if end != "free":
        amperes = np.minimum(amperes, 100e-6)
        ratio = math.nan
    if end == "ended":
        volts = volts[volts < 3.21]
    if end == "measured":
        volts = amperes * ohms
        ratio = 1e9 * math.exp(-1.5 * 0.5) / 5e3
    check(analyse(volts, amperes[: len(volts)]), 3.2, math.nan, ratio, halves=1, within=0.1)


def test_a_coarse_sweep_whose_measured_voltage_is_repeated_and_collapses():
    volts = np.repeat(path(0, 1.5, -1.5, 0, step=0.1), 3)
    ohms = ohms_of(volts)
    amperes = np.minimum(volts / ohms, 100e-6)
    measured = amperes * ohms * np.random.default_rng(4).normal(1, 0.002, len(volts))
    check(analyse(measured, amperes), within=0.1)


def test_a_cell_that_was_cut_short_has_its_cycles_so_far(connect):
    bench = connect(f"sim://tiox?seed=33&{PERFECT}")
    chip = chip_of(bench)
    bench.subscribe(lambda _: len(chip.received) > 1000 and bench.stop())
    with pytest.raises(arcontrol.Stopped):
        bench.measure("iv", "w1b1", v_positive=2.6, v_negative=-2.6, cycles=0)
    run = bench.file["iv"]
    assert len(run.cycle_rows()) == math.ceil(run.rows[0]["half_loops"] / 2) > 1


def test_single_sweeps_that_each_leap_back_to_zero():
    volts = np.tile(np.append(path(0, 1.5), path(0, -1.5)), 3)
    check(analyse(volts, volts / ohms_of(volts)), halves=6)


@pytest.mark.parametrize("corners", [(0, -1.6, 0), (0, -1.6)])
def test_a_gradual_reset_has_a_start_and_a_steepest_point(corners):
    volts = path(*corners, step=0.02)
    reached = np.maximum.accumulate(-volts)
    logs = 2 * np.maximum(reached - 0.6, 0) + 1 / (1 + np.exp((1.2 - reached) / 0.05))
    row = analyse(volts, volts / (3e3 * np.exp(logs)))
    assert (row["v_reset_start"], row["v_reset"]) == pytest.approx((-0.6, -1.2), abs=0.04)


def test_a_reset_starts_although_a_non_linearity_keeps_the_current_rising():
    volts = path(0, 1.5, 0)
    logs = 0.9 * np.maximum(np.maximum.accumulate(volts) - 0.8, 0) - 0.4 * volts
    row = analyse(volts, volts / (3e3 * np.exp(logs)), noise=0.001)
    assert row["v_reset_start"] == pytest.approx(0.8, abs=STEP)


def test_a_set_on_the_way_back_is_found_there():
    volts = path(0, 1.5, 0)
    ohms = np.where(np.arange(len(volts)) < 35, 100e3, 5e3)
    check(analyse(volts, volts / ohms), 1.25, math.nan, halves=1)


@pytest.mark.parametrize("count", [1, 2, 5, 6, 9])
@pytest.mark.parametrize("ohms", [1e3, 0, -1, math.inf, math.nan])
@pytest.mark.parametrize("volts", [[0.0], [0.2], [0.1, 0.2, 0.3], [1, -1], [math.nan, 1]])
def test_readings_that_are_no_sweep_show_nothing(volts, ohms, count):
    records = np.zeros(count, READING)
    records["amplitude"] = np.resize(volts, count)
    records["resistance"] = ohms
    assert CurrentVoltage().analyse(Readings(records))["reason"]


def test_each_cycle_from_python_and_from_the_command_line(cli, tmp_path):
    truth = [(0.8, -0.6), (0.9, -0.7), (1.1, -0.9)]
    volts = np.concatenate([path(0, 1.5, 0), path(0, -1.5, 0), path(0, 0.3, 0)])  # and a read
    loops = [np.column_stack([volts, volts / ohms_of(volts, *pair)]) for pair in truth]
    np.savetxt(
        tmp_path / "x.csv", np.vstack(loops), delimiter=",", header="Voltage,Current", comments=""
    )
    assert cli("import", "x.csv", "-o", "x.h5")[0] == 0
    run = arcontrol.open_file("x.h5")["iv"]
    check(run.rows[0], halves=9)
    assert run.rows[0]["v_set_spread"] == pytest.approx(np.std([0.8, 0.9, 1.1], ddof=1))
    found = [(row["v_set"], row["v_reset"]) for row in run.cycle_rows()]
    assert np.array(found) == pytest.approx(np.array(truth), abs=STEP)

    assert cli("export", "x.h5", "--format", "cycles", "-o", "cycles.csv")[0] == 0
    rows = list(csv.DictReader((tmp_path / "cycles.csv").read_text().splitlines()))
    assert [(float(row["v_set"]), float(row["v_reset"])) for row in rows] == found
    assert [row["cycle"] for row in rows] == ["1", "2", "3"]

    assert cli("analyse", "x.h5", "--min-window", 30, "-o", "strict.h5")[0] == 0
    assert not any(row["v_set"] for row in arcontrol.open_file("strict.h5")["iv"].cycle_rows())


def test_a_file_with_no_cycles_is_refused(cli, connect, tmp_path):
    bench = connect("sim://resistors")
    bench.measure("read", "w1b1")
    status, _, message = cli("export", bench.file.path, "--format", "cycles", "-o", "x.csv")
    assert (status, "no cycles" in message, (tmp_path / "x.csv").exists()) == (2, True, False)


@needs_data
def test_a_hundred_measured_loops(cli):
    assert cli("import", DATA / "measured/iv_loops_100.csv", "-o", "x.h5")[0] == 0
    run = arcontrol.open_file("x.h5")["iv"]
    (row,) = run.rows
    assert (row["half_loops"], row["sets"], row["resets"]) == (200, 100, 100)
    cycles = run.cycle_rows()
    assert len(cycles) == 100
    for name, mean, deviation in ("v_set", -0.895, 0.066), ("v_reset_start", 0.856, 0.061):
        assert np.mean([cycle[name] for cycle in cycles]) == pytest.approx(mean, abs=0.05)
        assert row[f"{name}_spread"] == pytest.approx(deviation, abs=0.015)
    assert row["on_off_ratio"] == pytest.approx(14.4, rel=0.1)


@pytest.mark.parametrize("defect", ["open", "stuck"])
@pytest.mark.parametrize("preset", ["tiox", "filament"])
def test_an_emulated_dead_cell_does_not_switch(connect, preset, defect):
    defects = PERFECT.replace(f"{defect}=0", f"{defect}=1")
    bench = connect(f"sim://{preset}?seed=32&{defects}")
    run = bench.measure("iv", "w1b1-4", v_positive=1.5, v_negative=-1.5, cycles=3)
    assert [row["sets"] + row["resets"] for row in run.rows] == [0] * 4


def test_the_emulated_filament_against_its_hidden_thresholds(connect):
    bench = connect(f"sim://filament?seed=31&{PERFECT}")
    cells = chip_of(bench).cells
    run = bench.measure("iv", "w1b1-3", v_positive=1.5, v_negative=-1.5, v_step=0.02, cycles=12)
    for row in run.rows:
        cell = cells[1, row["bit"]]
        assert -row["v_set"] == pytest.approx(cell.set_threshold, abs=0.07)
        assert row["v_reset_start"] == pytest.approx(cell.reset_threshold, abs=0.07)
        assert row["v_reset"] > row["v_reset_start"]
    assert [row["cycle"] for row in run.cycle_rows()] == 3 * list(range(1, 13))


def test_a_loop_of_four_steps_shows_its_switching(cli, tmp_path):
    out_and_back = [0.25, 0.5, 0.75, 1, 0.75, 0.5, 0.25]
    volts = out_and_back + [-v for v in out_and_back]
    ohms = [5e4] * 3 + [5e3] * 7 + [5e4] * 4
    lines = [f"{v},{v / r}" for v, r in zip(volts, ohms, strict=True)]
    (tmp_path / "loop.csv").write_text("\n".join(["voltage (V),current (A)", *lines]))
    assert cli("import", "loop.csv", "-o", "x.h5")[0] == 0
    (row,) = arcontrol.open_file("x.h5")["iv"].rows
    assert (row["v_set"], row["v_reset"]) == pytest.approx((0.875, -0.875))
    assert row["on_off_ratio"] == pytest.approx(10, rel=1e-3)
