"""numpy's file of one array."""

import numpy as np

from protocols.inputs.formats.format import Request
from protocols.inputs.recording import Recording


def claims(request: Request) -> bool:
    """By its suffix."""
    return request.suffix == ".npy"


def read(request: Request) -> Recording:
    """It has no rate and no unit."""
    return Recording(request.path, np.load(request.path, mmap_mode="r"))
