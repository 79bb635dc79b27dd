import numpy as np
import pytest
from examples import recording
from support import chip_of

from arcontrol import InputError

PUBLISHED = {"method": "published"}


def test_the_cell_sees_gain_times_sample_plus_offset(connect, tmp_path):
    bench, source = connect("sim://resistors"), recording(tmp_path, 0.2)
    chip = chip_of(bench)
    run = bench.measure("detect", "w1b1", gain=-2, offset=0.25, **source, **PUBLISHED)
    np.testing.assert_allclose([p.amplitude for p in chip.received], -2 * np.load(source["recording"]) + 0.25, 1e-8)
    np.testing.assert_allclose([p.width for p in chip.received], 1 / 12_200, 1e-5)
    assert (run.rows[0]["bins"], run.rows[0]["detections"]) == (10, 0)


@pytest.mark.parametrize(("preset", "device"), [("tiox", "non-volatile"), ("tiox-volatile", "volatile")])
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
    bench, source = connect("sim://tiox", profile={"limits": {"voltage": 2}}), recording(tmp_path, 0.3)
    chip = chip_of(bench)
    with pytest.raises(InputError, match=r"above the limit of 2 V.*clip"):
        bench.measure("detect", "w1b1", gain=5, **source, **PUBLISHED)
    assert chip.received == []
    bench.measure("detect", "w1b1", gain=5, clip=True, **source, **PUBLISHED)
    assert max(abs(p.amplitude) for p in chip.received) == 2
