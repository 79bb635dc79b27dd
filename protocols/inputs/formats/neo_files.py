"""The formats of electrophysiology vendors, through the optional library neo."""

from pathlib import Path
from typing import Any

import numpy as np

from drivers.base.errors import InputError
from drivers.base.units import scale
from protocols.inputs.formats.format import Request
from protocols.inputs.recording import Recording

_FIRST_SEGMENT = {"block_index": 0, "seg_index": 0}


def claims(request: Request) -> bool:
    """Every file: it is neo that knows the vendors' suffixes."""
    return True


def read(request: Request) -> Recording:
    """The first segment. `variable` names a stream."""
    reader = _reader(request.path)
    reader.parse_header()
    names = [str(name) for name in reader.header["signal_streams"]["name"]]
    if request.variable and request.variable in names:
        stream = names.index(request.variable)
    elif not request.variable and len(names) == 1:
        stream = 0
    else:
        raise InputError(
            f"{request.path} has {len(names)} streams; set variable to one of: {', '.join(names)}"
        )
    rate = float(reader.get_signal_sampling_rate(stream))
    return Recording(request.path, _Stream(reader, stream), rate, time_axis=0)


def _reader(path: Path) -> Any:
    unknown = (
        f"{path}: '{path.suffix}' is no known kind of recording; for raw binary, give sample_type"
    )
    try:
        from neo.rawio import get_rawio
    except ImportError:
        raise InputError(f"{unknown}, and for a vendor's format, pip install neo") from None
    reader_class = get_rawio(path)
    if not reader_class:
        raise InputError(unknown)
    if reader_class.rawmode != "one-dir":
        return reader_class(str(path))
    folder = path if path.is_dir() else path.parent
    return reader_class(dirname=str(folder))


class _Stream:
    """Indexed like an array of samples × channels, in volts."""

    dtype = np.dtype(float)

    def __init__(self, reader: Any, stream: int) -> None:
        self._reader = reader
        self._stream = stream
        channels = reader.header["signal_channels"]
        stream_id = reader.header["signal_streams"]["id"][stream]
        self._units = channels["units"][channels["stream_id"] == stream_id]
        self._length = reader.get_signal_size(**_FIRST_SEGMENT, stream_index=stream)
        self.shape = (self._length, len(self._units))

    def __getitem__(self, where: tuple[slice, int]) -> Any:
        samples, channel = where
        start, stop, _ = samples.indices(self._length)
        which = {"stream_index": self._stream, "channel_indexes": [channel]}
        raw = self._reader.get_analogsignal_chunk(
            **_FIRST_SEGMENT, i_start=start, i_stop=stop, **which
        )
        values = self._reader.rescale_signal_raw_to_float(raw, "float64", **which)
        volts_per_unit = float(scale(str(self._units[channel]), "V") or 1)
        return values[:, 0] * volts_per_unit
