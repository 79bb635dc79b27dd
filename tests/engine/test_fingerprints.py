"""A plan is resumed only with the folder of recordings that it started with."""

import numpy as np
import pytest
from recording_files import ncs
from support import write

from arcontrol.frontend import Profile, parse_plan
from arcontrol.plans.outline import difference, outline

PLAN = '[[step]]\nprotocol = "detect"\nrecording = "session"\ncells = "w1b1"\n'
COUNTS = np.random.default_rng(0).integers(-500, 500, 512)


def record(folder, counts):
    ncs(folder / "session" / "CSC1.ncs", [(n * 51_200, counts) for n in range(20)])


def facts(folder):
    return outline(parse_plan(PLAN, Profile(), folder), Profile())


@pytest.fixture
def before(tmp_path):
    (tmp_path / "session").mkdir()
    record(tmp_path, COUNTS)
    return facts(tmp_path)


def test_other_samples_of_the_same_size_are_a_change(tmp_path, before):
    record(tmp_path, -COUNTS)
    assert difference(before, facts(tmp_path)).startswith("step 1, recording was session (folder")


def test_what_a_run_writes_beside_the_recordings_is_no_change(tmp_path, before):
    for name in "plan.toml", "a.h5", "a.h5.journal", "a.h5.journal-wal", "a.html", ".DS_Store":
        write(tmp_path / "session" / name, "new")
    assert difference(before, facts(tmp_path)) == ""


def test_a_run_that_knew_the_folder_by_its_name_still_resumes(before):
    assert difference({**before, "step 1, recording": "session"}, before) == ""
    assert "was other and" in difference({**before, "step 1, recording": "other"}, before)
