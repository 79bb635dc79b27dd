import gzip
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from recording_files import RATE, abf, mat5, mat73, mcs_stream, ncs, nwb_series
from support import needs_posix, write

from drivers.base.errors import InputError
from protocols.inputs.formats import open_recording

COUNTS = np.random.default_rng(0).integers(-500, 500, 600).astype("i2")
TRACE = COUNTS.astype(float)
TRIALS = [TRACE[:100], TRACE[100:350], TRACE[350:]]
WIDE = TRACE.reshape(12, 50)  # 12 samples of 50 channels
TIMES = np.arange(600) / RATE
SPIKE = -100 * np.exp(-(((np.arange(64) - 20) / 3) ** 2))
CUT_OUTS = SPIKE + np.random.default_rng(1).normal(0, 8, (400, 64))


def same(recording, expected, channel=1):
    np.testing.assert_allclose(recording.samples(channel), expected, rtol=1e-6, atol=1e-13)


def clock(recording):
    gaps = [(gap.after, round(gap.seconds, 6)) for gap in recording.gaps]
    return round(recording.rate, 2), round(recording.start, 6), gaps


def refusal(*arguments, **options):
    with pytest.raises(InputError) as caught:
        open_recording(*arguments, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.fixture(params=[mat5, mat73])
def mat(request, tmp_path):
    return lambda **variables: request.param(tmp_path / "a.mat", variables)


# NWB


def test_nwb_adds_its_offset_after_both_conversions(tmp_path):
    data = np.column_stack([COUNTS, COUNTS]).astype(int) + 32768
    scaling = {"conversion": 1e-6, "channel_conversion": [0.25, 2], "offset": -0.008192}
    recording = open_recording(nwb_series(tmp_path / "a.nwb", data.astype("u2"), **scaling))
    same(recording, TRACE * 0.25e-6, 1)
    same(recording, TRACE * 2e-6 + 0.057344, 2)
    assert (recording.in_volts, recording.origin) == (True, "NWB, acquisition/Raw")


def test_nwb_has_time_first_unless_its_electrodes_say_otherwise(tmp_path):
    same(open_recording(nwb_series(tmp_path / "a.nwb", WIDE)), WIDE[:, 49], 50)
    on_its_side = nwb_series(tmp_path / "b.nwb", WIDE, electrodes=np.arange(12))
    same(open_recording(on_its_side), WIDE[11], 12)


def test_nwb_timestamps_give_start_and_gaps_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr("protocols.inputs.clock._BLOCK", 100)
    times = 7 + TIMES + np.repeat([0, 0.5, 0.5001], [200, 333, 67])
    recording = open_recording(nwb_series(tmp_path / "a.nwb", TRACE, timestamps=times))
    assert clock(recording) == (RATE, 7, [(200, 0.5), (533, 0.0001)])


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"timestamps": np.tile(TIMES[:300], 2)}, "not evenly spaced at sample 301"),
        ({"timestamps": np.cumsum(np.repeat([1e-4, 1.3e-4], 300))}, "not evenly spaced"),
        ({"timestamps": TIMES[:-1]}, "599 timestamps for 600 samples"),
        ({"channel_conversion": [1, 2]}, "2 values for 1 channels"),
        ({"offset": np.nan}, "not a number"),
    ],
)
def test_an_nwb_series_that_contradicts_itself_is_refused(tmp_path, more, cause):
    assert cause in refusal(nwb_series(tmp_path / "a.nwb", TRACE, **more))


def test_nwb_takes_the_electrode_and_asks_if_there_are_two(tmp_path):
    path = nwb_series(tmp_path / "a.nwb", TRACE)
    nwb_series(path, TIMES, "acquisition/Speed", "TimeSeries", unit="m/s")
    nwb_series(path, TIMES, "stimulus/presentation/Light", "TimeSeries")
    same(open_recording(path), TRACE)
    assert not open_recording(path, "Speed").in_volts
    nwb_series(path, -TRACE, "processing/LFP")
    assert refusal(path).endswith("one of: acquisition/Raw (600,), processing/LFP (600,)")
    same(open_recording(path, "processing/LFP/data"), -TRACE)


def test_nwb_joins_the_sweeps_of_a_patch_clamp_in_order_of_time(tmp_path):
    path = tmp_path / "a.nwb"
    for name, trial, start, gain in zip("cab", TRIALS, (2, 3, 4), (1, 2, 4), strict=True):
        nwb_series(path, trial / gain, name, "CurrentClampSeries", start, conversion=gain)
    recording = open_recording(path)
    same(recording, TRACE)
    assert clock(recording) == (RATE, 2, [(100, 0.99), (350, 0.975)])


# Multi Channel Systems


