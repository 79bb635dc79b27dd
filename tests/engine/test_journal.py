from contextlib import closing

import h5py
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from arcontrol.storage.hdf5 import Hdf5Reader, write_hdf5
from arcontrol.storage.journal import Journal
from arcontrol.storage.records import Incident, RunInfo, TaskInfo, plain_row
from protocols.core.readings import READING

BATCHES = st.lists(st.lists(st.floats(width=32), max_size=12), max_size=6)


@given(BATCHES, st.data())
def test_any_stretch_comes_back_as_written_from_both_forms(tmp_path_factory, batches, data):
    written = np.zeros(sum(map(len, batches)), READING)
    written["resistance"] = [value for batch in batches for value in batch]
    written["time"] = np.arange(len(written))
    place = st.integers(0, len(written) + 1)  # among the readings, or just past their end
    start, stop = sorted(data.draw(st.tuples(place, place)))
    doubt_start, doubt_stop = sorted(data.draw(st.tuples(place, place)))
    path = tmp_path_factory.mktemp("forms") / "x.h5"

    with closing(Journal(None)) as journal:
        for batch in batches:
            count = journal.count()
            journal.put_readings(count, written[count : count + len(batch)])
        journal.put_incident(Incident("now", 1, "a byte was lost", doubt_start, doubt_stop))
        written["uncertain"][doubt_start:doubt_stop] = True
        write_hdf5(journal, path)
        with closing(Hdf5Reader(path)) as finished:
            for source in journal, finished:
                assert source.read(0, source.count()).tobytes() == written.tobytes()
                assert source.read(start, stop).tobytes() == written[start:stop].tobytes()


WORDS = st.text("aµ Ω", max_size=5)
VALUES = [st.booleans(), st.integers(-(2**40), 2**40), st.floats(), WORDS]
NOTE = arrays.arrays(
    st.sampled_from(["?", "u1", "i8", "f4", "f8"]), arrays.array_shapes(min_dims=0, min_side=0)
) | st.one_of(WORDS, st.lists(WORDS, min_size=1).map(np.array))


@st.composite
def any_run(draw):
    """Its rows and its tasks' notes. Each column is of one type, which another run's may not be."""
    kinds = draw(st.dictionaries(st.sampled_from(["a", "b", "run"]), st.sampled_from(VALUES)))
    row = st.fixed_dictionaries({name: st.none() | kind for name, kind in kinds.items()})
    rows = [plain_row({"task": 0} | row) for row in draw(st.lists(row, max_size=3))]
    notes = st.dictionaries(st.sampled_from("xy"), NOTE)
    return rows, draw(st.dictionaries(st.integers(-2, 3), notes, max_size=3))


def with_types(rows):
    """So that True is not 1.0."""
    return [{name: (value, type(value)) for name, value in row.items()} for row in rows]


@settings(max_examples=40)
@given(st.lists(any_run(), max_size=4))
def test_runs_that_share_the_tables_each_come_back_as_written(tmp_path_factory, runs):
    path = tmp_path_factory.mktemp("runs") / "x.h5"
    with closing(Journal(None)) as journal:
        for number, (rows, tasks) in enumerate(runs, 1):
            journal.put_run(RunInfo(number, "µ", "own/one", {"n": number}, "w1b1", {}, 0))
            journal.put_rows(number, rows)
            for task, notes in tasks.items():
                journal.put_task(number, TaskInfo(task, "done", 0, 0, ""))
                journal.put_notes(number, task, notes)
        write_hdf5(journal, path)
        with closing(Hdf5Reader(path)) as finished:
            assert finished.runs() == journal.runs()
            assert finished.runs(3) == journal.runs(3)
            for number, (rows, tasks) in enumerate(runs, 1):
                assert with_types(finished.rows(number)) == with_types(rows)
                assert finished.tasks(number) == journal.tasks(number)
                for task in [*tasks, 9]:
                    np.testing.assert_equal(
                        finished.notes(number, task), journal.notes(number, task)
                    )


def test_runs_in_other_units_do_not_share_a_column(tmp_path):
    with closing(Journal(None)) as journal:
        for number, unit in enumerate(["V", "A", "V"], 1):
            journal.put_run(RunInfo(number, "own", "own", {}, "w1b1", {"level": unit}, 0))
            journal.put_rows(number, [{"task": 0, "level": float(number)}] * 3000)
        write_hdf5(journal, tmp_path / "x.h5")
    with h5py.File(tmp_path / "x.h5") as file:
        volts = file["results/own/level"]
        assert (volts.attrs["unit"], volts[:].tolist()) == ("V", [1] * 3000 + [3] * 3000)
        assert file["results/own.2/level"].attrs["unit"] == "A"
