import csv
import tracemalloc

import numpy as np
import pytest
from examples import recording
from support import DATA, chip_of, needs_data, write

import arcontrol
from arcontrol import InputError
from protocols.inputs.recording import Recording
from protocols.neural.bins import roc
from protocols.neural.detecting.results import effective_threshold
from protocols.neural.signal import Signal
from protocols.neural.synthetic import make_recording

PUBLISHED = {"method": "published"}


def test_the_cell_sees_gain_times_sample_plus_offset(connect, tmp_path):
    bench, source = connect("sim://resistors"), recording(tmp_path, 0.2)
    chip = chip_of(bench)
    run = bench.measure("detect", "w1b1", gain=-2, offset=0.25, **source, **PUBLISHED)
    np.testing.assert_allclose(
        [p.amplitude for p in chip.received], -2 * np.load(source["recording"]) + 0.25, 1e-8
    )
    np.testing.assert_allclose([p.width for p in chip.received], 1 / 12_200, 1e-5)
    assert (run.rows[0]["bins"], run.rows[0]["detections"]) == (10, 0)


@pytest.mark.parametrize(
    ("preset", "device"), [("tiox", "non-volatile"), ("tiox-volatile", "volatile")]
)
def test_the_published_method_finds_spikes(connect, tmp_path, preset, device):
    bench = connect(f"sim://{preset}?seed=1")
    cell = chip_of(bench).cells[1, 1]
    gain = (cell.threshold if device == "volatile" else cell.reset_threshold) / 0.88
    bench.measure("pulse", "w1b1", amplitude=2.5, count=20)
    source = recording(tmp_path, 2.0, firing=8)
    row = bench.measure("detect", "w1b1", gain=gain, device=device, **source, **PUBLISHED).rows[0]
    assert row["tpr"] > 0.5 > 0.2 > row["fpr"]
    assert row["tp"] + row["fp"] + row["tn"] + row["fn"] == row["bins"]


def test_a_signal_beyond_the_limit_is_refused_unless_clipped(connect, tmp_path):
    bench, source = (
        connect("sim://tiox", profile={"limits": {"voltage": 2}}),
        recording(tmp_path, 0.3),
    )
    chip = chip_of(bench)
    with pytest.raises(InputError, match=r"above the limit of 2 V.*clip"):
        bench.measure("detect", "w1b1", gain=5, **source, **PUBLISHED)
    assert chip.received == []
    bench.measure("detect", "w1b1", gain=5, clip=True, **source, **PUBLISHED)
    assert max(abs(p.amplitude) for p in chip.received) == 2


@pytest.mark.parametrize("preset", ["tiox", "tiox-volatile"])
@pytest.mark.parametrize(
    ("options", "polarity"),
    [
        ({}, "negative"),
        ({"scale": -5e-5, "rate": 30_000}, "positive"),
        ({"scale": 300, "offset": 2048}, "negative"),
    ],
)
def test_auto_needs_no_setting(connect, tmp_path, preset, options, polarity):
    bench = connect(f"sim://{preset}?seed=1")
    chip = chip_of(bench)
    results = bench.measure("detect", "w1b1-5", **recording(tmp_path, 3, **options)).results
    assert np.median(results["tpr"]) >= 0.95
    assert np.median(results["fpr"]) <= 0.05
    assert set(results["polarity"]) <= {polarity, "both"}
    assert set(results["device"]) == {"volatile" if "volatile" in preset else "non-volatile"}
    assert max(abs(p.amplitude) for p in chip.received) <= 3  # beyond that, both kinds are harmed
    assert {chip.cells[1, bit].kind for bit in range(1, 6)} == {"switching"}


def test_the_dead_band_keeps_it_near_real_time(connect, tmp_path):
    bench, source = connect("sim://tiox?seed=1"), recording(tmp_path, 2)
    quick, full = (
        bench.measure("detect", "w1b1", **source, **options).rows[0]
        for options in ({}, {"dead_band": 0})
    )
    assert 2 <= quick["board_time"] <= 3
    assert quick["board_time"] <= full["board_time"] / 10
    assert quick["tpr"] >= full["tpr"] - 0.01
    assert quick["lag"] < 0.2 < full["lag"]
    assert quick["resets"] > 0


