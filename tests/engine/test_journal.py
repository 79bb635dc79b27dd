from contextlib import closing

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from arcontrol.storage.hdf5 import Hdf5Reader, write_hdf5
from arcontrol.storage.journal import Journal
from arcontrol.storage.records import Incident
from protocols.core.readings import READING

PLACES = st.integers(0, 70)


@given(
    st.lists(st.lists(st.floats(width=32), max_size=12), max_size=6),
    PLACES,
    PLACES,
    st.tuples(PLACES, PLACES),
)
def test_any_stretch_comes_back_as_written_from_both_forms(
    tmp_path_factory, batches, start, length, doubted
):
    written = np.zeros(sum(map(len, batches)), READING)
    written["resistance"] = [value for batch in batches for value in batch]
    written["time"] = np.arange(len(written))
    path, stop, (first, end) = (
        tmp_path_factory.mktemp("forms") / "x.h5",
        start + length,
        sorted(doubted),
    )
    with closing(Journal(None)) as journal:
        for batch in batches:
            journal.put_readings(journal.count(), written[journal.count() :][: len(batch)])
        journal.put_incident(Incident("now", 1, "a byte was lost", first, end))
        written["uncertain"][first:end] = True
        write_hdf5(journal, path)
        with closing(Hdf5Reader(path)) as finished:
            for source in journal, finished:
                assert source.count() == len(written)
                for column in READING.names:
                    np.testing.assert_array_equal(
                        source.read(start, stop)[column], written[start:stop][column]
                    )
