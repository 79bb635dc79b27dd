"""Opening each format of recording. Binary ones stay on disk, and are read a stretch at a time."""

import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from drivers.base.errors import InputError, unknown
from drivers.base.units import scale
from protocols.inputs.neo_files import open_with_neo
from protocols.inputs.recording import Recording, Truth
from protocols.inputs.table import read_table
from protocols.inputs.text import unreadable

_RATES = ("rate", "fs", "sr", "sampling_rate", "sample_rate", "samplingrate", "sampling_frequency")
_NOT_SIGNALS = ("spike_times", "spike_class", "timestamps", "time", "t", "overlap_data")
_TEXT = (".csv", ".tsv", ".txt", ".gz")
_RAW = (".raw", ".bin", ".dat")


def open_recording(
    path: Path,
    variable: str | None = None,
    sample_type: str | None = None,
    channels: int | None = None,
) -> Recording:
    suffix = path.suffix.lower()
    try:
        if not path.stat().st_size:
            raise InputError(f"{path} is empty")
        if sample_type or suffix in _RAW:
            recording = _raw(path, sample_type, channels)
        elif suffix in _TEXT:
            recording = _text(path, variable)
        elif suffix == ".wav":
            recording = _wav(path)
        elif suffix == ".npy":
            recording = Recording(path, np.load(path, mmap_mode="r"))
        elif suffix in (".npz", ".mat", ".h5", ".hdf5", ".nwb"):
            recording = _choose(path, _variables(path), variable)
        else:
            recording = open_with_neo(path, variable)
    except InputError:
        raise
    except Exception as error:  # each library has its own kinds for a damaged file
        raise unreadable(path, error) from None
    if np.dtype(recording.data.dtype).kind not in "iuf" or recording.length < 2:
        raise InputError(f"{path} holds no series of real numbers")
    return recording


def _raw(path: Path, sample_type: str | None, channels: int | None) -> Recording:
    if not (sample_type and channels):
        raise InputError(
            f"{path} is raw binary: give its sample_type (such as int16), channel_count and rate"
        )
    kind = np.dtype(sample_type).newbyteorder("<")
    if path.stat().st_size % (kind.itemsize * channels):
        raise InputError(f"{path}: its size does not fit {channels} channels of {sample_type}")
    return Recording(path, np.memmap(path, kind, "r").reshape(-1, channels))


def _wav(path: Path) -> Recording:
    from scipy.io import wavfile

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # of chunks that hold no sound
        try:
            rate, data = wavfile.read(path, mmap=True)
        except ValueError:  # 24-bit samples cannot be mapped
            rate, data = wavfile.read(path)
    full_scale = 1.0 if data.dtype.kind == "f" else 2.0 ** (8 * data.dtype.itemsize - 1)
    return Recording(
        path, data, float(rate), 1 / full_scale, full_scale if data.dtype.kind == "u" else 0.0
    )


def _text(path: Path, variable: str | None) -> Recording:
    table = read_table(path)
    time, rate = table.find("time", "t", "times", "timestamp", "seconds", "sec", "ms"), None
    if time is None:
        time = next((n for n, unit in enumerate(table.units) if scale(unit, "s")), None)
    if not table.names and table.width > 1 and (np.diff(table.numbers(0)) > 0).all():
        raise InputError(
            f"{path}: the first column may be time; add a header such as 'time (s),signal (mV)'"
        )
    if time is not None and len(table) > 1:
        times = table.numbers(time, "s")
        period = (times[-1] - times[0]) / (len(times) - 1)
        uneven = np.abs(np.diff(times) - period) >= 0.5 * period
        if uneven.any():
            raise table.error(
                int(np.argmax(np.abs(np.diff(times) - period))) + 1,
                "the times are not evenly spaced",
            )
        rate = 1 / period
    counters = (time, table.find("", "index", "sample", "n", "item") if table.width > 1 else None)
    columns = [n for n in range(table.width) if n not in counters and not table.is_text(n)]
    if variable:
        if variable.lower() not in table.names:
            raise InputError(f"{path}: {unknown('column', variable, table.names)}")
        columns = [table.names.index(variable.lower())]
    if not 0 < len(columns) < len(table):
        raise InputError(
            f"{path}: a recording needs a column for each channel, and a row for each sample"
        )
    plain = [
        n
        for n in columns
        if table.units[n:] and table.units[n].lower() in ("a.u.", "au", "counts", "adc")
    ]
    return Recording(
        path, np.column_stack([table.numbers(n, "" if n in plain else "V") for n in columns]), rate
    )