def test_mcs_scales_each_row_by_its_own_line_of_info(tmp_path):
    rows = [(1, -9, 100, 30), (0, -12, 0, 59605)]
    stamps = [[2_000_000, 0, 199], [2_500_000, 200, 599]]
    path = mcs_stream(tmp_path / "a.h5", np.array([COUNTS, COUNTS + 100]), rows, stamps)
    recording = open_recording(path)
    same(recording, TRACE * 59605e-12, 1)
    same(recording, TRACE * 30e-9, 2)
    assert (recording.in_volts, clock(recording)) == (True, (RATE, 2, [(200, 0.48)]))


def test_mcs_joins_recordings_and_asks_for_one_of_two_streams(tmp_path):
    path = tmp_path / "a.h5"
    rows = [(n, 0, 0, 1) for n in range(50)]
    mcs_stream(path, WIDE[:5].T, rows)
    mcs_stream(path, WIDE[5:].T, rows, name="1/AnalogStream/Stream_0")
    mcs_stream(path, TRACE[None], rows[:1], name="0/AnalogStream/Stream_1", kind="Auxiliary")
    same(open_recording(path), WIDE[:, 49], 50)
    same(open_recording(path, "Auxiliary Data"), TRACE)
    mcs_stream(path, -TRACE[None], rows[:1], name="0/AnalogStream/Stream_2")
    assert "Stream_2 (Electrode Data)" in refusal(path)
    same(open_recording(path, "Stream_2"), -TRACE)


# Neuralynx, pCLAMP and Open Ephys


def test_neuralynx_keeps_valid_samples_and_their_pauses(tmp_path):
    records = [(5_000_000, COUNTS[:512]), (5_051_200, COUNTS[512:550]), (6_000_000, COUNTS[550:])]
    recording = open_recording(ncs(tmp_path / "CSC1.ncs", records, inverted=True))
    same(recording, TRACE * -0.5e-6)
    assert recording.samples(1, 540, 560) == pytest.approx(TRACE[540:560] * -0.5e-6)
    assert clock(recording) == (RATE, 5, [(550, 0.945)])


def test_neuralynx_takes_the_true_rate_from_its_timestamps(tmp_path):
    records = [(n * 15_872, COUNTS[:512]) for n in range(20)]  # 31 µs a sample
    assert clock(open_recording(ncs(tmp_path / "a.ncs", records, 32_000))) == (32258.06, 0, [])


def test_a_neuralynx_file_is_one_channel_and_its_folder_is_all(tmp_path):
    for number in (1, 2, 10):
        ncs(tmp_path / f"CSC{number}.ncs", [(0, [2 * number] * 9)])
    ncs(tmp_path / "CSC11.ncs", [])
    assert "name an .ncs file" in refusal(ncs(tmp_path / "Events.nev", []))
    alone = open_recording(tmp_path / "CSC2.ncs")
    assert (alone.channels, alone.samples(1)[0]) == (1, pytest.approx(2e-6))
    folder = open_recording(tmp_path)
    assert [folder.samples(n)[0] for n in (1, 2, 3)] == pytest.approx([1e-6, 2e-6, 10e-6])
    ncs(tmp_path / "LFP1.ncs", [(0, [8, 8])], rate=2000)
    assert "CSC1 (3 × 9 samples at 10 kHz), LFP1 (1 × 2 samples at 2 kHz)" in refusal(tmp_path)
    same(open_recording(tmp_path, "LFP1"), [4e-6, 4e-6])


@pytest.mark.parametrize(("starts", "gaps"), [((0, 100, 200), []), ((0, 100, 700), [(200, 0.05)])])
def test_abf_has_all_its_sweeps(tmp_path, starts, gaps):
    recording = open_recording(abf(tmp_path / "a.abf", list(COUNTS.reshape(3, 100, 2)), starts))
    same(recording, TRACE[1::2] * 1e-6, 2)
    assert recording.samples(1, 95, 205) == pytest.approx(TRACE[::2][95:205] * 1e-6)
    assert (recording.origin, clock(recording)) == ("ABF, 3 sweeps joined", (RATE, 0, gaps))


def test_one_sweep_is_chosen_as_an_element_of_a_cell_array_is(tmp_path):
    path = abf(tmp_path / "a.abf", list(COUNTS.reshape(3, 100, 2)), (0, 100, 700))
    recording = open_recording(path, "sweep{3}")
    same(recording, TRACE[401::2] * 1e-6, 2)
    assert (recording.origin, clock(recording)) == ("ABF, sweep 3 of 3", (RATE, 0.07, []))
    assert "or Signals{2} for the second sweep" in refusal(path, "2")
    same(open_recording(path, "Signals{2}"), TRACE[200:400:2] * 1e-6)
    for missing in "sweep{0}", "sweep{4}":
        assert refusal(path, missing).endswith("one of: sweep{1}, sweep{2}, sweep{3}")


