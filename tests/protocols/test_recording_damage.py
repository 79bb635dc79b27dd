"""A recording that is cut short, misnamed or has a faulty row is read rightly, or it is said."""

import gzip

import numpy as np
import pytest
from recording_files import RATE, mcs_stream, ncs, nwb_series
from scipy.io import wavfile
from support import write

from drivers.base.errors import InputError
from protocols.inputs.formats import open_recording

COUNTS = np.random.default_rng(0).integers(-500, 500, 512).astype("i2")
RECORDS = [(n * 51_200, COUNTS) for n in range(3)]


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])
    return path


def test_a_neuralynx_file_that_is_cut_inside_a_record_says_so(tmp_path):
    path = ncs(tmp_path / "CSC1.ncs", RECORDS)
    assert open_recording(path).origin == "Neuralynx, CSC1.ncs"
    ncs(tmp_path / "CSC2.ncs", RECORDS[:2])
    for recording in open_recording(cut(path, -100)), open_recording(tmp_path):
        assert recording.length == 1024
        assert recording.origin.endswith("inside the last record, which is left out: CSC1.ncs")


@pytest.mark.parametrize("size", [100, 17_000])
def test_a_channel_with_no_whole_record_does_not_renumber_its_folder(tmp_path, size):
    cut(ncs(tmp_path / "CSC1.ncs", RECORDS), size)
    ncs(tmp_path / "CSC2.ncs", RECORDS)
    with pytest.raises(InputError, match=r"CSC1\.ncs: it is cut short"):
        open_recording(tmp_path)


def test_a_sound_file_that_is_cut_short_says_so(tmp_path):
    for name in "whole.wav", "cut.wav":
        wavfile.write(tmp_path / name, RATE, COUNTS)
    assert "cut short" not in open_recording(tmp_path / "whole.wav").origin
    recording = open_recording(cut(tmp_path / "cut.wav", -24))
    assert recording.length == 500
    assert "cut short" in recording.origin


def test_other_formats_that_are_named_mat_keep_their_scaling(tmp_path):
    nwb = nwb_series(tmp_path / "a.mat", COUNTS, conversion=1e-6, offset=0.5)
    assert open_recording(nwb).samples(1) == pytest.approx(COUNTS * 1e-6 + 0.5)
    mcs = mcs_stream(tmp_path / "b.mat", COUNTS[None], [(0, -6, 10, 2)])
    assert open_recording(mcs).samples(1) == pytest.approx((COUNTS - 10) * 2e-6)


def test_a_packed_file_is_never_played_as_raw_binary(tmp_path):
    np.savez(tmp_path / "a.npz", data=COUNTS)
    (tmp_path / "a.raw.gz").write_bytes(gzip.compress(COUNTS.tobytes()))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="is packed"):
            open_recording(path, None, "int8", 1)


@pytest.mark.parametrize("first", ["n/a", "", "about 1"])
def test_a_faulty_first_row_is_no_header(tmp_path, first):
    path = write(tmp_path / "a.tsv", f"{first}\t-0.5\n3\t1\n-2\t4\n1\t5\n")
    with pytest.raises(InputError, match="line 2: the row above starts with"):
        open_recording(path)


def test_numbers_may_name_the_channels_beside_a_counter(tmp_path):
    recording = open_recording(write(tmp_path / "a.csv", ",0,1\n0,5,1\n1,3,2\n2,4,7\n"))
    assert (recording.channels, list(recording.samples(2))) == (2, [1, 2, 7])


def test_lines_with_no_sample_are_counted(tmp_path):
    recording = open_recording(write(tmp_path / "a.txt", "\n1\n5\n\n2\n\n7\n"))
    assert recording.origin == (
        "text with no header, from line 2 on; lines with no sample are passed over: 2, from line 4"
    )
