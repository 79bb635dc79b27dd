import h5py
import numpy as np
import pytest
from scipy.io import savemat, wavfile
from support import DATA, needs_data, write

from drivers.base.errors import InputError
from protocols.inputs.formats import open_recording
from protocols.inputs.recording import read_truth

SIGNAL = np.round(np.sin(np.arange(200) / 7) * 16384) / 32768
TWO = np.column_stack([np.zeros(200), SIGNAL])


def nwb(path):
    with h5py.File(path, "w") as file:
        series = file.create_group("acquisition/ElectricalSeries")
        series.create_dataset("data", data=(TWO * 32768).astype("i2")).attrs.update(
            conversion=2**-15, unit="volts"
        )
        series.create_dataset("starting_time", data=0.0).attrs["rate"] = 8000.0
        file["units/spike_times"] = np.linspace(0, 1, 50)


def mat73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["data"], file["sr"] = SIGNAL[:, None], [[8000.0]]


def csv(path):
    write(
        path,
        "Time (ms),Signal (mV)\n" + "".join(f"{n / 8},{1000 * v}\n" for n, v in enumerate(SIGNAL)),
    )


FORMATS = {
    "a.npy": (lambda p: np.save(p, TWO.T), None),
    "a.npz": (lambda p: np.savez(p, trace=SIGNAL, fs=8000), 8000),
    "a.wav": (lambda p: wavfile.write(p, 8000, (TWO * 32768).astype("i2")), 8000),
    "a.mat": (lambda p: savemat(p, {"data": SIGNAL, "samplingInterval": 0.125}), 8000),
    "b.mat": (mat73, 8000),
    "a.nwb": (nwb, 8000),
    "a.csv": (csv, 8000),
    "a.txt": (lambda p: np.savetxt(p, SIGNAL), None),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_same_signal(tmp_path, name):
    save, rate = FORMATS[name]
    save(tmp_path / name)
    recording = open_recording(tmp_path / name)
    np.testing.assert_allclose(recording.samples(recording.channels), SIGNAL, atol=1e-12)
    assert recording.rate == (rate and pytest.approx(rate))


def test_an_unsigned_wav_is_silent_in_the_middle(tmp_path):
    wavfile.write(tmp_path / "a.wav", 8000, np.array([0, 128, 192], "u1"))
    assert open_recording(tmp_path / "a.wav").samples(1).tolist() == [-1, 0, 0.5]


@pytest.mark.parametrize(("unit", "volts"), [("mV", 2e-3), ("Microvolts", 2e-6), ("counts", 2)])
def test_an_hdf5_signal_is_converted_from_its_unit(tmp_path, unit, volts):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", data=SIGNAL).attrs.update(unit=unit, conversion=2.0)
    assert open_recording(tmp_path / "a.h5").samples(1) == pytest.approx(volts * SIGNAL)


def test_a_missing_row_of_samples_is_refused(tmp_path):
    path = write(tmp_path / "a.csv", "time,signal\n0,1\n1,1\n2,1\n4,1\n5,1\n")
    with pytest.raises(InputError, match="line 5: the times are not evenly spaced"):
        open_recording(path)


def test_raw_binary_needs_its_layout(tmp_path):
    (TWO * 32768).astype("<i2").tofile(path := tmp_path / "a.raw")
    with pytest.raises(InputError, match="sample_type"):
        open_recording(path)
    with pytest.raises(InputError, match="does not fit 3 channels"):
        open_recording(path, None, "int16", 3)
    assert (
        open_recording(path, None, "int16", 2).samples(2, 5, 9).tolist()
        == (SIGNAL[5:9] * 32768).tolist()
    )


def test_a_vendors_format_opens_through_neo(tmp_path, monkeypatch):
    from neo.rawio.examplerawio import ExampleRawIO

    monkeypatch.setattr("neo.rawio.get_rawio", lambda _: ExampleRawIO)
    path = write(tmp_path / "a.fake", "neo's own example format, which makes its samples up")
    with pytest.raises(InputError, match="set variable to one of: stream 0"):
        open_recording(path)
    recording = open_recording(path, "stream 0")
    assert (recording.rate, recording.channels, len(recording.samples(2, 10, 50))) == (
        10_000,
        8,
        40,
    )


def test_interleaved_channels_may_outnumber_the_samples(tmp_path, monkeypatch):
    from neo.rawio.examplerawio import ExampleRawIO

    wide = np.arange(24, dtype="<i2").reshape(3, 8)
    wide.tofile(tmp_path / "a.bin")
    wavfile.write(tmp_path / "a.wav", 8000, wide.astype("f4"))
    raw = open_recording(tmp_path / "a.bin", None, "int16", 8)
    sound = open_recording(tmp_path / "a.wav")
    assert raw.samples(8).tolist() == sound.samples(8).tolist() == [7, 15, 23]

    monkeypatch.setattr("neo.rawio.get_rawio", lambda _: ExampleRawIO)
    monkeypatch.setattr(ExampleRawIO, "_get_signal_size", lambda *_: 3)
    vendors = open_recording(write(tmp_path / "a.fake", "made up"), "stream 0")
    assert (vendors.channels, len(vendors.samples(8))) == (8, 5 * 3)  # it has five segments


def test_an_ambiguous_file_lists_its_choices(tmp_path):
    savemat(path := tmp_path / "a.mat", {"raw": SIGNAL, "filtered": -SIGNAL})
    with pytest.raises(InputError, match=r"set variable to one of: raw .*filtered"):
        open_recording(path)
    assert open_recording(path, "filtered").samples(1).tolist() == (-SIGNAL).tolist()


@pytest.mark.parametrize("name", [*FORMATS, "a.xyz"])
def test_a_damaged_file_is_named(tmp_path, name):
    (tmp_path / name).write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match=name):
        open_recording(tmp_path / name)


def test_a_gap_in_a_recording_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", [0, 1, np.nan, 3])
    with pytest.raises(InputError, match="sample 3 of channel 1 is nan"):
        open_recording(tmp_path / "a.npy").samples(1)


def test_truth_takes_its_unit_from_the_header(tmp_path):
    truth = read_truth(write(tmp_path / "t.csv", "Unit;Time (ms)\nb;20,5\na;10\n"))
    assert (truth.times.tolist(), truth.units.tolist()) == ([0.01, 0.0205], ["a", "b"])


@needs_data
def test_a_wave_clus_file_brings_its_truth_at_the_peaks():
    recording = open_recording(DATA / "recordings/C_Easy1_noise01_short.mat")
    peaks = recording.samples(1)[np.round(recording.truth.times * recording.rate).astype(int)]
    assert (recording.length, round(recording.rate), len(peaks)) == (240_000, 24_000, 521)
    assert [round(peaks[recording.truth.units == unit].mean(), 1) for unit in "123"] == [1, -1, 1]
