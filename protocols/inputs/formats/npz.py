"""numpy's archive of named arrays."""

import zipfile

import numpy as np

from protocols.inputs.formats import variables
from protocols.inputs.formats.format import Request
from protocols.inputs.recording import Recording


def claims(request: Request) -> bool:
    """By its content."""
    return request.suffix in variables.SUFFIXES and zipfile.is_zipfile(request.path)


def read(request: Request) -> Recording:
    """It is loaded whole."""
    with np.load(request.path) as archive:
        arrays = dict(archive)
    return variables.choose_recording(request, arrays, "numpy")
