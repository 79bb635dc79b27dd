"""Multi Channel Systems' HDF5: a value is (count − ADZero) × ConversionFactor × 10^Exponent."""

from typing import Any

import numpy as np

from drivers.base.errors import InputError
from protocols.inputs.clock import gaps_between
from protocols.inputs.formats import cut_outs, hdf5
from protocols.inputs.formats.format import Request, natural_order, text_of, volts_in
from protocols.inputs.formats.joining import fit_together, join
from protocols.inputs.recording import Recording

_MICROSECOND = 1e-6  # the unit of all its times


def claims(request: Request) -> bool:
    """By its content. Its files of CMOS arrays have another layout."""
    if not hdf5.claims(request):
        return False
    runs = _runs(hdf5.open_file(request))
    return any("AnalogStream" in run or "SegmentStream" in run for run in runs)


def read(request: Request) -> Recording:
    """One analog stream, through all the file's recordings."""
    runs = _runs(hdf5.open_file(request))
    streams = [stream for run in runs for stream in _members(run.get("AnalogStream", {}))]
    if not streams:
        raise cut_outs.refusal(request.path)
    chosen = _chosen(request, streams)
    parts = [_recording(request, stream) for stream in chosen]
    if not fit_together(parts):
        cause = "has recordings that differ in channels or rate"
        raise request.choose(cause, (stream.name for stream in chosen))
    if len(parts) > 1:
        for part, stream in zip(parts, chosen, strict=True):
            began = float(stream.parent.parent.attrs.get("TimeStamp", 0)) * _MICROSECOND
            if part.start < began:  # so its times count from its own beginning
                part.start += began
    return join(parts, f"Multi Channel Systems, {_label(chosen[0])}", "recording")


def _runs(file: Any) -> list[Any]:
    if "Data/Recording_0" not in file:
        return []
    return [run for run in _members(file["Data"]) if _name(run).startswith("Recording_")]


def _chosen(request: Request, streams: list[Any]) -> list[Any]:
    """By its name, its label or its path; or else the only stream, or the only electrodes."""
    labels = dict.fromkeys(_label(stream) for stream in streams)
    if request.variable:
        wanted = request.variable.strip("/").removesuffix("/ChannelData")
        chosen = [
            stream
            for stream in streams
            if stream.name.endswith(f"/{wanted}") or wanted in (_title(stream), _label(stream))
        ]
        cause = f"has no one stream '{request.variable}'"
    else:
        electrodes = [s for s in streams if text_of(s.attrs.get("DataSubType")) == "Electrode"]
        chosen = electrodes or streams
        cause = f"has {len(labels)} streams"
    if len({_name(stream) for stream in chosen}) != 1:
        raise request.choose(cause, labels)
    return chosen


def _recording(request: Request, stream: Any) -> Recording:
    data = stream["ChannelData"]
    info = stream["InfoChannel"][()]
    info = info[np.argsort(info["RowIndex"])]
    if info["RowIndex"].tolist() != list(range(len(data))) or np.ptp(info["Tick"]):
        raise InputError(
            f"{request.path}, {_name(stream)}: InfoChannel does not give "
            f"each of its {len(data)} channels one row and the same Tick"
        )
    rate = 1e6 / float(info["Tick"][0])
    volts = [volts_in(unit) for unit in info["Unit"]]
    steps = info["ConversionFactor"] * 10.0 ** info["Exponent"]
    recording = Recording(request.path, data, rate, time_axis=1, in_volts=all(volts))
    recording.scale = steps * np.array([each or 1.0 for each in volts])
    recording.zero = info["ADZero"].astype(float)
    if "ChannelDataTimeStamps" in stream:
        stamps, firsts, _lasts = stream["ChannelDataTimeStamps"][()].T  # a row for each stretch
        recording.start = float(stamps[0]) * _MICROSECOND
        recording.gaps = gaps_between(firsts, stamps * _MICROSECOND, rate)
    return recording


def _members(group: Any) -> list[Any]:
    return [group[name] for name in sorted(group, key=natural_order)]


def _name(item: Any) -> str:
    return str(item.name).rpartition("/")[2]


def _title(stream: Any) -> str:
    return text_of(stream.attrs.get("Label", ""))


def _label(stream: Any) -> str:
    return f"{_name(stream)} ({_title(stream) or 'no label'})"
