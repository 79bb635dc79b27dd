import pytest

import arcontrol
from tests.support import write


def test_what_init_writes_runs_as_it_is_in_a_folder_with_spaces_and_accents(cli, tmp_path):
    folder = tmp_path / "Zoë's résultats"
    assert cli("init", folder)[0] == 0
    output = folder / "première puce.h5"
    status, _, messages = cli(
        "run", folder / "plan.toml", "--profile", folder / "bench.toml", "--port", "sim", "-o", output
    )
    assert status == 0, messages
    assert "switching" in arcontrol.open_file(output)["classify"].results["verdict"]


@pytest.mark.parametrize("name", ["plan.toml", "bench.toml"])
def test_init_replaces_nothing(cli, tmp_path, name):
    mine = write(tmp_path / name, "# mine")
    status, _, messages = cli("init")
    assert (status, mine.read_text(), list(tmp_path.iterdir())) == (2, "# mine", [mine])
    assert f"{name} already exists" in messages


def test_a_plan_beyond_the_size_limit_is_refused(cli, tmp_path):
    status, _, messages = cli("run", write(tmp_path / "big.toml", "#" * (2**20 + 1)), "--dry-run")
    assert status == 2
    assert "big.toml" in messages
    assert "1 MB" in messages