@needs_posix
def test_many_sweeps_leave_no_files_open(tmp_path):
    recording = open_recording(abf(tmp_path / "a.abf", list(COUNTS.reshape(50, 12, 1)), [0] * 50))
    open_files = len(list(Path("/dev/fd").iterdir()))
    same(recording, TRACE * 1e-6)
    assert len(list(Path("/dev/fd").iterdir())) <= open_files


def test_an_open_ephys_file_is_one_channel_and_its_folder_is_all(tmp_path):
    settings = {"version": 0.4, "date_created": "'today'", "sampleRate": RATE, "bitVolts": 0.5}
    lines = "".join(f"header.{name} = {value};\n" for name, value in settings.items())
    header = lines.encode().ljust(1024)
    for number in (1, 2):
        samples = np.full(1024, 2 * number, ">i2").tobytes()
        record = struct.pack("<qHH", 0, 1024, 0) + samples + bytes([*range(9), 255])
        (tmp_path / f"100_CH{number}.continuous").write_bytes(header + record)
    alone = open_recording(tmp_path / "100_CH2.continuous")
    same(alone, np.full(1024, 2e-6))
    assert (alone.channels, open_recording(tmp_path).channels) == (1, 2)


# MATLAB, in both its versions


def test_a_signal_in_a_struct_comes_before_a_stimulus(mat):
    path = mat(rec={"data": TRACE, "Fs": RATE, "units": "µV"}, stim=-TRACE, fs=500)
    recording = open_recording(path)
    same(recording, TRACE * 1e-6)
    assert (recording.rate, recording.origin) == (RATE, "MATLAB, rec.data")
    stimulus = open_recording(path, "stim")
    assert (stimulus.rate, stimulus.in_volts, recording.in_volts) == (500, False, True)


def test_two_signals_at_any_depth_are_both_listed(mat):
    path = mat(a={"b": {"data": TRACE}}, trace=-TRACE, par={"sr": RATE})
    assert refusal(path).endswith("one of: a.b.data (1, 600), trace (1, 600)")
    same(open_recording(path, "a.b.data"), TRACE)
    assert open_recording(path, "trace").rate == RATE


def test_trials_are_joined_and_one_can_be_chosen(mat):
    path = mat(data=TRIALS, sr=RATE)
    same(open_recording(path), TRACE)
    same(open_recording(path, "data{2}"), TRIALS[1])
    sweeps = tuple({"v": trial, "t0": 1 + n} for n, trial in enumerate(TRIALS))
    recording = open_recording(mat(sweeps=sweeps, fs=RATE).rename(path.with_name("b.mat")))
    same(recording, TRACE)
    assert clock(recording) == (RATE, 1, [(100, 0.99), (350, 0.975)])


@pytest.mark.parametrize(
    ("variables", "choice"),
    [
        ({"rec": ({"data": -TRACE}, {"data": TRACE})}, "rec(2).data"),
        ({"channels": [-TRACE, TRACE]}, "channels{2}"),
        ({"data": [TIMES, TRACE]}, "data{2}"),
        ({"data": [WIDE, TRACE]}, "data{2}"),
    ],
)
def test_parts_that_may_be_no_trials_are_not_joined_unasked(mat, variables, choice):
    path = mat(**variables)
    assert f"{choice} (1, 600)" in refusal(path)
    same(open_recording(path, choice), TRACE)


@pytest.mark.parametrize(("values", "millivolts"), [(TRACE, TRACE), (COUNTS, TRACE / 4 + 3)])
def test_spike2_scales_only_integers(mat, values, millivolts):
    channel = {"interval": 1e-4, "scale": 0.25, "offset": 3.0, "units": "mV", "start": 9.5}
    unit = {**channel, "title": "nerve", "values": values[:, None]}
    marks = {**channel, "values": CUT_OUTS, "codes": np.ones((400, 4)), "times": np.arange(400.0)}
    path = mat(a_Ch1=unit, a_Ch2=marks, a_Ch31={"times": TIMES})
    for variable in (None, "a_Ch1", "nerve"):
        recording = open_recording(path, variable)
        same(recording, millivolts / 1000)
        assert clock(recording) == (RATE, 9.5, [])
    assert "cut-out spikes" in refusal(path, "a_Ch2")


@pytest.mark.parametrize(
    "variables",
    [
        {"data": WIDE, "t": TIMES[:12]},
        {"data": WIDE.T, "n_channels": 50},
        {"ft": {"trial": [WIDE[:6].T, WIDE[6:].T], "fsample": RATE}},
        {"EEG": {"data": np.dstack([WIDE[:6].T, WIDE[6:].T]), "nbchan": 50, "pnts": 6}},
    ],
)
def test_neighbours_tell_the_axis_of_time(mat, variables):
    same(open_recording(mat(**variables)), WIDE[:, 49], 50)


