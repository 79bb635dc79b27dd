"""Carrying on in a file, naming its chip, and telling whether the chip is still the same."""

import pytest
from support import chip_of

import arcontrol
from arcontrol import InputError
from arcontrol.report.page import report_page
from protocols.core.registry import known_protocols


@pytest.fixture
def yesterday(tmp_path):
    path = tmp_path / "chip.h5"
    with arcontrol.connect("sim://resistors", path, profile={"limits": {"voltage": 2}}) as bench:
        bench.describe(chip="Lot <7>", notes="Bond 3 is loose")
        bench.measure("read", "w1b1-8")
    return path


def test_append_keeps_the_runs_the_name_and_the_limits(yesterday):
    before = arcontrol.open_file(yesterday).readings()
    with arcontrol.connect("sim://resistors", yesterday, append=True) as bench:
        with pytest.raises(InputError, match="above the limit of 2 V"):
            bench.measure("pulse", "w1b1", amplitude=3)
        bench.measure("pulse", "w1b1", amplitude=1)
        bench.describe(notes="Bond 3 is mended")
    file = arcontrol.open_file(yesterday)
    assert [run.name for run in file.runs] == ["read", "pulse"]
    assert file.readings()[:8].tolist() == before.tolist()
    assert file.readings()["time"][8] > before["time"][-1]
    page = report_page(file, known_protocols())
    assert "Lot &lt;7&gt;" in page
    assert "Bond 3 is mended" in page


def test_append_and_overwrite_together_are_refused(yesterday):
    with pytest.raises(InputError, match="give one of them"):
        arcontrol.connect("sim://resistors", yesterday, append=True, overwrite=True)
    assert arcontrol.open_file(yesterday).count == 8


@pytest.mark.parametrize(("preset", "agreeing"), [("resistors", 5), ("tiox-pristine", 0)])
def test_a_comparison_tells_another_chip_and_only_reads(yesterday, preset, agreeing):
    with arcontrol.connect(f"sim://{preset}", yesterday, append=True) as bench:
        chip = chip_of(bench)
        comparison = bench.compare_cells()
    assert comparison.text.startswith(f"{agreeing} of 5 cells read as before: w1b1 1.01 kΩ → ")
    assert comparison.alike == bool(agreeing)
    assert chip.received == []
    assert bench.file.count == 8


def test_a_new_read_voltage_is_stored_with_each_reading(tmp_path):
    with arcontrol.connect(
        "sim://resistors", tmp_path / "x.h5", profile={"limits": {"voltage": 2}}
    ) as bench:
        bench.measure("read", "w1b1")
        bench.set_read_voltage("200 mV")
        with pytest.raises(InputError, match="above the limit"):
            bench.set_read_voltage(3)
        bench.measure("read", "w1b1")
    assert bench.file.readings()["v_read"] == pytest.approx([0.5, 0.2])
