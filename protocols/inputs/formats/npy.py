"""numpy's file of one array."""

import numpy as np

from protocols.inputs.formats import cut_outs
from protocols.inputs.formats.format import Request
from protocols.inputs.recording import Recording, is_real


def claims(request: Request) -> bool:
    """By its suffix."""
    return request.suffix == ".npy"


def read(request: Request) -> Recording:
    """It has no rate and no unit, and does not say which axis is time."""
    data = np.load(request.path, mmap_mode="r")
    if is_real(data) and cut_outs.are_in(data, request.path.stem):
        raise cut_outs.refusal(request.path)
    recording = Recording(request.path, data, origin="numpy")
    if recording.channels > 1:
        recording.origin += ", with time along the longest axis"
    return recording
