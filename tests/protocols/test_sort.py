import csv

import numpy as np
import pytest
from support import chip_of

from arcontrol import InputError
from examples import recording
from protocols.neural.software import cluster, sort_in_software
from protocols.neural.synthetic import Lobe, varied_shapes


def test_sorting_on_four_cells_beats_one_and_exports(cli, connect, tmp_path):
    source = recording(tmp_path, 4, 24_000, firing=30)
    with connect("sim://tiox?seed=1") as bench:
        four, one = (
            bench.measure("sort", cells, name=cells, **source) for cells in ("w1b1-6", "w2b1")
        )
    summary, *spikes = four.rows
    assert (summary["accuracy"], summary["software_accuracy"]) == (1, 1)
    assert one.rows[0]["accuracy"] == pytest.approx(0.80, abs=0.02)
    assert (summary["cells_used"], summary["spikes"], len(spikes)) == (4, 117, 117)
    assert len({(spike["unit"], spike["true_unit"]) for spike in spikes}) == 3
    assert (
        cli(
            "export", bench.file.path, "--format", "spikes", "--step", "w1b1-6", "-o", "spikes.csv"
        )[0]
        == 0
    )
    rows = list(csv.DictReader((tmp_path / "spikes.csv").read_text().splitlines()))
    assert [(float(row["time"]), int(row["unit"])) for row in rows] == [
        (s["time"], s["unit"]) for s in spikes
    ]


def test_sorting_counts_a_spike_that_was_missed_as_wrong(connect, tmp_path):
    source = recording(tmp_path)
    with source["truth"].open("a") as truth:
        truth.write("0.001,1\n")  # the recording has none there
    summary, *spikes = connect("sim://tiox?seed=1").measure("sort", "w1b1", **source).rows
    assert summary["software_accuracy"] == len(spikes) / (len(spikes) + 1)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_equal_spikes_make_one_cluster(count):
    assert sort_in_software(np.ones((count, 29)), 3).tolist() == [0] * count


@pytest.mark.parametrize(("method", "change"), [("averaged", 0.0654), ("random", 0.0599)])
def test_the_published_triplets(connect, tmp_path, method, change):
    bench = connect("sim://tiox?seed=1&device.reset_threshold=1.65")
    chip = chip_of(bench)
    run = bench.measure("sort", "w1b1", method=method, **recording(tmp_path, 4, scale=-1))
    resets = [n for n, pulse in enumerate(chip.received) if pulse.amplitude == 2]
    assert resets == [300 + 301 * n for n in range(10)]
    assert (len(run.rows), np.count_nonzero(run.readings["stage"] == 0)) == (31, 360)
    assert np.nanmedian(run.results["change"]) == pytest.approx(change, abs=0.0005)
    triplets = run.results["true_unit"][1:].reshape(10, 3)
    assert np.sort(triplets).tolist() == [["1", "2", "3"]] * 10


@pytest.mark.parametrize("preset", ["tiox", "tiox-volatile"])
def test_a_lobe_before_the_trough_does_not_split_its_unit(connect, tmp_path, preset):
    shapes = [
        (Lobe(-1.0, 0.0, 0.15), Lobe(0.7, -0.5, 0.15)),  # at the edge of counting as strong
        (Lobe(-1.1, 0.0, 0.1), Lobe(0.5, 0.4, 0.2)),
        (Lobe(-1.0, 0.0, 0.24),),
    ]
    source = recording(tmp_path, 4, 24_000, firing=30, shapes=shapes)
    summary = connect(f"sim://{preset}?seed=1").measure("sort", "w1b1-6", **source).rows[0]
    assert summary["alignment"] != "first strong lobe"
    assert min(summary["accuracy"], summary["area_accuracy"]) >= 0.95


@pytest.mark.parametrize("units", [1, 2, 4])
def test_auto_finds_the_number_of_units(connect, tmp_path, units):
    source = recording(tmp_path, 4, 24_000, firing=30, shapes=varied_shapes(units, 5))
    run = connect("sim://tiox?seed=1").measure("sort", "w1b1-6", units="auto", **source)
    assert run.rows[0]["units_found"] == units
    assert "area_accuracy" in run.declared().summarise(run.rows)


def test_one_flat_cloud_is_one_cluster():
    assert not cluster(np.random.default_rng(0).uniform(size=(400, 1)), None).any()


@pytest.mark.parametrize("units", [0, 2.5, "many"])
def test_units_is_a_count_or_auto(connect, tmp_path, units):
    with pytest.raises(InputError, match="units"):
        connect("sim://tiox").measure("sort", "w1b1", units=units, **recording(tmp_path))
