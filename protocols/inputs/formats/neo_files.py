"""The formats of electrophysiology vendors, through the optional library neo."""

import inspect
import logging
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from drivers.base.errors import InputError
from protocols.inputs.formats import cut_outs
from protocols.inputs.formats.format import Request, listed, natural_order, volts_in
from protocols.inputs.formats.joining import join
from protocols.inputs.recording import Recording

_LEAST_PAUSE = 0.1  # ms; a reader that asks is to start a segment at any longer jump in time
_GUESSES = "RawBinarySignalRawIO"  # it takes any file for two channels at 10 kHz
# For any one of these files, of Open Ephys and of TDT, neo reads all that are in its folder.
_ONE_CHANNEL = (".continuous", ".events", ".sev")
_CUT_OUTS = ".spikes"
_ONE_SEGMENT = re.compile(r"(?P<stream>.*?)\s*\{\s*(?P<number>\d+)\s*\}")  # as in a cell array
_ONLY_STREAM = ("sweep", "segment")  # before the braces, if there is no stream to choose


def claims(request: Request) -> bool:
    """Every file and folder: it is neo that knows the vendors' suffixes."""
    return True


def read(request: Request) -> Recording:
    """All the segments of one stream, or the one that `variable` names."""
    if request.suffix == _CUT_OUTS:
        raise cut_outs.refusal(request.path)
    reader = open_reader(request.path)
    parts = segments(request, reader, "segment")
    vendor = type(reader).__name__.removesuffix("RawIO")
    return join(parts, f"{vendor}{parts[0].origin}", "segment")


def open_reader(path: Path) -> Any:
    """The first of neo's readers for that suffix that can read the header."""
    failure: Exception = _unknown(path)
    for reader_class in _reader_classes(path):
        try:
            reader = _parsed(reader_class, path)
        except Exception as error:  # the next one may know the file
            if not path.is_dir():
                failure = error
        else:
            if not path.is_dir() or len(reader.header["signal_streams"]):
                return reader
    raise failure


def segments(request: Request, reader: Any, kind: str) -> list[Recording]:
    """All, or the one of `variable`, such as sweep{2}. `kind` is what the format calls one.

    Each one's `origin` is what there is to say after the vendor's name.
    """
    one = _ONE_SEGMENT.fullmatch(request.variable or "")
    if one:
        parts = [_one_segment(request, reader, kind, one["stream"], int(one["number"]))]
    else:
        parts = _all_segments(request, reader)
    recorded = [part for part in parts if part.length]
    if not recorded:
        raise InputError(f"{request.path}{parts[0].origin} holds no samples")
    return recorded


def _one_segment(request: Request, reader: Any, kind: str, stream: str, number: int) -> Recording:
    """`number` counts from 1."""
    if stream.lower() in _ONLY_STREAM:
        names = reader.header["signal_streams"]["name"]
        if len(names) > 1:
            choices = (f"{name}{{{number}}}" for name in names)
            raise request.choose(f"has {len(names)} streams", choices)
        parts = _all_segments(replace(request, variable=None), reader)
    else:
        parts = _all_segments(replace(request, variable=stream), reader)
    if not 1 <= number <= len(parts):
        choices = (f"{stream}{{{n + 1}}}" for n in range(len(parts)))
        raise request.choose(f"has no {kind} {number}", choices)
    part = parts[number - 1]
    part.origin += f", {kind} {number} of {len(parts)}"
    return part


def _all_segments(request: Request, reader: Any) -> list[Recording]:
    stream = _stream(request, reader)
    streams = reader.header["signal_streams"]
    channels = reader.header["signal_channels"]
    channels = channels[channels["stream_id"] == streams["id"][stream]]
    numbers = _channel_numbers(request, [str(name) for name in channels["name"]])
    units = [str(unit) for unit in channels["units"][numbers]]
    volts = [volts_in(unit) for unit in units]
    scale = np.array([each or 1.0 for each in volts])
    origin = ""
    if len(streams) > 1:
        origin += f", {streams['name'][stream]}"
    if any(units) and not all(volts):
        origin += f", in {listed('V' if volts_in(unit) else unit or '?' for unit in units)}"
    rate = float(reader.get_signal_sampling_rate(stream))
    parts = []
    for block in range(reader.block_count()):
        for segment in range(reader.segment_count(block)):
            which = {"block_index": block, "seg_index": segment, "stream_index": stream}
            part = Recording(request.path, _Segment(reader, which, numbers), rate, scale)
            part.time_axis = 0
            part.in_volts = all(volts)
            part.start = float(reader.get_signal_t_start(**which))
            part.origin = origin
            parts.append(part)
    if not parts:
        raise InputError(f"{request.path} holds no samples")
    return parts