def _variables(path: Path) -> dict[str, Any]:
    import h5py

    if h5py.is_hdf5(path):
        found: dict[str, Any] = {}
        file = h5py.File(path, "r")
        file.visititems(
            lambda name, item: (
                found.update({name: item}) if isinstance(item, h5py.Dataset) else None
            )
        )
        for name in {
            "spike_times",
            "spike_class",
        } & found.keys():  # MATLAB 7.3 keeps cells as references
            if h5py.check_ref_dtype(found[name].dtype):
                found[name] = file[found[name][()].flat[0]]
        return {name: item for name, item in found.items() if not name.startswith("#")}
    if zipfile.is_zipfile(path):
        with np.load(path) as archive:
            return dict(archive)
    from scipy.io import loadmat

    found = {name: value for name, value in loadmat(path).items() if not name.startswith("__")}
    return {
        name: value.flat[0] if value.dtype == object and value.size else value
        for name, value in found.items()
    }


def _choose(path: Path, variables: Mapping[str, Any], wanted: str | None) -> Recording:
    numeric = {
        name: value for name, value in variables.items() if value.dtype.kind in "iuf" and value.size
    }
    signals = [
        n
        for n, v in numeric.items()
        if v.size >= 32 and n.split("/")[-1].lower() not in _NOT_SIGNALS
    ]
    signals = [n for n in signals if n.split("/")[-1] == "data"] or signals
    if wanted:
        signals = [
            name for name in numeric if name in (wanted.strip("/"), f"{wanted.strip('/')}/data")
        ]
        if not signals:
            raise InputError(f"{path}: {unknown('variable', wanted, numeric)}")
    if len(signals) != 1:
        choices = ", ".join(f"{name} {numeric[name].shape}" for name in signals or numeric)
        raise InputError(
            f"{path} has {len(signals)} arrays that could be the signal; set variable to one of: {choices}"
        )
    name, data = signals[0], numeric[signals[0]]
    folder = name.rpartition("/")[0]
    beside = {
        n.rpartition("/")[2].lower(): v
        for n, v in numeric.items()
        if n.rpartition("/")[0] in (folder, "")
    }
    recording = Recording(path, data, _rate(data, beside))
    _apply_unit(recording, getattr(data, "attrs", {}))
    if recording.rate and "spike_times" in beside:
        recording.truth = _wave_clus_truth(recording, recording.rate, beside)
    return recording


def _rate(data: Any, beside: Mapping[str, Any]) -> float | None:
    holders = [
        data,
        getattr(data, "parent", None),
        beside.get("starting_time"),
        getattr(data, "file", None),
    ]
    for source in [beside, *(getattr(holder, "attrs", {}) for holder in holders)]:
        for key in source:
            if key.lower() in _RATES and np.size(source[key]) == 1:
                return float(np.ravel(source[key])[0])
    if "samplinginterval" in beside:  # wave_clus gives it in ms
        return 1000 / float(np.ravel(beside["samplinginterval"])[0])
    if "timestamps" in beside:  # NWB gives them in s
        return 1 / float(np.median(np.diff(beside["timestamps"][:10_000])))
    return None


def _apply_unit(recording: Recording, attributes: Mapping[str, Any]) -> None:
    unit = attributes.get("unit", attributes.get("units", "V"))
    unit = unit.decode() if isinstance(unit, bytes) else str(unit)
    unit = (
        unit.lower().replace("micro", "µ").replace("milli", "m") if "volt" in unit.lower() else unit
    )
    recording.scale = float(attributes.get("conversion", 1.0)) * float(scale(unit, "V") or 1)


def _wave_clus_truth(
    recording: Recording, rate: float, variables: Mapping[str, Any]
) -> Truth | None:
    """Its spike times mark the start of each spike, so they are moved to the mean spike's peak."""
    starts = np.ravel(variables["spike_times"])
    if (starts != np.round(starts)).any():  # not sample numbers, so not wave_clus's
        return None
    starts, span = starts.astype(int) - 1, round(2e-3 * rate)
    spikes = [
        recording.samples(1, n, n + span) for n in starts[:500] if 0 <= n < recording.length - span
    ]
    delay = np.abs(spikes).mean(0).argmax() if spikes else 0
    units = (
        np.ravel(variables["spike_class"]).astype(int).astype(str)
        if "spike_class" in variables
        else None
    )
    return Truth((starts + delay) / rate, units)
