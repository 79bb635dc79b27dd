"""The formats of recordings, a module for each. Binary ones are read a stretch at a time.

To add a format, write a module with the two functions of `Format`, and put it in `FORMATS`.
"""

from pathlib import Path

from drivers.base.errors import InputError
from protocols.inputs.formats import hdf5, matlab, neo_files, npy, npz, raw, text_files, wav
from protocols.inputs.formats.format import Format, Request
from protocols.inputs.recording import Recording, is_real
from protocols.inputs.text import unreadable

# The first that claims a file reads it.
FORMATS: tuple[Format, ...] = (
    raw,  # first, since a given sample_type overrides a file's suffix
    text_files,
    wav,
    npy,
    hdf5,
    npz,
    matlab,  # after those two, which can be told by their content
    neo_files,  # last, since it claims every file
)


def open_recording(
    path: Path,
    variable: str | None = None,
    sample_type: str | None = None,
    channels: int | None = None,
) -> Recording:
    """Open a file of any format, or raise InputError. `Request` says what the options mean."""
    request = Request(path, variable, sample_type, channels)
    try:
        if not path.stat().st_size:
            raise InputError(f"{path} is empty")
        file_format = next(candidate for candidate in FORMATS if candidate.claims(request))
        recording = file_format.read(request)
    except InputError:
        raise
    except Exception as error:  # each library has its own kinds for a damaged file
        raise unreadable(path, error) from None
    if not is_real(recording.data) or recording.length < 2:
        raise InputError(f"{path} holds no series of real numbers")
    return recording