def test_detections_come_from_the_device_alone(connect, tmp_path):
    bench, source = connect("sim://tiox?seed=1"), recording(tmp_path, 2)
    cell, keep = chip_of(bench).cells[1, 1], bench._station.board.keep

    def freeze_once_ready(**notes):
        keep(**notes)
        cell._rate *= "doses" not in notes

    bench._station.board.keep = freeze_once_ready
    assert bench.measure("detect", "w1b1", **source).rows[0]["tpr"] < 0.1


def test_the_truth_changes_nothing_but_the_score(connect, tmp_path):
    source = recording(tmp_path, 2)
    runs = [
        connect("sim://tiox").measure("detect", "w1b1", **source | truth)
        for truth in ({}, {"truth": None})
    ]
    assert runs[0].readings.tobytes() == runs[1].readings.tobytes()
    assert [run.rows[0]["reference"] for run in runs] == ["truth", "template matching"]
    assert runs[1].rows[0]["tpr"] > 0.95


def test_each_choice_can_be_overridden(connect, tmp_path):
    given = {
        "gain": -2.0,
        "offset": -0.25,
        "polarity": "both",
        "highpass": 100.0,
        "v_threshold": -1.7,
        "dead_band": 1.0,
    }
    bench = connect("sim://tiox?seed=1")
    row = bench.measure("detect", "w1b1", v_max=2.0, **given, **recording(tmp_path)).rows[0]
    assert row == row | given
    assert -2.0 <= row["v_clip"] < -1.7  # no harder than the cell needs
    assert np.abs(bench.file.readings()["amplitude"]).max() == 2


def test_a_cell_that_cannot_sense_is_skipped(connect, tmp_path):
    row = connect("sim://resistors").measure("detect", "w1b1", **recording(tmp_path)).rows[0]
    assert (row["status"], row["note"]) == ("skipped", "it cannot sense: no response")


def test_fixed_resets_help_the_published_method(connect, tmp_path):
    source = recording(tmp_path, 6) | PUBLISHED | {"gain": 3.5, "clip": True, "dead_band": 0.55}
    plain, reset = (
        connect("sim://tiox", profile={"limits": {"voltage": 2.8}})
        .measure("detect", "w1b1", **source, **options)
        .rows[0]
        for options in ({}, {"reset_interval": 3000, "v_reset": 2.8})
    )
    assert (plain["resets"], reset["resets"]) == (0, 24)
    assert reset["tpr"] > plain["tpr"] + 0.1
    assert plain["compression"] == pytest.approx(200, rel=0.01)


def test_roc_and_the_effective_threshold():
    truth = np.array([True, False, True, False])
    assert np.array(roc(np.array([9.0, 5, 5, 1]), truth)).tolist() == [
        [0, 0, 0.5, 1],
        [0, 0.5, 1, 1],
    ]
    assert effective_threshold(np.array([-2, -0.5, -1.8, -1.2]), truth) == -1.2


def test_a_sweep_gives_an_roc_in_the_report(cli, tmp_path):
    recording(tmp_path)
    step = 'protocol = "detect"\nrecording = "signal.npy"\nrate = 12200\ntruth = "truth.csv"\nsweep.gain = [1, 2, 9]'
    write(tmp_path / "p.toml", f'cells = "w1b1"\n[[step]]\nclip = true\n{step}')
    file = arcontrol.run("p.toml", "sim://tiox", "x.h5")
    (weak, _), (_, _), (strong, false) = [
        (run.rows[0]["tpr"], run.rows[0]["fpr"]) for run in file.runs
    ]
    assert weak < 0.2 < false <= strong
    cli("report", "x.h5")
    assert 'alt="Sweep of detect"' in (tmp_path / "x.html").read_text(encoding="utf-8")


