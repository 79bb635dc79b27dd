import re
import shutil

import numpy as np
import pytest
from scipy import stats
from support import write

import arcontrol
from arcontrol.analysis.lots.differences import Sample, differences, holm
from arcontrol.analysis.quantities import YIELD, Quantity

VOLTS = Quantity("form", "v_form", "V")
SHIFTED = "&device.forming.voltage.median=7.2"


def plan(folder, lot, dies=6, settings=""):
    listed = ", ".join(f'{{ name = "D{n}", x = {n % 3}, y = {n // 3} }}' for n in range(dies))
    text = f"""
        cells = "w1b1-8"
        sample.lot = "{lot}"
        wafer.dies = [{listed}]
        step = [{{ protocol = "form"{settings} }}]
    """
    return write(folder / "plan.toml", text)


def wafer(path, seed, lot="L1", change="", **options):
    port = f"sim://?wafer.no_contact=0&seed={seed}{change}"
    return arcontrol.run(plan(path.parent, lot, **options), port, path).path


@pytest.fixture(scope="module")
def wafers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wafers")
    shifted = wafer(folder / "C.h5", 3, "<i>L2", SHIFTED)
    return [wafer(folder / "A.h5", 1), wafer(folder / "B.h5", 2), shifted]


def dies_of(rng, count, die_sigma, cells=32):
    return [rng.normal(rng.normal(6, die_sigma), 0.3, cells) for _ in range(count)]


def between(quantity, first, second):
    return differences({quantity: {"a": Sample(quantity, first), "b": Sample(quantity, second)}})


def test_the_test_is_welchs_on_the_dies_means():
    rng = np.random.default_rng(1)
    first, second = dies_of(rng, 9, 0.5), dies_of(rng, 5, 1)
    expected = stats.ttest_ind(np.mean(first, 1), np.mean(second, 1), equal_var=False)
    assert between(VOLTS, first, second)[0].p_value == pytest.approx(expected.pvalue)


def test_dies_that_differ_do_not_make_like_wafers_differ():
    rng = np.random.default_rng(2)
    pairs = [(dies_of(rng, 6, 0.2), dies_of(rng, 6, 0.2)) for _ in range(400)]
    by_cell = [stats.ttest_ind(np.ravel(a), np.ravel(b)).pvalue <= 0.05 for a, b in pairs]
    by_die = [between(VOLTS, *pair)[0].beyond_chance for pair in pairs]
    assert np.mean(by_die) <= 0.05 < 0.4 < np.mean(by_cell)


def test_small_dies_that_agree_by_luck_are_no_evidence():
    assert between(YIELD, [np.ones(4)] * 3, [np.array([1.0, 1, 1, 0])] * 3)[0].p_value > 0.1
    assert between(YIELD, [np.ones(64)] * 3, [np.zeros(64)] * 3)[0].beyond_chance


def test_holms_rule():
    assert holm(np.array([0.04, 0.01, 0.03, 0.5])) == pytest.approx([0.09, 0.04, 0.09, 0.5])


def test_only_the_shifted_wafer_differs(cli, wafers, tmp_path):
    status, said, _ = cli("compare", wafers[0].with_name("*.h5"), "-o", "page.html")
    assert status == 0
    assert re.search(r"form: v_form: C \(7.* differs from A \(6.*, B \(6", said)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "The files have the same settings" in page
    assert not re.search(r'<i>|(src|href)="(?!data:|#)|could not be drawn', page)
    assert str(arcontrol.compare(wafers[:2])).startswith("No difference is more than chance")


def test_lots_pool_their_wafers_dies(wafers):
    table = arcontrol.compare(wafers, by="lot").table().where(result="v_form")
    assert (table["dies_first"][0], table["dies_second"][0]) == (12, 6)
    rows = arcontrol.open_file(wafers[2]).table("form").where(outcome="formed")
    means = rows.to_pandas().groupby("die")["v_form"].mean()
    assert table["mean_second"][0] == pytest.approx(means.mean())


def test_it_names_the_settings_that_differ_and_tests_no_single_die(wafers, tmp_path):
    other = wafer(tmp_path / "A.h5", 4, change=SHIFTED, dies=1, settings=", v_step = 0.1")
    found = arcontrol.compare([wafers[0], other])
    assert [str(setting) for setting in found.settings] == ["form: v_step"]
    assert found.verdict.startswith("Nothing could be tested")
    assert f"{tmp_path.name}/A" in found.groups


def test_two_samples_in_one_file_are_two_wafers(connect, tmp_path):
    bench = connect("sim://?wafer.no_contact=0")
    for lot in "L1", "L2":
        bench.run(plan(tmp_path, lot, dies=3))
    assert list(arcontrol.compare([bench.file], by="lot").groups) == ["L1", "L2"]


def test_bad_input_writes_nothing(cli, wafers, tmp_path):
    shutil.copy(wafers[0], "copy.h5")
    for arguments, said in [
        ([wafers[0]], "two files or more"),
        ([wafers[0], "copy.h5"], "the same measurements"),
        ([*wafers, "absent.h5"], "no such file"),
        ([*wafers, "--by", "lots"], "'lot'"),
        ([*wafers[:2], "--by", "lot"], "only one group"),
        ([*wafers[1:], "-o", "copy.h5"], "is no page"),
    ]:
        status, _, message = cli("compare", *arguments)
        assert status == 2
        assert said in message
    assert [path.name for path in tmp_path.iterdir()] == ["copy.h5"]
