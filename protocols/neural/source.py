"""The parameters that name a recording, for the protocols that play one."""

import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from protocols.core import (
    Cell,
    Guarded,
    Hertz,
    InputError,
    Limits,
    Needs,
    Profile,
    Readings,
    Row,
    Task,
    param,
    show,
)
from protocols.inputs.formats import open_recording
from protocols.inputs.recording import Recording, Truth, read_truth
from protocols.neural.signal import Signal

SampleType = Literal["int16", "uint16", "int32", "int8", "uint8", "float32", "float64"]

_HIGHEST_RATE = 10e6  # Hz; a sample of 100 ns is about a board's shortest pulse
_SAME_RATE = 0.01  # a given rate may differ from the file's by this share, as a rounded one does
_LOWEST_CORNER = 1e-4  # of the rate; the lower it is, the more samples the filter needs to settle


class Playback(Guarded):
    """A protocol that plays a recording. Its files are opened only when they are first needed."""

    recording: Path = param(
        ..., "A .mat, .npy, .npz, .wav, .csv, .h5 or .nwb file, raw binary, or what neo reads."
    )
    rate: Hertz | None = param(
        None, "Sampling rate, if the file does not give it.", gt=0, le=_HIGHEST_RATE
    )
    channel: int | None = param(None, "The one channel to play, counted from 1.", ge=1)
    truth: Path | None = param(
        None, "A table of spike times, and optionally units, to score against."
    )
    variable: str | None = param(
        None, "The array or column that holds the signal, if that is not plain."
    )
    sample_type: SampleType | None = param(None, "Raw binary: the type of a sample, little-endian.")
    channel_count: int | None = param(None, "Raw binary: the number of interleaved channels.", ge=1)
    highpass: Hertz | None = param(
        None, "Corner of the filter; 0 for none. By default 300 Hz if needed.", ge=0
    )

    @cached_property
    def source(self) -> Recording:
        """The opened recording."""
        source = open_recording(self.recording, self.variable, self.sample_type, self.channel_count)
        if self.channel and self.channel > source.channels:
            raise InputError(
                f"channel is {self.channel}, but {self.recording} has {source.channels}"
            )
        return source

    @cached_property
    def sampling_rate(self) -> float:
        """The given one or the file's own. If there are both, they must agree."""
        own = self.source.rate
        if self.rate and own and not math.isclose(self.rate, own, rel_tol=_SAME_RATE):
            raise InputError(
                f"rate is {show(self.rate, 'Hz')}, but {self.recording} says {show(own, 'Hz')}"
            )
        rate = self.rate or own
        if rate is None or not 0 < rate <= _HIGHEST_RATE:
            raise InputError(f'{self.recording} gives no sampling rate; set rate, such as "24 kHz"')
        return rate

    @cached_property
    def known_spikes(self) -> Truth | None:
        """Those of the table `truth`, or else any that the recording's file brings."""
        if self.truth:
            truth: Truth | None = read_truth(self.truth)
        else:
            truth = self.source.truth
        duration = self.source.length / self.sampling_rate
        if truth and self.truth and np.mean(truth.times > duration) > 1 / 2:
            raise InputError(
                f"{self.truth}: most times lie beyond the recording's {duration:.4g} s; "
                "if they are not in seconds, name the unit in the header, as in 'time (ms)'"
            )
        return truth

    @property
    def channels(self) -> list[int]:
        """Those that are played, counted from 1."""
        if self.channel:
            return [self.channel]
        return list(range(1, self.source.channels + 1))

    def signal(self, channel: int) -> Signal:
        """One channel, without its baseline and its slow waves."""
        return Signal(self.source, channel, self.sampling_rate, self.highpass)

    def plays_waveforms(self) -> bool:
        """Whether the board has to time each sample as one step of a waveform."""
        return True

    def board_needs(self) -> Needs:
        return Needs(("play",))

    def check(self, profile: Profile, limits: Limits, cells: Sequence[Cell]) -> None:
        super().check(profile, limits, cells)
        _ = self.known_spikes  # reads the files
        rate = self.sampling_rate
        if self.plays_waveforms():
            profile.capabilities.timing.check_step(1 / rate)
        if self.highpass and not _LOWEST_CORNER * rate <= self.highpass < rate / 2:
            raise InputError(
                f"highpass is {show(self.highpass, 'Hz')}, which does not suit the sampling rate"
            )

    def spikes(self, task: Task, readings: Readings) -> list[Row]:
        """What `arcontrol export --format spikes` writes."""
        raise NotImplementedError
