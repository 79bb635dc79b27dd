"""Neurodata Without Borders: volts are data × conversion × channel_conversion + offset."""

from typing import Any

import numpy as np

from drivers.base.errors import InputError
from protocols.inputs.clock import UnevenTimes, timing_of
from protocols.inputs.formats import cut_outs, hdf5
from protocols.inputs.formats.format import Request, natural_order, text_of, volts_in
from protocols.inputs.formats.joining import fit_together, join
from protocols.inputs.recording import Recording, is_real

Series = dict[str, Any]  # HDF5's groups, by their paths

_SWEEPS = ("CurrentClampSeries", "IZeroClampSeries", "VoltageClampSeries", "PatchClampSeries")
_ALL_SWEEPS = "sweeps"  # as `variable` names them


def claims(request: Request) -> bool:
    """By its content. Series that were copied into another HDF5 file count too."""
    if not hdf5.claims(request):
        return False
    file = hdf5.open_file(request)
    if "nwb_version" in file.attrs or "nwb_version" in file:
        return True
    series = _series_in(file).values()
    if request.suffix == ".nwb":
        return bool(series)
    return any(_kind(each) or _has_rate(each) or "channel_conversion" in each for each in series)


def read(request: Request) -> Recording:
    """The one series of voltages, or the sweeps of one patch electrode, or what is named."""
    file = hdf5.open_file(request)
    every = _series_in(file)
    series = {name: group for name, group in every.items() if not _is_cut_outs(group)}
    if not series:
        if every or "units/waveforms" in file or "units/waveform_mean" in file:
            raise cut_outs.refusal(request.path)
        raise InputError(f"{request.path} holds no time series")
    if request.variable:
        chosen = _named(request, request.variable, every, series)
    else:
        chosen = _likely(request, series, has_cut_outs=len(series) < len(every))
    parts = [_recording(request, name, group) for name, group in chosen.items()]
    if not fit_together(parts):
        raise request.choose("has sweeps that differ in rate or unit", _labels(chosen))
    parts.sort(key=lambda part: part.start)
    return join(parts, f"NWB, {next(iter(chosen))}", "sweep")


def _series_in(file: Any) -> Series:
    import h5py

    found = {}

    def collect(name: str, item: Any) -> None:
        if not (isinstance(item, h5py.Group) and isinstance(item.get("data"), h5py.Dataset)):
            return
        data = item["data"]
        has_times = "starting_time" in item or "timestamps" in item
        if (has_times or "conversion" in data.attrs) and is_real(data) and data.shape and data.size:
            found[name] = item

    collect("data", file)  # a series at the top has no name of its own
    file.visititems(collect)
    return {name: found[name] for name in sorted(found, key=natural_order)}


def _named(request: Request, variable: str, every: Series, series: Series) -> Series:
    """By its path, or by the end of it."""
    wanted = variable.strip("/")
    for spelling in (wanted, wanted.removesuffix("/data")):
        names = [name for name in every if name == spelling]
        names = names or [name for name in every if name.endswith(f"/{spelling}")]
        if len(names) == 1:
            if names[0] not in series:
                raise cut_outs.refusal(request.path)
            return {names[0]: series[names[0]]}
    if wanted == _ALL_SWEEPS and _sweeps(series):
        return _sweeps(series)
    raise request.choose(f"has no one series '{variable}'", _labels(series))


def _likely(request: Request, series: Series, has_cut_outs: bool) -> Series:
    """Not a stimulus, and not the animal's speed if there is an electrode."""
    responses = {name: group for name, group in series.items() if not name.startswith("stimulus/")}
    electrical = {name: group for name, group in responses.items() if _is_electrical(group)}
    if has_cut_outs and not electrical:
        raise cut_outs.refusal(request.path)
    if len(electrical) == 1 or (electrical and electrical.keys() == _sweeps(series).keys()):
        return electrical
    if len(series) == 1:
        return series
    choices = _labels(electrical or series)
    cause = f"has {len(choices)} series that could be the signal"
    if len(_sweeps(series)) > 1:
        choices.append(f"{_ALL_SWEEPS} (all joined)")
    raise request.choose(cause, choices)


def _sweeps(series: Series) -> Series:
    """Those of a patch clamp, if all are of one electrode and one mode."""
    sweeps = {name: group for name, group in series.items() if _kind(group) in _SWEEPS}
    set_ups = {(_unit(group), group.get("electrode")) for group in sweeps.values()}
    if len(set_ups) > 1:
        return {}
    return sweeps


def _recording(request: Request, name: str, group: Any) -> Recording:
    recording = Recording(request.path, group["data"], time_axis=_time_axis(group))
    where = f"{request.path}, {name}"
    _set_unit(recording, group, where)
    if "timestamps" in group:
        times = group["timestamps"]
        if times.shape != (recording.length,):
            raise InputError(f"{where}: {times.size} timestamps for {recording.length} samples")
        try:
            recording.rate, recording.start, recording.gaps = timing_of(times)
        except UnevenTimes as error:
            raise InputError(f"{where}: {error}") from None
    elif "starting_time" in group:
        recording.start = _first(group["starting_time"])
        if _has_rate(group):
            recording.rate = _first(group["starting_time"].attrs["rate"])
    return recording


def _time_axis(group: Any) -> int:
    """The first, unless the series' own timestamps or electrodes show it to lie on its side."""
    shape = group["data"].shape
    if len(shape) != 2 or shape[0] == shape[1]:
        return 0
    if "timestamps" in group:
        return int(group["timestamps"].size == shape[1])
    if "electrodes" in group:
        return int(group["electrodes"].size == shape[0])
    return 0


def _set_unit(recording: Recording, group: Any, where: str) -> None:
    attributes = group["data"].attrs
    factors = np.full(recording.channels, _first(attributes.get("conversion", 1.0)))
    if "channel_conversion" in group:
        each = np.ravel(group["channel_conversion"])
        if len(each) != recording.channels:
            raise InputError(
                f"{where}: channel_conversion has {len(each)} values "
                f"for {recording.channels} channels"
            )
        factors *= each
    offset = _first(attributes.get("offset", 0.0))
    if not (np.isfinite(factors).all() and factors.any() and np.isfinite(offset)):
        raise InputError(f"{where}: its conversion is 0, or that or its offset is not a number")
    volts = volts_in(_unit(group))
    recording.scale = factors * (volts or 1.0)
    recording.zero = np.divide(-offset, factors, out=np.zeros(len(factors)), where=factors != 0)
    recording.in_volts = volts is not None


def _is_cut_outs(group: Any) -> bool:
    """An electrode's series of three axes has a stretch of samples for each event."""
    kind = _kind(group)
    return kind == "SpikeEventSeries" or (kind == "ElectricalSeries" and group["data"].ndim == 3)


def _is_electrical(group: Any) -> bool:
    return _kind(group) in ("ElectricalSeries", *_SWEEPS) or volts_in(_unit(group)) is not None


def _has_rate(group: Any) -> bool:
    return "starting_time" in group and "rate" in group["starting_time"].attrs


def _kind(group: Any) -> str:
    return text_of(group.attrs.get("neurodata_type", ""))


def _unit(group: Any) -> str:
    attributes = group["data"].attrs
    if _kind(group) == "ElectricalSeries":
        return text_of(attributes.get("unit", "volts"))  # which the specification fixes
    return text_of(attributes.get("unit", attributes.get("units", "")))


def _labels(series: Series) -> list[str]:
    return [f"{name} {group['data'].shape}" for name, group in series.items()]


def _first(value: Any) -> float:
    return float(np.ravel(value)[0])
