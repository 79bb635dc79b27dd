"""A look at a recording before it is played."""

import h5py
import numpy as np
import pytest
from support import chip_of

import arcontrol
from arcontrol.analysis.recordings import Overview
from protocols.neural.detect import Detect

PUBLISHED = ("--method", "published", "--gain", "1000")


@pytest.fixture
def paused(tmp_path):
    """Unsigned counts of 1 µV from 20 s on, with a pause of 0.5 s, and one peak to each side."""
    counts = np.full(3000, 32768, np.uint16)
    counts[[100, 2500]] = 32768 + 50, 32768 - 200
    times = 20 + np.arange(3000) / 1e4
    times[1000:] += 0.5
    path = tmp_path / "paused.nwb"
    with h5py.File(path, "w") as file:
        series = file.create_group("acquisition/probe")
        series.attrs["neurodata_type"] = "ElectricalSeries"
        series["data"] = counts
        series["data"].attrs.update(conversion=1e-6, offset=-32768e-6, unit="volts")
        series["timestamps"] = times
    return path


def test_it_says_what_a_file_is_and_plots_it(cli, paused, tmp_path):
    status, out, _ = cli("inspect", paused, *PUBLISHED, "--plot", tmp_path / "x.svg")
    assert status == 0
    assert out.splitlines()[1:] == [
        "Channels: 1",
        "Rate: 10 kHz, from the file",
        "Length: 3,000 samples, 300 ms, from 20 s on",
        "Units: volts",
        "Range of channel 1: -200 µV to 50 µV",
        "Gaps: 500 ms after sample 1,000",
        "The signal gives a cell -0.2 V to 50 mV",
    ]
    assert "Signal in µV" in (tmp_path / "x.svg").read_text(encoding="utf-8")


def test_the_plot_is_on_the_files_clock(paused):
    ((series,),) = [panel.series for panel in Overview(Detect(recording=paused)).figure()]
    assert series.x[series.y.argmin()] == pytest.approx(20.75)
    assert series.y.min() == pytest.approx(-200)


def test_the_dry_run_promises_the_voltages_that_the_cell_then_gets(cli, paused, tmp_path):
    _, out, _ = cli(
        "measure", "detect", "--cells", "w1b1", "--recording", paused, *PUBLISHED, "--dry-run"
    )
    assert "  Gaps: 500 ms after sample 1,000\n  The signal gives a cell -0.2 V to 50 mV\n" in out
    with arcontrol.connect("sim://resistors", tmp_path / "x.h5") as bench:
        chip = chip_of(bench)
        bench.measure("detect", "w1b1", recording=paused, method="published", gain=1000)
    volts = [pulse.amplitude for pulse in chip.received]
    assert (min(volts), max(volts)) == pytest.approx((-0.2, 0.05))


def test_a_long_recording_keeps_its_one_peak_and_names_no_unit_of_its_own(cli, tmp_path):
    samples = np.zeros(2_500_000, np.int16)
    samples[2_345_678] = 77
    np.save(tmp_path / "long.npy", samples)
    _, out, _ = cli("inspect", tmp_path / "long.npy", "--rate", "25 kHz")
    assert "Rate: 25 kHz, as given" in out
    assert "Units: not named in the file\nRange of channel 1: 0 to 77\n" in out


def test_a_plot_never_replaces_the_recording(cli, paused):
    before = paused.read_bytes()
    status, _, error = cli("inspect", paused, "--plot", paused)
    assert (status, paused.read_bytes()) == (2, before)
    assert "must end in .png or .svg" in error
