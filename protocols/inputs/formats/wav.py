"""Sound files, in which full scale is ±1."""

import warnings

from protocols.inputs.formats.format import Request
from protocols.inputs.recording import Recording


def claims(request: Request) -> bool:
    """By its suffix."""
    return request.suffix == ".wav"


def read(request: Request) -> Recording:
    """With the file's own rate."""
    from scipy.io import wavfile

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wavfile.WavFileWarning)  # of chunks that hold no sound
        try:
            rate, data = wavfile.read(request.path, mmap=True)
        except ValueError:  # 24-bit samples cannot be mapped
            rate, data = wavfile.read(request.path)
    recording = Recording(request.path, data, float(rate), time_axis=0, origin="WAV, full scale ±1")
    if _is_cut_short(request):
        recording.origin += "; cut short: the file is smaller than its header says"
    if data.dtype.kind != "f":  # whole numbers
        bits = 8 * data.dtype.itemsize
        full_scale = 2.0 ** (bits - 1)
        recording.scale = 1 / full_scale
        if data.dtype.kind == "u":  # with no sign, silence lies in the middle
            recording.zero = full_scale
    return recording


def _is_cut_short(request: Request) -> bool:
    """The first eight bytes are a mark, and the size of all that follows."""
    head = request.head(8)
    promised = len(head) + int.from_bytes(head[4:], "little")
    return head.startswith(b"RIFF") and request.path.stat().st_size < promised