def test_channels_are_shared_out_over_the_cells(connect, tmp_path):
    data = np.random.default_rng(0).normal(0, 0.08, (3, 2, 6100))
    data[2, 0], truth = make_recording(0.5, firing=30)
    np.save(tmp_path / "array.npy", data)
    bench = connect("sim://tiox?seed=1")
    chip_of(bench).cells[1, 2].ohms = 1e10
    run = bench.measure("detect", "w1b1-4", recording=tmp_path / "array.npy", rate=12_200)
    assert [(row["channel"], row["bit"]) for row in run.rows] == [
        (1, 1),
        (2, 3),
        (3, 3),
        (4, 4),
        (5, 1),
        (6, 3),
    ]
    counts = run.declared().figure(run.outcome())[3].values
    assert (
        counts[2, 0] == len(np.unique(truth.times * 12_200 // 300)) > 2 * np.delete(counts, 4).max()
    )


def test_a_long_recording_is_streamed():
    class Long:
        shape, dtype = (20_000_000,), np.dtype(float)

        def __getitem__(self, where):
            start, stop, _ = where[0].indices(self.shape[0])
            return np.sin(np.arange(start, stop) / 500) + np.where(
                np.arange(start, stop) % 131_072 == 1, 9, 0
            )

    Signal(Recording("short", np.arange(99.0)), 1, 24_000, 300)  # imports what it needs
    tracemalloc.start()
    signal = Signal(Recording("long", Long()), 1, 24_000, None)
    across = signal.get(131_072 * 77 - 5, 131_072 * 77 + 5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (signal.highpass, across.argmax(), peak < 40e6) == (300, 6, True)


def test_sorting_on_four_cells_beats_one_and_exports(cli, connect, tmp_path):
    source = recording(tmp_path, 4, 24_000, firing=30)
    with connect("sim://tiox?seed=1") as bench:
        four, one = (
            bench.measure("sort", cells, name=cells, **source) for cells in ("w1b1-6", "w2b1")
        )
    summary, *spikes = four.rows
    assert summary["accuracy"] >= 0.9 > one.rows[0]["accuracy"]
    assert (summary["cells_used"], summary["spikes"]) == (4, len(spikes))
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


@pytest.mark.parametrize("method", ["averaged", "random"])
def test_the_published_triplets(connect, tmp_path, method):
    bench = connect("sim://tiox?seed=1&device.reset_threshold=1.65")
    chip = chip_of(bench)
    run = bench.measure("sort", "w1b1", method=method, **recording(tmp_path, 4, scale=-1))
    resets = [n for n, pulse in enumerate(chip.received) if pulse.amplitude == 2]
    assert resets == [300 + 301 * n for n in range(10)]
    assert (len(run.rows), np.count_nonzero(run.readings["stage"] == 0)) == (31, 360)
    assert np.nanmedian(run.results["change"]) > 0.008


@needs_data
def test_the_public_recordings_need_no_tuning(connect):
    bench, folder = connect("sim://tiox"), DATA / "recordings"
    easy = bench.measure("detect", "w1b1", recording=folder / "C_Easy1_noise01_short.mat").rows[0]
    assert (easy["tpr"] >= 0.95, easy["fpr"] <= 0.05, easy["polarity"]) == (True, True, "both")
    raw = {"sample_type": "int16", "channel_count": 4, "rate": "15 kHz", "channel": 1}
    locust = bench.measure("detect", "w1b2", recording=folder / "locust_trial_01.raw", **raw).rows[
        0
    ]
    assert (locust["tpr"] > 0.8, locust["fpr"] < 0.1, locust["reference"]) == (
        True,
        True,
        "template matching",
    )
    cockroach = bench.measure("detect", "w1b2", recording=folder / "cockroach_leg.wav").rows[0]
    assert cockroach["tpr"] > 0.9 > cockroach["fpr"]  # nearly every bin of it holds a spike
