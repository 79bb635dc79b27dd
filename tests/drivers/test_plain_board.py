"""A driver of only read and pulse runs the everyday protocols, and is refused the rest."""

from pathlib import Path

import numpy as np
import plain_board
import pytest
from plain_board import PlainBoard
from support import write

import arcontrol
from examples import EXAMPLES, example


def test_the_driver_is_small():
    assert len(Path(plain_board.__file__).read_text(encoding="utf-8").splitlines()) < 100


def test_it_forms_classifies_and_finds_thresholds_and_retention(connect):
    driver = PlainBoard("tiox-pristine", **{"device.forming.short_chance": "0"})
    bench = connect(driver)
    formed = bench.measure("form", "all", series_resistor=0)
    assert formed.cells == bench.profile.cells
    assert len(formed.cells) == 4 * 8
    assert np.nanmedian(formed.results["v_form"]) == pytest.approx(6.7, abs=0.3)

    rows = bench.measure("classify", "all").rows
    cells = driver.hardware.chip.cells
    good = [(row["word"], row["bit"]) for row in rows if row["verdict"] == "switching"]
    assert {cells[cell].kind for cell in good} <= {"switching", "fragile"}
    assert {cell for cell in formed.cells if cells[cell].kind == "switching"} <= set(good)

    found = bench.measure("thresholds", good[:4]).results
    true = [cells[cell].set_threshold for cell in good[:4]]
    assert found["v_threshold_positive"] == pytest.approx(true, rel=0.05)

    kept = bench.measure("retention", good[:4], duration=100, rounds=10).results
    assert kept["elapsed"] == pytest.approx([100] * 4, rel=0.01)
    assert np.abs(kept["change"]).max() < 0.03
    assert (bench.file.meta["port"], bench.file.emulated) == ("plain", True)


def test_volatility_is_timed_by_the_host(connect):
    driver = PlainBoard("tiox-volatile")
    row = (
        connect(driver).measure("volatility", "w1b1", v_max=-3, retention=5, batch_size=200).rows[0]
    )
    assert row["behaviour"] == "volatile"
    assert row["v_threshold"] == pytest.approx(-driver.hardware.chip.cells[1, 1].threshold, abs=0.2)


OWN_HARDWARE = ["form", "iv", "constant-bias"]
WAVEFORMS = [
    "detect",
    "sort",
    "encode",
    "reservoir",
    "stdp",
    "train",
    "decay",
    "ppf",
    "rate",
    "sliding-threshold",
]
WHOLE_LINES = ["bitline", "store", "sparse-code", "place-cells"]


@pytest.mark.parametrize("name", OWN_HARDWARE + WAVEFORMS + WHOLE_LINES)
def test_a_protocol_that_it_cannot_do_is_refused_before_anything(connect, tmp_path, name):
    bench = connect(PlainBoard())
    with pytest.raises(arcontrol.InputError, match=f"{name}: the plain board (cannot|has no) "):
        bench.measure(name, "w1b1", **example(name, tmp_path)[2])
    assert bench.file.runs == []


@pytest.mark.parametrize("name", sorted(set(EXAMPLES) - {*OWN_HARDWARE, *WAVEFORMS, *WHOLE_LINES}))
def test_every_other_protocol_runs_on_it(connect, tmp_path, name):
    port, _, parameters = example(name, tmp_path)
    preset = port.removeprefix("sim://").partition("?")[0]
    cells = {"competition": "w1b1-3", "forecast": "w1b1-4"}.get(name, "w1b1")
    run = connect(PlainBoard(preset)).measure(name, cells, **parameters)
    assert {row["status"] for row in run.rows} == {"done"}


@pytest.mark.parametrize(
    ("step", "profile", "cause"),
    [
        (
            'protocol = "form"',
            {},
            "step 2 .form.: the plain board has no series resistor; give series_resistor = 0",
        ),
        ('protocol = "endurance"\ncutoff_positive = "1 mA"', {}, "has no current cut-off"),
        ('protocol = "pulse"\namplitude = 1\nwidth = "100 ns"', {}, "shortest pulse of 1 µs"),
        ('protocol = "pulse"\namplitude = 10', {}, "above the limit of 9 V"),
        ('protocol = "read"\ncells = "w5b1"', {}, "off the 4 × 8 array"),
        ('protocol = "read"', {"write_scheme": "V/3"}, "the plain board does not have; use V/2"),
        ('protocol = "read"', {"words": 32}, "words is 32, but must be at most 4"),
    ],
)
def test_a_plan_is_checked_whole_against_the_board(tmp_path, step, profile, cause):
    driver = PlainBoard()
    driver.connect = pytest.fail
    first = 'cells = "all"\n[[step]]\nprotocol = "pulse"\namplitude = 1\n'
    plan = write(tmp_path / "plan.toml", f"{first}[[step]]\n{step}\n")
    with pytest.raises(arcontrol.InputError, match=cause):
        arcontrol.run(plan, driver, tmp_path / "x.h5", profile=profile)
    assert not (tmp_path / "x.h5").exists()
