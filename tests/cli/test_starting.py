import pytest
from support import write

import arcontrol
from arcontrol.plans.wafer import read_die_map
from protocols.core.figure import VOLTAGE, histogram


def test_what_init_writes_runs_as_it_is_in_a_folder_with_spaces_and_accents(cli, tmp_path):
    folder = tmp_path / "Zoë's résultats"
    assert cli("init", folder)[0] == 0
    output = folder / "première puce.h5"
    status, _, messages = cli(
        "run",
        folder / "plan.toml",
        "--profile",
        folder / "bench.toml",
        "--port",
        "sim",
        "-o",
        output,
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


KICK = """
import arcontrol as arc

class Kick(arc.Protocol):
    name = "kick"
    def measure(self, board, cell):
        board.read(cell)
    def analyse(self, readings):
        return {"ohms": readings.resistance[0]}
"""


@pytest.mark.parametrize(
    ("right", "wrong", "status", "message"),
    [
        (
            "resistance[0]",
            "resistance[1]",
            1,
            "kick has no results: the analysis failed: kick.py, line 9: IndexError",
        ),
        ("board.read", "board.sleep", 1, "kick, w1b1: kick.py, line 7: AttributeError"),
        ("def analyse", "def analyze", 2, "spell it analyse"),
        (
            "as arc",
            "as arc; arc.connect('sim', 'own.h5')",
            2,
            "kick.py, line 2: InputError: it connects while",
        ),
    ],
)
def test_a_slip_in_a_labs_protocol_is_named(cli, tmp_path, right, wrong, status, message):
    write(tmp_path / "kick.py", KICK.replace(right, wrong))
    ended, _, messages = cli(
        "measure", "kick.py", "--cells", "w1b1-2", "--port", "sim", "-o", "x.h5"
    )
    assert (ended, (tmp_path / "own.h5").exists()) == (status, False)
    assert message in messages


@pytest.mark.parametrize("flags", [["--v-max", "8 mV"], ["--v-max", "3 V", "--v-start", "7 V"]])
def test_a_ramp_that_ends_before_it_starts_is_refused(cli, flags):
    status, _, messages = cli("measure", "form", "--cells", "w1b1", "--dry-run", *flags)
    assert (status, "which is less than v_st" in messages) == (2, True)


def test_a_folder_that_hides_one_of_our_packages_is_named(spawn, tmp_path):
    (tmp_path / "protocols").mkdir()
    write(tmp_path / "protocols" / "__init__.py", "")
    assert "hides arcontrol's own package 'protocols'" in spawn("protocols").communicate()[1]


def test_a_row_of_totals_is_no_die(tmp_path):
    with pytest.raises(arcontrol.InputError, match="line 4: 'Total' looks like a sum"):
        read_die_map(write(tmp_path / "dies.csv", "name,x,y\nA,1,0\nB,1,1\nTotal,2,1\n"))


def test_resuming_a_finished_file_says_so(cli):
    command = "measure", "read", "--cells", "w1b1", "--port", "sim", "-o", "x.h5", "--resume"
    assert "nothing was left" not in cli(*command)[2]
    status, _, messages = cli(*command)
    assert (status, "nothing was left to do" in messages, "two chips" in messages) == (
        0,
        True,
        True,
    )


def test_a_few_stepped_values_get_bars_at_those_values():
    assert list(histogram([6.75, 7.25, 7.0, 7.25], VOLTAGE).series[0].x) == [6.75, 7.0, 7.25]
