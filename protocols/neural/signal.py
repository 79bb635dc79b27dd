"""One channel of a recording, without its offset and its slow waves, and where its spikes are."""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from protocols.core import Floats, spread
from protocols.inputs.recording import Recording
from protocols.neural.bins import Integers

Polarity = Literal["negative", "positive", "both"]

# A long recording is never held whole.
_BLOCK = 2**17  # samples
_SURVEYED = 4  # blocks, spread over the recording, stand for all of it
_OVERLAP = 0.01  # s on each side of a block, so that a spike on its border is seen whole

# The filter.
_CORNER = 300.0  # Hz; field potentials lie below it
_RATE_OVER_CORNER = 10  # at least; a slowly sampled recording gets a lower corner
_ORDER = 2  # of a Butterworth filter, run both ways so that no peak moves
_SETTLING = 10  # periods of the corner that are filtered on each side of a block, and dropped
_QUIETER = 0.7  # it is used only if it leaves no more than this share of the noise

# The level that parts spikes from noise.
_LEVEL_NOISES = 4  # it is at least this many times the noise
_SPIKE_NOISES = 4.5  # peaks above this many are the spikes whose heights may raise it
_SMALL_SPIKE = 15  # the percentile of those heights that stands for a small spike
_SHARE_OF_SMALL = 0.6  # of that height; room for a spike that noise has lowered
_CLEAR = 1.25  # times the level; a peak above it is a spike beyond doubt

# Playing one side only.
_SIDE_REACH = 1e-3  # s on each side of a peak, in which its other lobes are looked for
_ROOM_TO_SPARE = 1.2  # times the level
_NEARLY_ALL = 0.98  # of the clear spikes must reach that on one side

# Keeping a reading out of a spike.
_MOST_MOVE = 2e-3  # s by which a bin's edge may be moved
_LOUD = 0.85  # of the level: what passes the usual dead band
_LOUD_GAP = 0.5e-3  # s; loud samples further apart are of two spikes

# Placing a peak.
_EXCURSION_GAP = 1e-3  # s; samples beyond the level that lie further apart are of two spikes
_STRONG = 0.7  # of a spike's tallest lobe; the first lobe that reaches it has the peak
_LOBE = 4e-4  # s from there in which that lobe's top is looked for


class Block(NamedTuple):
    """A stretch of a signal, with some overlap on both sides, and the peaks of its own part."""

    first: int  # the number of its first sample in the recording
    samples: Floats
    peaks: Integers  # counted from `first`


