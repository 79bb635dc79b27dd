"""The truth and the results are on the file's clock, and the cell sees the file's true volts."""

import csv

import numpy as np
import pytest
from recording_files import RATE, abf, nwb_series
from support import write

import arcontrol
from drivers.base.errors import InputError
from protocols.neural.detect import Detect
from protocols.neural.synthetic import make_recording

SIGNAL, TRUTH = make_recording(1, RATE, firing=25, noise=0.04)
PEAKS = np.round(TRUTH.times * RATE).astype(int)
TIMES = 120 + np.arange(RATE) / RATE + np.repeat([0, 0.155], [4500, 5500])


def truth_file(folder, times, units=None):
    units = np.ones(len(times), int) if units is None else units
    rows = "".join(f"{time:.4f},{unit}\n" for time, unit in zip(times, units, strict=True))
    return write(folder / "truth.csv", f"time,unit\n{rows}")


@pytest.fixture
def paused(tmp_path):
    return nwb_series(tmp_path / "paused.nwb", SIGNAL, timestamps=TIMES)


def test_an_nwb_offset_does_not_reach_the_cell(tmp_path):
    counts = np.round(32768 + 700 * SIGNAL[:2000]).astype("u2")
    path = nwb_series(tmp_path / "a.nwb", counts, conversion=0.195e-6, offset=-6.38976e-3)
    detect = Detect(recording=path, method="published", gain=1000)
    peak = np.abs(counts - 32768.0).max() * 0.195e-3
    assert detect.peak_voltage() == pytest.approx(peak)
    assert 0.1 < peak < 0.2


@pytest.mark.parametrize("protocol", ["detect", "sort"])
def test_a_start_and_a_pause_change_only_the_times(cli, tmp_path, paused, protocol):
    def measure(recording, times, units):
        truth = truth_file(tmp_path, times, units)
        output = recording.with_suffix(".h5")
        options = ["--port", "sim://tiox", "--cells", "w1b1", "--truth", truth, "-o", output]
        cli("measure", protocol, "--recording", recording, *options)
        cli("export", output, "--format", "spikes", "-o", output.with_suffix(".csv"))
        with output.with_suffix(".csv").open(encoding="utf-8-sig") as file:
            found = np.array([float(row["time"]) for row in csv.DictReader(file)])
        return arcontrol.open_file(output).runs[0].rows[0][score], found

    score = {"detect": "tpr", "sort": "accuracy"}[protocol]
    plain = nwb_series(tmp_path / "plain.nwb", SIGNAL)
    plain_score, plain_times = measure(plain, TRUTH.times, TRUTH.units)
    unrecorded = [119, 120.5, 130]
    own_score, own_times = measure(paused, [*TIMES[PEAKS], *unrecorded], [*TRUTH.units, 1, 1, 1])
    assert own_score == plain_score > 0.5
    assert own_times == pytest.approx(TIMES[np.round(plain_times * RATE).astype(int)], abs=1e-6)


def test_truth_that_fits_only_from_the_first_sample_is_taken_so(tmp_path, paused):
    detect = Detect(recording=paused, truth=truth_file(tmp_path, TIMES[PEAKS] - 120))
    assert detect.clock.samples(detect.known_spikes.times).tolist() == PEAKS.tolist()


def test_truth_on_another_clock_is_refused(tmp_path, paused):
    detect = Detect(recording=paused, truth=truth_file(tmp_path, 60 + TRUTH.times))
    with pytest.raises(InputError, match=r"from 120\.000 s to 121\.155 s"):
        _ = detect.known_spikes


def test_truth_may_be_negative_before_a_trigger(tmp_path):
    path = nwb_series(tmp_path / "a.nwb", SIGNAL, start=-0.5)
    detect = Detect(recording=path, truth=truth_file(tmp_path, [-0.4, 0.1]))
    assert detect.clock.samples(detect.known_spikes.times).tolist() == [1000, 6000]


def test_a_recording_that_was_stopped_at_once_is_too_short_to_sort(connect, tmp_path):
    path = abf(tmp_path / "a.abf", [np.arange(192).reshape(12, 16)], [0])
    with pytest.raises(InputError, match="too few to sort"):
        connect("sim://tiox").measure("sort", "w1b1", recording=path, channel=16)


@pytest.mark.parametrize("starts", [(0, 0, 0), (0, 2000, 4000), (0, 5000, 9000), None])
def test_a_jump_between_sweeps_is_not_filtered_into_a_spike(tmp_path, starts):
    noise = np.random.default_rng(0).uniform(-20, 20, (3, 2000, 1))
    sweeps = noise + np.reshape([0, 3000, -2000], (3, 1, 1))  # µV
    sweeps[1, 1000] -= 300  # the one true spike
    if starts:
        path = abf(tmp_path / "a.abf", list(sweeps), starts)
    else:  # one series, with pauses
        times = np.arange(6000) / RATE + np.repeat([0, 1, 2], 2000)
        path = nwb_series(tmp_path / "a.nwb", sweeps.ravel() * 1e-6, timestamps=times)
    signal = Detect.load({"recording": path}).signal(1)
    assert signal.highpass == 300
    assert list(signal.spikes()) == [3000]
