"""Raw binary: interleaved channels of little-endian samples, with no header."""

import numpy as np

from drivers.base.errors import InputError
from protocols.inputs.formats.format import Request
from protocols.inputs.recording import Recording


def claims(request: Request) -> bool:
    """By its suffix, or any file whose sample_type is given."""
    return bool(request.sample_type) or request.suffix in (".raw", ".bin", ".dat")


def read(request: Request) -> Recording:
    """The file says nothing of itself, so the user must."""
    path = request.path
    if not (request.sample_type and request.channels):
        raise InputError(
            f"{path} is raw binary: give its sample_type (such as int16), channel_count and rate"
        )
    sample = np.dtype(request.sample_type).newbyteorder("<")
    if path.stat().st_size % (sample.itemsize * request.channels):
        raise InputError(
            f"{path}: its size does not fit {request.channels} channels of {request.sample_type}"
        )
    samples = np.memmap(path, sample, "r")
    return Recording(path, samples.reshape(-1, request.channels), time_axis=0)