class Signal:
    """A survey of the channel gives its baseline, its noise, and whether it needs a filter."""

    def __init__(
        self, recording: Recording, channel: int, rate: float, highpass: float | None
    ) -> None:
        """With `highpass` None, it is filtered only if slow waves are most of its noise."""
        self._recording = recording
        self.channel = channel
        self.rate = rate
        self.length = recording.length
        self._breaks = np.array(recording.breaks, int)
        self._held_number = -1  # the block that was read last
        self._held: Floats = np.empty(0)

        raw = self._survey(baseline=0.0, highpass=0.0)
        self.baseline = float(np.median(raw))
        if highpass is None:
            self.highpass = min(_CORNER, rate / _RATE_OVER_CORNER)
        else:
            self.highpass = highpass
        self.survey = self._survey(self.baseline, self.highpass)
        if highpass is None and spread(self.survey) > _QUIETER * spread(raw):
            self.highpass = 0.0
            self.survey = raw - self.baseline
        self.noise = spread(self.survey)
        if not self.noise:  # more than half of its samples are equal
            self.noise = float(self.survey.std())

    def get(self, start: int, stop: int) -> Floats:
        """These samples, or as many of them as there are."""
        first_block = start // _BLOCK
        last_block = (min(stop, self.length) - 1) // _BLOCK
        parts = [np.empty(0)]
        for number in range(first_block, last_block + 1):
            if number != self._held_number:
                self._held = self._block(number, self.baseline, self.highpass)
                self._held_number = number
            origin = number * _BLOCK
            parts.append(self._held[max(start - origin, 0) : stop - origin])
        return np.concatenate(parts)

    def around(self, peak: int, before: int, after: int) -> Floats:
        """So many samples before a peak and from it on, with zeros beyond the recording's ends."""
        samples = self.get(max(peak - before, 0), peak + after)
        missing_before = max(before - peak, 0)
        padded = np.pad(samples, (missing_before, after))
        return padded[: before + after]

    def cut(self, samples: Floats, at: Integers, before: float, after: float) -> Floats:
        """A row for each peak, from `before` seconds ahead of it until `after` seconds behind."""
        offsets = np.arange(-round(before * self.rate), round(after * self.rate) + 1)
        places = np.clip(at[:, None] + offsets, 0, len(samples) - 1)
        return np.asarray(samples[places])

    @cached_property
    def level(self) -> float:
        """What a spike must pass: four times the noise, or more if even small ones are tall."""
        least = _LEVEL_NOISES * self.noise
        at = peaks(self.survey, _SPIKE_NOISES * self.noise, self.rate)
        if not len(at):
            return least
        small_spike = float(np.percentile(np.abs(self.survey[at]), _SMALL_SPIKE))
        return max(least, _SHARE_OF_SMALL * small_spike)

    @cached_property
    def polarity(self) -> Polarity:
        """One side, if nearly every spike passes the level there with room to spare; else both."""
        spikes = self.clear_spikes(_SIDE_REACH, _SIDE_REACH)
        if not len(spikes):
            return "both"
        needed = _ROOM_TO_SPARE * self.level
        if np.mean(-spikes.min(axis=1) > needed) >= _NEARLY_ALL:
            return "negative"
        if np.mean(spikes.max(axis=1) > needed) >= _NEARLY_ALL:
            return "positive"
        return "both"

    @cached_property
    def firing(self) -> float:
        """Spikes a second, in the survey."""
        return len(peaks(self.survey, self.level, self.rate)) * self.rate / len(self.survey)

    @cached_property
    def taller_side(self) -> Polarity:
        """The side on which the spikes reach further."""
        spikes = self.clear_spikes(_SIDE_REACH, _SIDE_REACH)
        if len(spikes) and np.mean(spikes.max(axis=1) + spikes.min(axis=1)) > 0:
            return "positive"
        return "negative"

    def extremes(self) -> tuple[float, float]:
        """Its least sample and its greatest."""
        ends = []
        for start in range(0, self.length, _BLOCK):
            samples = self.get(start, start + _BLOCK)
            ends += [float(samples.min()), float(samples.max())]
        return min(ends), max(ends)

    def clear_spikes(self, before: float, after: float) -> Floats:
        """The survey's spikes that lie well above the level, as `cut` gives them."""
        at = peaks(self.survey, _CLEAR * self.level, self.rate)
        return self.cut(self.survey, at, before, after)

    def spikes(self) -> Integers:
        """The samples at which a plain software threshold finds peaks."""
        return np.concatenate([block.first + block.peaks for block in self.blocks(self.level)])

    def blocks(self, level: float) -> Iterator[Block]:
        """The whole signal, with its peaks beyond ±level. Each peak is of one block only."""
        overlap = round(_OVERLAP * self.rate)
        for start in range(0, self.length, _BLOCK):
            first = max(start - overlap, 0)
            samples = self.get(first, start + _BLOCK + overlap)
            at = peaks(samples, level, self.rate)
            own = (first + at >= start) & (first + at < start + _BLOCK)
            yield Block(first, samples, at[own])

    def outside_spikes(self, edges: Integers) -> Integers:
        """Move each edge that falls inside a spike off it, or the spike would count twice."""
        cuts = edges.copy()
        reach = round(_MOST_MOVE * self.rate)
        for n in range(1, len(edges) - 1):
            earliest = max(edges[n] - reach, cuts[n - 1] + 1)
            latest = min(edges[n] + reach, edges[n + 1] - 1)
            cuts[n] = self._beside_spike(edges[n], earliest, latest)
        return cuts

    def _beside_spike(self, edge: int, earliest: int, latest: int) -> int:
        """The edge, or the end of a spike that lies across it. The peak stays in its own bin."""
        loud_level = _LOUD * self.level
        loud = earliest + np.flatnonzero(np.abs(self.get(earliest, latest)) > loud_level)
        for spike in _groups(loud, _LOUD_GAP * self.rate):
            start = int(spike[0])
            stop = int(spike[-1]) + 1
            if start < edge < stop:
                peak = start + peaks(self.get(start, stop), loud_level, self.rate)[0]
                if peak >= edge:
                    return start
                return stop
        return edge

    def _survey(self, baseline: float, highpass: float) -> Floats:
        last_block = (self.length - 1) // _BLOCK
        numbers = np.unique(np.linspace(0, last_block, _SURVEYED).astype(int))
        return np.concatenate([self._block(n, baseline, highpass) for n in numbers.tolist()])

    def _block(self, number: int, baseline: float, highpass: float) -> Floats:
        start = number * _BLOCK
        if not highpass:
            return self._recording.samples(self.channel, start, start + _BLOCK) - baseline

        from scipy.signal import butter, sosfiltfilt

        margin = round(_SETTLING * self.rate / highpass)
        first = max(start - margin, 0)
        samples = self._recording.samples(self.channel, first, start + _BLOCK + margin) - baseline
        sections = butter(_ORDER, highpass, "highpass", fs=self.rate, output="sos")
        # Each stretch is filtered apart: a jump from one sweep to the next would ring like a spike.
        inside = (first < self._breaks) & (self._breaks < first + len(samples))
        stretches = np.split(samples, self._breaks[inside] - first)
        filtered: Floats = np.concatenate(
            [sosfiltfilt(sections, each, padlen=min(margin, len(each) - 1)) for each in stretches]
        )
        return filtered[start - first : start - first + _BLOCK]


def shaped(samples: Floats, polarity: Polarity) -> Floats:
    """How far each sample lies from 0 on that side; 0 if it lies on the other."""
    if polarity == "both":
        return np.abs(samples)
    if polarity == "positive":
        return np.maximum(samples, 0)
    return np.maximum(-samples, 0)


def peaks(samples: Floats, level: float, rate: float) -> Integers:
    """One for each excursion beyond ±level: its first strong peak, as a later lobe may match it."""
    sizes = np.abs(samples)
    lobe_length = max(round(_LOBE * rate), 1)
    found = []
    for excursion in _groups(np.flatnonzero(sizes > level), _EXCURSION_GAP * rate):
        strong = sizes[excursion] >= _STRONG * sizes[excursion].max()
        first = excursion[np.argmax(strong)]
        lobe = samples[first : first + lobe_length] * np.sign(samples[first])
        found.append(first + lobe.argmax())
    return np.array(found, int)


def _groups(places: Integers, gap: float) -> list[Integers]:
    """Rising sample numbers, split wherever two lie more than `gap` apart."""
    if not len(places):
        return []
    return np.split(places, np.flatnonzero(np.diff(places) > gap) + 1)
