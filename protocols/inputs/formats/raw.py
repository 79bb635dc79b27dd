"""Raw binary: interleaved channels of little-endian samples, with no header."""

import numpy as np

from drivers.base.errors import InputError
from protocols.inputs.formats.format import Request
from protocols.inputs.recording import Recording

# The first bytes of files that have a header, which must not be played as samples.
_MARKS = (b"RIFF", b"\x89HDF", b"\x93NUMPY", b"MATLAB ", b"ABF ", b"ABF2", b"######## Neuralynx")
_PACKED_MARKS = (b"PK\x03\x04", b"\x1f\x8b\x08")  # of zip, and so of .npz; and of gzip
_MC_DATA_TOOL = b"MC_DataTool"  # Multi Channel Systems' .raw, which neo reads
_LONGEST_MARK = 32


def claims(request: Request) -> bool:
    """By its suffix, or any file whose sample_type is given."""
    if request.head(_LONGEST_MARK).startswith(_MC_DATA_TOOL):
        return False
    return bool(request.sample_type) or request.suffix in (".raw", ".bin", ".dat")


def read(request: Request) -> Recording:
    """The file says nothing of itself, so the user must."""
    path = request.path
    if request.head(_LONGEST_MARK).startswith(_MARKS):
        raise InputError(
            f"{path} has a header, so it is not raw binary: "
            "give it its format's suffix, and leave out sample_type"
        )
    if request.head(_LONGEST_MARK).startswith(_PACKED_MARKS):
        raise InputError(
            f"{path} is packed, so it is not raw binary: "
            "unpack it, or give it its format's suffix and leave out sample_type"
        )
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
    origin = f"raw binary, {request.sample_type}"
    return Recording(path, samples.reshape(-1, request.channels), time_axis=0, origin=origin)
