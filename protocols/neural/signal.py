"""One channel of a recording, without its offset and its slow waves, and what can be said of it beforehand."""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal

import numpy as np

from protocols.core import Floats, spread
from protocols.inputs.recording import Recording
from protocols.neural.bins import Integers

Polarity = Literal["negative", "positive", "both"]
_BLOCK = 2**17  # samples
_SURVEYED = 4  # blocks, spread over the recording
_CORNER = 300.0  # Hz; field potentials lie below it


class Signal:
    def __init__(
        self, recording: Recording, channel: int, rate: float, highpass: float | None
    ) -> None:
        """With `highpass` None, it is filtered only if slow waves are most of its noise."""
        self.rate, self.length = rate, recording.length
        self._recording, self._channel = recording, channel
        self._held: tuple[int, Floats] = -1, np.empty(0)
        blocks = np.unique(
            np.linspace(0, (self.length - 1) // _BLOCK, _SURVEYED).astype(int)
        ).tolist()
        self.baseline = self.highpass = 0.0
        raw = np.concatenate([self._block(number) for number in blocks])
        self.baseline = float(np.median(raw))
        self.highpass = min(_CORNER, rate / 10) if highpass is None else highpass
        self.survey = np.concatenate([self._block(number) for number in blocks])
        if highpass is None and spread(self.survey) > 0.7 * spread(raw):
            self.highpass, self.survey = 0.0, raw - self.baseline
        self.noise = spread(self.survey) or float(self.survey.std())

    def get(self, start: int, stop: int) -> Floats:
        parts = [np.empty(0)]
        for number in range(start // _BLOCK, (min(stop, self.length) - 1) // _BLOCK + 1):
            if self._held[0] != number:
                self._held = number, self._block(number)
            parts.append(self._held[1][max(start - number * _BLOCK, 0) : stop - number * _BLOCK])
        return np.concatenate(parts)

    def blocks(self, margin: int = 0) -> Iterator[tuple[int, slice, Floats]]:
        """Each block's start, its own part, and its samples with a margin on both sides."""
        for start in range(0, self.length, _BLOCK):
            first = max(start - margin, 0)
            yield (
                first,
                slice(start - first, start - first + _BLOCK),
                self.get(first, start + _BLOCK + margin),
            )

    @cached_property
    def level(self) -> float:
        """What a spike must pass: four times the noise, or more if even the small spikes are far above that."""
        heights = np.abs(self.survey[peaks(self.survey, 4.5 * self.noise, self.rate)])
        return max(4 * self.noise, 0.6 * float(np.percentile(heights, 15)) if len(heights) else 0.0)

    @cached_property
    def polarity(self) -> Polarity:
        """One side, if nearly every spike passes the level there with room to spare. Otherwise rectify."""
        around = self.cut(self.survey, peaks(self.survey, 1.25 * self.level, self.rate), 1e-3, 1e-3)
        for polarity, heights in ("negative", -around.min(1)), ("positive", around.max(1)):
            if len(around) and np.mean(heights > 1.2 * self.level) >= 0.98:
                return "negative" if polarity == "negative" else "positive"
        return "both"

    def spikes(self) -> Integers:
        """The samples at which a plain software threshold finds peaks."""
        found = []
        for first, own, samples in self.blocks(round(0.01 * self.rate)):
            at = peaks(samples, self.level, self.rate)
            found.append(first + at[(at >= own.start) & (at < own.stop)])
        return np.concatenate(found)

    def outside_spikes(self, edges: Integers) -> Integers:
        """Move each edge that falls inside a spike off it, away from the peak, or the spike would count twice."""
        cuts, reach = edges.copy(), round(2e-3 * self.rate)
        for n in range(1, len(edges) - 1):
            first, last = (
                max(edges[n] - reach, cuts[n - 1] + 1),
                min(edges[n] + reach, edges[n + 1] - 1),
            )
            samples = self.get(first, last)
            loud = np.flatnonzero(np.abs(samples) > 0.85 * self.level) + first
            for spike in np.split(loud, np.flatnonzero(np.diff(loud) > 0.5e-3 * self.rate) + 1):
                if len(spike) and spike[0] < edges[n] <= spike[-1]:
                    peak = (
                        spike[0]
                        + peaks(self.get(spike[0], spike[-1] + 1), 0.85 * self.level, self.rate)[0]
                    )
                    cuts[n] = spike[0] if peak >= edges[n] else spike[-1] + 1
        return cuts

    def cut(self, samples: Floats, at: Integers, before: float, after: float) -> Floats:
        """A row for each peak, from `before` seconds ahead of it until `after` seconds behind."""
        offsets = np.arange(-round(before * self.rate), round(after * self.rate) + 1)
        return np.asarray(samples[np.clip(at[:, None] + offsets, 0, len(samples) - 1)])

    def around(self, peak: int, before: int, after: int) -> Floats:
        samples = np.pad(
            self.get(max(peak - before, 0), peak + after), (max(before - peak, 0), after)
        )
        return samples[: before + after]

    def _block(self, number: int) -> Floats:
        margin = round(10 * self.rate / self.highpass) if self.highpass else 0
        start, first = number * _BLOCK, max(number * _BLOCK - margin, 0)
        samples = (
            self._recording.samples(self._channel, first, start + _BLOCK + margin) - self.baseline
        )
        if self.highpass:
            from scipy.signal import butter, sosfiltfilt

            sections = butter(2, self.highpass, "highpass", fs=self.rate, output="sos")
            samples = sosfiltfilt(sections, samples, padlen=min(margin, len(samples) - 1))
        return samples[start - first : start - first + _BLOCK]


def shaped(samples: Floats, polarity: Polarity) -> Floats:
    return (
        np.abs(samples)
        if polarity == "both"
        else np.maximum(samples if polarity == "positive" else -samples, 0)
    )


def peaks(samples: Floats, level: float, rate: float) -> Integers:
    """One for each excursion beyond ±level: its first strong peak, since a later lobe may be as tall."""
    size = np.abs(samples)
    beyond = np.flatnonzero(size > level)
    found = []
    for group in (
        np.split(beyond, np.flatnonzero(np.diff(beyond) > 1e-3 * rate) + 1) if len(beyond) else ()
    ):
        first = group[np.argmax(size[group] >= 0.7 * size[group].max())]
        lobe = samples[first : first + max(round(4e-4 * rate), 1)] * np.sign(samples[first])
        found.append(first + lobe.argmax())
    return np.array(found, int)
