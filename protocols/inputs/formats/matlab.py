"""MATLAB's files before version 7.3, which is HDF5."""

from protocols.inputs.formats import variables
from protocols.inputs.formats.format import Request
from protocols.inputs.recording import Recording


def claims(request: Request) -> bool:
    """Any file of named arrays that no other format has claimed."""
    return request.suffix in variables.SUFFIXES


def read(request: Request) -> Recording:
    """It is loaded whole. A cell array stands for its first cell."""
    from scipy.io import loadmat

    arrays = {}
    for name, value in loadmat(request.path).items():
        if name.startswith("__"):  # the file's header
            continue
        if value.dtype == object and value.size:
            arrays[name] = value.flat[0]
        else:
            arrays[name] = value
    return variables.choose_recording(request, arrays)