def _unknown(path: Path) -> InputError:
    if path.is_dir():
        names = sorted((file.name for file in path.iterdir()), key=natural_order)
        return InputError(
            f"{path} is no folder of a known kind of recording; "
            f"name a file in it (it has {listed(names) or 'none'})"
        )
    return InputError(
        f"{path}: '{path.suffix}' is no known kind of recording; "
        "if it is raw binary with no header, give sample_type"
    )


def _reader_classes(path: Path) -> list[Any]:
    try:
        from neo.rawio import get_rawio
    except ImportError:
        raise InputError(
            f"{path} is of no format that is built in; for a vendor's format, pip install neo"
        ) from None
    only = get_rawio(path)
    classes = [only] if only else get_rawio(path, exclusive_rawio=False)
    if path.is_dir():
        return [each for each in classes if each.rawmode == "one-dir"]
    return [each for each in classes if each.__name__ != _GUESSES and path.suffix]


def _parsed(reader_class: Any, path: Path) -> Any:
    options = {}
    if "gap_tolerance_ms" in inspect.signature(reader_class).parameters:
        options["gap_tolerance_ms"] = _LEAST_PAUSE
    if reader_class.rawmode == "one-dir" and not path.is_dir():
        path = path.parent
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they speak to a programmer
        reader = reader_class(str(path), **options)
        reader.logger.setLevel(logging.ERROR)
        reader.parse_header()
    return reader


def _stream(request: Request, reader: Any) -> int:
    names = [str(name) for name in reader.header["signal_streams"]["name"]]
    if not names:
        if len(reader.header["spike_channels"]):
            raise cut_outs.refusal(request.path)
        raise InputError(f"{request.path} holds no continuous recording")
    if request.variable in names:
        return names.index(request.variable)
    if request.variable:
        if reader.segment_count(0) > 1:
            names.append(f"or {names[0]}{{2}} for the second sweep or segment alone")
        raise request.choose(f"has no stream '{request.variable}'", names)
    if len(names) > 1:
        raise request.choose(f"has {len(names)} streams", names)
    return 0


def _channel_numbers(request: Request, names: list[str]) -> list[int]:
    """All; or, of a file such as 100_CH2.continuous, only its own."""
    if request.suffix not in _ONE_CHANNEL:
        return list(range(len(names)))
    own = [n for n, name in enumerate(names) if f"_{name}_" in f"_{request.path.stem}_"]
    if len(own) != 1:
        raise InputError(f"{request.path} cannot be read alone; name its folder")
    return own


class _Segment:
    """Indexed like an array of samples × channels, each in its own unit."""

    dtype = np.dtype(float)

    def __init__(self, reader: Any, which: dict[str, int], channels: list[int]) -> None:
        self._reader = reader
        self._which = which
        self._channels = channels
        self.shape = (int(reader.get_signal_size(**which)), len(channels))

    def __getitem__(self, where: tuple[slice, int]) -> Any:
        samples, channel = where
        start, stop, _ = samples.indices(self.shape[0])
        if start >= stop:
            return np.empty(0)
        indexes = [self._channels[channel]]
        raw = self._reader.get_analogsignal_chunk(
            **self._which, i_start=start, i_stop=stop, channel_indexes=indexes
        )
        values = self._reader.rescale_signal_raw_to_float(
            raw, "float64", stream_index=self._which["stream_index"], channel_indexes=indexes
        )
        _close_files(self._reader)
        return values[:, 0]


def _close_files(reader: Any) -> None:
    """neo would keep the file open once for each segment, until the system allows no more."""
    for block in vars(reader).pop("_memmap_analogsignal_buffers", {}).values():
        for segment in block.values():
            for file in segment.values():
                file.close()
