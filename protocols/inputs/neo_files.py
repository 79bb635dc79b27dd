"""The formats of electrophysiology vendors, through the optional library neo."""

from pathlib import Path
from typing import Any

import numpy as np

from drivers.base.errors import InputError
from drivers.base.units import scale
from protocols.inputs.recording import Recording


class _Stream:
    """Indexed like an array of samples × channels, in volts."""

    dtype = np.dtype(float)

    def __init__(self, reader: Any, stream: int) -> None:
        self._reader, self._stream = reader, stream
        channels = reader.header["signal_channels"]
        self._units = channels["units"][
            channels["stream_id"] == reader.header["signal_streams"]["id"][stream]
        ]
        self.shape = reader.get_signal_size(0, 0, stream), len(self._units)

    def __getitem__(self, where: tuple[slice, int]) -> Any:
        start, stop, _ = where[0].indices(self.shape[0])
        which = {"stream_index": self._stream, "channel_indexes": [where[1]]}
        raw = self._reader.get_analogsignal_chunk(0, 0, start, stop, **which)
        values = self._reader.rescale_signal_raw_to_float(raw, "float64", **which)[:, 0]
        return values * float(scale(str(self._units[where[1]]), "V") or 1)


def open_with_neo(path: Path, variable: str | None) -> Recording:
    """The first segment. `variable` names a stream."""
    unknown = (
        f"{path}: '{path.suffix}' is no known kind of recording; for raw binary, give sample_type"
    )
    try:
        from neo.rawio import get_rawio
    except ImportError:
        raise InputError(f"{unknown}, and for a vendor's format, pip install neo") from None
    if not (kind := get_rawio(path)):
        raise InputError(unknown)
    reader = (
        kind(dirname=str(path if path.is_dir() else path.parent))
        if kind.rawmode == "one-dir"
        else kind(str(path))
    )
    reader.parse_header()
    names = [str(name) for name in reader.header["signal_streams"]["name"]]
    if variable not in names and (variable or len(names) != 1):
        raise InputError(
            f"{path} has {len(names)} streams; set variable to one of: {', '.join(names)}"
        )
    stream = names.index(variable) if variable else 0
    return Recording(path, _Stream(reader, stream), float(reader.get_signal_sampling_rate(stream)))
