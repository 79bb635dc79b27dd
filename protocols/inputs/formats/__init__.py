"""The formats of recordings, a module for each. Binary ones are read a stretch at a time.

To add a format, write a module with the two functions of `Format`, and put it in `FORMATS`.
"""

from pathlib import Path

from drivers.base.errors import InputError
from protocols.inputs.formats import (
    abf,
    hdf5,
    matlab,
    matlab73,
    mcs,
    neo_files,
    neuralynx,
    npy,
    npz,
    nwb,
    raw,
    text_files,
    wav,
)
from protocols.inputs.formats.format import Format, Request
from protocols.inputs.recording import Recording, damaged, is_real

# The first that claims a file reads it.
FORMATS: tuple[Format, ...] = (
    text_files,  # first, since text is never raw binary, whatever its name
    raw,  # next, since a given sample_type overrides a file's suffix
    wav,
    npy,
    neuralynx,
    abf,
    matlab73,
    mcs,
    nwb,
    hdf5,  # after the three that are made of it
    npz,
    matlab,  # after those that can be told by their content
    neo_files,  # last, since it claims every file
)
FOLDER_FORMATS: tuple[Format, ...] = (neuralynx, neo_files)


def open_recording(
    path: Path,
    variable: str | None = None,
    sample_type: str | None = None,
    channels: int | None = None,
    rate: float | None = None,
) -> Recording:
    """Open a file or a folder, or raise InputError. `Request` says what the options mean."""
    request = Request(path, variable, sample_type, channels, rate)
    try:
        formats = FORMATS
        if path.is_dir():
            formats = FOLDER_FORMATS
        elif not path.stat().st_size:
            raise InputError(f"{path} is empty")
        file_format = next(candidate for candidate in formats if candidate.claims(request))
        recording = file_format.read(request)
    except InputError:
        raise
    except Exception as error:  # each library has its own kinds for a damaged file
        raise damaged(path, error) from None
    if not is_real(recording.data) or recording.length < 2 or not recording.channels:
        raise InputError(f"{path} holds no series of real numbers")
    return recording
