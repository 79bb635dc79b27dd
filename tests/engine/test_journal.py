from contextlib import closing

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from arcontrol.storage.hdf5 import Hdf5Reader, write_hdf5
from arcontrol.storage.journal import Journal
from arcontrol.storage.records import Incident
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
