import re

import pytest

from arcontrol.papers.catalogue import EXPERIMENTS


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_each_runs_on_generated_data_and_has_its_findings(cli, tmp_path, name):
    status, findings, _ = cli("papers", name, "-o", ".")
    assert status == 0
    assert re.search(r": [^;]*\d.*; paper: ", findings)
    assert not re.search(r"\bnan\b|cannot sense|^[^;\n]*no result", findings, re.M)
    page = (tmp_path / "papers.html").read_text(encoding="utf-8")
    assert "<figure>" in page
    assert not re.search(r'(src|href)="(?!data:|#)|could not be drawn', page)
    assert cli("run", f"{name}.toml", "--dry-run")[0] == 0


def test_a_figure_is_told_from_that_of_its_control(cli, tmp_path):
    cli("papers", "forming", "-o", ".")
    page = (tmp_path / "papers.html").read_text(encoding="utf-8")
    assert re.findall("<h3>(.*)</h3>", page) == ["forming: protected", "forming: unprotected"]


def test_it_replaces_nothing_unasked(cli, tmp_path):
    (tmp_path / "sorting.toml").write_text("mine")
    assert "--overwrite" in cli("papers", "triplets", "sorting", "-o", ".")[2]
    assert "'sorting'" in cli("papers", "sortin")[2]
    assert len(cli("papers", "--list")[1].splitlines()) == len(EXPERIMENTS)
    assert [path.name for path in tmp_path.iterdir()] == ["sorting.toml"]
