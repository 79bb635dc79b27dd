"""Neural recordings: one look at a file, whatever its format."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.base.errors import InputError
from drivers.board import Floats
from protocols.inputs.table import read_table

_BLOCK = 2**20  # samples held at once


class Truth(NamedTuple):
    """Known spikes, for scoring only."""

    times: Floats  # s, at the peaks
    units: NDArray[np.str_] | None


@dataclass
class Recording:
    path: Path
    data: Any  # indexed like an array, and read from the file only then
    rate: float | None = None
    scale: float = 1.0  # to volts, if the file names its unit
    zero: float = 0.0
    truth: Truth | None = None

    @property
    def length(self) -> int:
        return int(max(self.data.shape, default=0))

    @property
    def channels(self) -> int:
        """Time runs along the longest axis; the other axes are the channels."""
        return int(np.prod(self.data.shape)) // max(self.length, 1)

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(
            size
            for size in np.delete(self.data.shape, np.argmax(self.data.shape)).tolist()
            if size > 1
        )

    def samples(self, channel: int, start: int = 0, stop: int | None = None) -> Floats:
        """A stretch of one channel, which counts from 1."""
        shape = list(self.data.shape)
        axis = int(np.argmax(shape))
        shape[axis] = 1
        where: list[int | slice] = [int(n) for n in np.unravel_index(channel - 1, shape)]
        where[axis] = slice(start, stop)
        values: Floats = (np.asarray(self.data[tuple(where)], float) - self.zero) * self.scale
        if not np.isfinite(values).all():
            at = int(np.argmin(np.isfinite(values)))
            raise InputError(
                f"{self.path}: sample {start + at + 1} of channel {channel} is {values[at]}"
            )
        return values

    def blocks(self, channel: int) -> Iterator[Floats]:
        for start in range(0, self.length, _BLOCK):
            yield self.samples(channel, start, start + _BLOCK)


def read_truth(path: Path) -> Truth:
    table = read_table(path)
    time = table.require(
        0, "time", "t", "times", "spiketime", "spiketimes", "timestamp", "ms", "sec"
    )
    unit = (
        table.find("unit", "units", "class", "cluster")
        if table.names
        else 1
        if table.width > 1
        else None
    )
    times = table.numbers(time, "s")
    if (times < 0).any():
        raise table.error(int(np.argmax(times < 0)), "the time is negative")
    order = np.argsort(times, kind="stable")
    units = [] if unit is None else [re.sub(r"[.,]0+$", "", text) for text in table.texts(unit)]
    return Truth(times[order], np.array(units)[order] if any(units) else None)
