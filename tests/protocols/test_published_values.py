"""Numbers recomputed from the tables of Gupta (2018)."""

import numpy as np
import pytest
from scipy import stats

from protocols.core.statistics import change, t_test, welch_t
from protocols.neural.bins import Score, noise_band, read_points

# Table 3.7, in kΩ: the two ends of the first batch, and those of the last.
TABLE_3_7 = """
430.430 430.779 430.065 429.221 431.048 430.563 424.894 427.879 429.672 430.802
520.741 517.044 514.365 515.162 515.226 514.206 516.916 514.152 517.625 511.324
541.548 541.713 543.308 542.657 543.320 545.474 542.598 542.468 541.007 541.043
539.134 543.060 545.988 547.596 541.090 540.972 540.937 545.330 539.426 538.272
"""


def test_welch_t_of_table_3_7():
    first, second, third, fourth = np.loadtxt(TABLE_3_7.splitlines())
    assert welch_t(first, second) == pytest.approx(85.93, abs=0.005)
    assert welch_t(third, fourth) == pytest.approx(0.306, abs=0.0005)
    assert t_test(third, fourth) == pytest.approx(stats.ttest_ind(third, fourth).pvalue)


def test_63016_samples_make_253_bins():
    points = read_points(63_016, 1000, 300)
    sizes = np.diff(points)
    assert points[:6].tolist() == [0, 300, 600, 900, 1000, 1000]
    assert (np.count_nonzero(sizes[:-1]), sizes[-1], np.sum(sizes == 0)) == (252, 16, 63)


def test_scoring_by_bin():
    detected = np.repeat([True, True, False, False], [58, 9, 166, 20])
    score = Score.of(detected, np.repeat([True, False, False, True], [58, 9, 166, 20]))
    assert score == (58, 9, 166, 20)
    assert (round(100 * score.tpr, 2), round(100 * score.fpr, 2)) == (74.36, 5.14)


def test_the_changes_of_table_6_2():
    seconds = 11763.65, 11886.4, 12232.41
    lasts = (
        (11841.8, 11889.99, 11855.77),
        (12179.92, 12279.27, 12202.14),
        (12816.69, 12813.46, 12834.55),
    )
    assert 100 * change(seconds, np.mean(lasts, axis=1)) == pytest.approx(
        [0.840, 2.810, 4.816], abs=0.001
    )


@pytest.mark.parametrize(
    ("volts", "ohms", "width", "watts"), [(5, 1e4, 100e-6, 3.05e-3), (3, 1e6, 1e-6, 110e-9)]
)
def test_the_power_of_appendix_d(connect, tmp_path, volts, ohms, width, watts):
    np.save(tmp_path / "steady.npy", np.ones(1220))
    bench = connect(f"sim://resistors?device.per_word={ohms}&device.per_bit=0")
    source = {"recording": tmp_path / "steady.npy", "rate": 12_200}
    run = bench.measure("detect", "w1b1", method="published", gain=volts, width=width, **source)
    assert run.rows[0]["power"] == pytest.approx(watts, rel=0.003)
    assert np.count_nonzero(run.readings["width"] == width) == 1220


def test_both_noise_bands():
    noise = np.array([-0.01, -0.03, 0.05, 0.07, np.nan])
    assert noise_band(noise, 3, volatile=False) == pytest.approx(
        0.02 + 3 * np.nanstd(noise, ddof=1) * np.array([-1, 1])
    )
    assert noise_band(noise, 2, volatile=True) == pytest.approx((-0.04, np.inf))
