"""The manual's examples run, its links lead somewhere, and its reference is current."""

import re
import shlex
import subprocess
import sys

import pytest
from support import ROOT, copy_config, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```" in p.read_text(encoding="utf-8")], ids=lambda p: p.name
)
def test_the_examples_run(page, cli, tmp_path):
    copy_config(tmp_path)
    copy_config(tmp_path / "config")
    for number, plan in enumerate(blocks(page, "toml")):
        if "[[step]]" in plan:
            result = cli(
                "run",
                write(tmp_path / "plans/plan.toml", plan),
                "--port",
                "sim",
                "-o",
                f"{number}.h5",
            )
            assert result[0] == 0, result
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("arcontrol "):
            result = cli(*shlex.split(line, comments=True)[1:])
            assert result[0] == 0, result
    for code in blocks(page, "python"):
        runner = ["-m", "pytest"] if "def test_" in code else []
        script = write(tmp_path / "test_example.py", code)
        assert (
            subprocess.run([sys.executable, *runner, script], cwd=tmp_path, check=False).returncode
            == 0
        )


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\(([^):#]*)#?([^):]*)\)", page.read_text(encoding="utf-8")
        ):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                assert f"# {anchor.replace('-', ' ')}\n" in path.read_text(
                    encoding="utf-8"
                ).lower().replace("-", " ").replace("'", "")
    assert all(f"docs/{page.name}" in PAGES[0].read_text(encoding="utf-8") for page in PAGES[1:])


def test_the_reference_is_current(cli):
    assert cli("protocols", "--markdown")[1] == (ROOT / "docs/protocols.md").read_text(
        encoding="utf-8"
    )
