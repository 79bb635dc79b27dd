"""Matrices and pictures, as values from 0 to 1."""

from pathlib import Path

import numpy as np

from drivers.base.errors import InputError
from drivers.board import Floats
from protocols.inputs.table import read_table
from protocols.inputs.text import unreadable

_MOST_VALUES = 50_000_000


def read_frames(path: Path, size: tuple[int, int] | None = None) -> Floats:
    """Frames × rows × columns. A picture is made grey, and shrunk to fit `size`; numbers are taken as they are."""
    try:
        if path.suffix.lower() in (".csv", ".tsv", ".txt"):
            table = read_table(path, least_columns=2)
            values = np.column_stack([table.numbers(column) for column in range(table.width)])
        else:
            values = (
                np.load(path, mmap_mode="r")
                if path.suffix.lower() == ".npy"
                else _picture(path, size)
            )
        if values.ndim not in (2, 3) or not 0 < values.size <= _MOST_VALUES:
            raise InputError(
                f"{path} has the shape {values.shape}; give rows × columns, or frames of those"
            )
        values = np.asarray(values, float) / (255 if values.dtype == np.uint8 else 1)
    except InputError:
        raise
    except Exception as error:  # each library has its own kinds for a damaged file
        raise unreadable(path, error) from None
    if not (values.min() >= 0 and values.max() <= 1):
        raise InputError(
            f"{path} runs from {values.min():g} to {values.max():g}; scale it to lie between 0 and 1"
        )
    return np.asarray(values.reshape(-1, *values.shape[-2:]))


def _picture(path: Path, size: tuple[int, int] | None) -> Floats:
    from PIL import Image, ImageSequence

    frames = []
    with Image.open(path) as picture:
        for frame in ImageSequence.Iterator(picture):
            deep = frame.mode.startswith("I")  # 16 bits a pixel
            grey = frame.convert("F")
            if size:
                grey.thumbnail(size[::-1], Image.Resampling.BOX)
            frames.append(np.asarray(grey) / (65535 if deep else 255))
    return np.asarray(np.clip(frames, 0, 1))


def sample_picture() -> Floats:
    """120 × 120 of the U.S. Navy's portrait of Grace Hopper (public domain), which comes with matplotlib."""
    from matplotlib import get_data_path

    return read_frames(Path(get_data_path(), "sample_data/grace_hopper.jpg"), (141, 120))[
        :, :120, :120
    ]
