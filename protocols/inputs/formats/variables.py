"""What the files of named arrays share: which array is the signal, and its rate and its unit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drivers.base.errors import InputError, unknown
from drivers.base.units import scale
from protocols.inputs.formats import wave_clus
from protocols.inputs.formats.format import Request
from protocols.inputs.recording import Recording, is_real

Arrays = Mapping[str, Any]  # numpy's or HDF5's; a name may have folders, as in "series/data"

# Such a file's content tells its format, since a .mat file, for one, may be HDF5.
SUFFIXES = (".npz", ".mat", ".h5", ".hdf5", ".nwb")

_RATES = ("rate", "fs", "sr", "sampling_rate", "sample_rate", "samplingrate", "sampling_frequency")
_NOT_SIGNALS = ("spike_times", "spike_class", "timestamps", "time", "t", "overlap_data")
_LEAST_SIGNAL = 32  # values; a smaller array is taken for settings, unless it is asked for
_TIMESTAMPS_READ = 10_000  # from the start; the rest need not be loaded to tell the rate


def choose_recording(request: Request, arrays: Arrays) -> Recording:
    """The one array that is the signal, with what those beside it say of it."""
    numeric = {name: array for name, array in arrays.items() if is_real(array) and array.size}
    name = _signal_name(request, numeric)
    data = numeric[name]
    beside = _beside(name, numeric)
    recording = Recording(request.path, data, _rate(data, beside), _volts_per_unit(data))
    if recording.rate and "spike_times" in beside:
        recording.truth = wave_clus.truth(recording, recording.rate, beside)
    return recording


def _signal_name(request: Request, numeric: Arrays) -> str:
    if request.variable:
        wanted = request.variable.strip("/")
        names = [name for name in numeric if name in (wanted, f"{wanted}/data")]
        if not names:
            raise InputError(f"{request.path}: {unknown('variable', request.variable, numeric)}")
    else:
        names = _likely_signals(numeric)
    if len(names) != 1:
        choices = ", ".join(f"{name} {numeric[name].shape}" for name in names or numeric)
        raise InputError(
            f"{request.path} has {len(names)} arrays that could be the signal; "
            f"set variable to one of: {choices}"
        )
    return names[0]


def _likely_signals(numeric: Arrays) -> list[str]:
    """The long arrays; of those, only the ones called data, if there are any."""
    long = [
        name
        for name, array in numeric.items()
        if array.size >= _LEAST_SIGNAL and _leaf(name).lower() not in _NOT_SIGNALS
    ]
    called_data = [name for name in long if _leaf(name) == "data"]
    return called_data or long


def _beside(signal_name: str, numeric: Arrays) -> Arrays:
    """The arrays in the signal's folder or at the top, by their own names in lower case."""
    folders = (_folder(signal_name), "")
    return {
        _leaf(name).lower(): array for name, array in numeric.items() if _folder(name) in folders
    }


def _rate(data: Any, beside: Arrays) -> float | None:
    places = [
        beside,
        _attributes(data),
        _attributes(getattr(data, "parent", None)),
        _attributes(beside.get("starting_time")),  # where NWB has it
        _attributes(getattr(data, "file", None)),
    ]
    for place in places:
        for key in place:
            if key.lower() in _RATES and np.size(place[key]) == 1:
                return _first(place[key])
    if "samplinginterval" in beside:  # wave_clus gives it in ms
        return 1000 / _first(beside["samplinginterval"])
    if "timestamps" in beside:  # NWB gives them in s
        periods = np.diff(beside["timestamps"][:_TIMESTAMPS_READ])
        return 1 / float(np.median(periods))
    return None


def _volts_per_unit(data: Any) -> float:
    """From the attributes that NWB defines. A unit that is not a voltage is left as it is."""
    attributes = _attributes(data)
    unit = attributes.get("unit", attributes.get("units", "V"))
    if isinstance(unit, bytes):
        unit = unit.decode()
    unit = str(unit)
    if "volt" in unit.lower():
        unit = unit.lower().replace("micro", "µ").replace("milli", "m")
    conversion = float(attributes.get("conversion", 1.0))
    return conversion * float(scale(unit, "V") or 1)


def _attributes(item: Any) -> Mapping[str, Any]:
    """Only the items of an HDF5 file have any."""
    return getattr(item, "attrs", {})


def _first(array: Any) -> float:
    return float(np.ravel(array)[0])


def _folder(name: str) -> str:
    folder, _, _ = name.rpartition("/")
    return folder


def _leaf(name: str) -> str:
    _, _, leaf = name.rpartition("/")
    return leaf