def test_times_with_no_unit_take_the_one_that_fits_the_rate(mat):
    path = mat(data=TRACE, time=1000 * (2 + TIMES + np.repeat([0, 1], 300)))
    assert open_recording(path).rate is None
    assert clock(open_recording(path, rate=RATE)) == (RATE, 2, [(300, 1)])
    assert "do not fit a rate of 24000 Hz" in refusal(path, rate=24_000)


# Text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("options", [(), (None, "int16", 1)])
def test_text_is_text_under_any_name(tmp_path, encoding, options):
    times = 3000 + np.arange(600) / 10 + np.repeat([0, 40], 300)
    rows = "".join(f"{time:.1f}\t{value}\r\n" for time, value in zip(times, COUNTS, strict=True))
    content = f"time (ms)\tsignal (µV)\r\n{rows}".encode(encoding)
    for name, stored in (("a.dat", content), ("a.asc", gzip.compress(content))):
        (tmp_path / name).write_bytes(stored)
        recording = open_recording(tmp_path / name, *options)
        same(recording, TRACE * 1e-6)
        assert (recording.in_volts, clock(recording)) == (True, (RATE, 3, [(300, 0.04)]))


def test_text_with_no_rows_is_not_said_to_be_raw_binary(tmp_path):
    assert "no rows of numbers" in refusal(write(tmp_path / "a.dat", "time\tsignal\n"))


def test_samples_that_happen_to_be_letters_are_no_text(tmp_path):
    letters = 40 + COUNTS % 30
    letters.tofile(tmp_path / "a.dat")
    same(open_recording(tmp_path / "a.dat", None, "int16", 1), letters)


# What is no recording


def test_cut_out_spikes_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", CUT_OUTS.T)
    np.savetxt(tmp_path / "a.txt", CUT_OUTS[:100])
    ncs(tmp_path / "TT1.ntt", [(0, [1, 2])])
    write(tmp_path / "TT1.spikes", "header")
    nwb_series(tmp_path / "a.nwb", CUT_OUTS, kind="SpikeEventSeries")
    mat5(tmp_path / "a.mat", {"spikes": CUT_OUTS - SPIKE, "index": np.arange(400), "sr": RATE})
    mat73(tmp_path / "b.mat", {"waveforms": list(CUT_OUTS[:5])})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["Data/Recording_0/SegmentStream/Stream_0/SegmentData_0"] = CUT_OUTS
    for path in tmp_path.iterdir():
        assert refusal(path).endswith("give the recording that they were cut from")


def test_many_channels_with_offsets_are_no_cut_outs(tmp_path):
    offsets = np.random.default_rng(2).normal(0, 500, 64)
    np.save(tmp_path / "a.npy", CUT_OUTS - SPIKE + offsets)
    assert open_recording(tmp_path / "a.npy").channels == 64


def test_a_header_is_never_played_as_raw_binary(tmp_path):
    path = ncs(tmp_path / "a.ncs", [(0, COUNTS[:512])])
    assert "leave out sample_type" in refusal(path, None, "int16", 1)


@pytest.mark.parametrize("name", ["a.abf", "a.smr", "a.ns5", "a.rhd", "a.h5"])
def test_a_librarys_error_is_put_in_our_words(tmp_path, name):
    path = tmp_path / name
    path.write_bytes(bytes(range(100)))
    assert refusal(path).endswith("it is damaged, cut short, or not what its name says")


def test_a_folder_of_no_vendor_lists_its_files(tmp_path):
    np.save(tmp_path / "a.npy", TRACE)
    assert refusal(tmp_path).endswith("name a file in it (it has a.npy)")


def test_damage_that_shows_only_on_reading_is_one_line_too(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        chunk = file.create_dataset("data", data=TRACE, compression="gzip").id.get_chunk_info(0)
    with path.open("r+b") as file:
        file.seek(chunk.byte_offset)
        file.write(bytes(20))
    with pytest.raises(InputError, match=r"a\.h5: it is damaged"):
        open_recording(path).samples(1)


@pytest.mark.parametrize("rate", [7000, 24_000, 44_100])
def test_rounded_times_are_no_gaps(tmp_path, rate):
    times = np.round(np.arange(600) / rate, 4 if rate < RATE else 5)
    recording = open_recording(nwb_series(tmp_path / "a.nwb", TRACE, timestamps=times))
    assert (recording.rate, recording.gaps) == (pytest.approx(rate, rel=1e-3), [])
