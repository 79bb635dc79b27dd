"""From the readings of a playback to its detections. The waveform and the truth have no part in that."""

import math
from dataclasses import dataclass

import numpy as np

from protocols.core import Floats, Readings, finite, logarithm, mean, median, spread
from protocols.neural.bins import Flags, noise_band

# The stages of a playback. END and START have the number of bins played so far as their index.
# A bin lies between an END, or the START that follows it, and the next END.
END, START, PLAYING, RESET = range(4)
# Those of the trial before it. Each edge has an index of its own, and ends an unpulsed bin (SHAM), a bin with a
# test spike (TEST), or one that says nothing of the playback to come (TRIAL_START).
TRIAL_START, SHAM, TEST, TRIAL_PULSES = range(4, 8)
_SIGMAS = 4.0
_SHARE_OF_TEST = (
    0.15  # a quiet cell's band is kept this wide, against the rare trap that its trial did not meet
)
_SIGMAS_WITH_NO_TRIAL = 3.0


@dataclass(frozen=True)
class Bins:
    before: Floats  # the resistance at the start of each
    changes: Floats  # ΔR/R, less what relaxation explains
    band: tuple[float, float]

    @property
    def detected(self) -> Flags:
        return (self.changes < self.band[0]) | (self.changes > self.band[1])

    @property
    def evidence(self) -> Floats:
        """Larger for a bin that a wider band would still detect."""
        low, high = self.band
        if math.isinf(low) or math.isinf(high):
            return np.nan_to_num(self.changes if math.isinf(low) else -self.changes)
        return np.nan_to_num(np.abs(self.changes - (low + high) / 2))


def published_bins(readings: Readings, sigmas: float, volatile: bool) -> Bins:
    ends, starts = _levels(readings, logarithm(readings.resistance))
    quiet = np.ones(len(ends), bool)
    quiet[readings.where(stage=RESET).index] = False
    before = np.where(np.isnan(starts), ends, starts)[:-1]
    band = noise_band(np.expm1(starts - ends)[quiet], sigmas, volatile)
    return Bins(np.exp(before), np.expm1(ends[1:] - before), band)


def calibrated_bins(
    readings: Readings, sigmas: float | None, volatile: bool, direction: int
) -> Bins:
    """The band comes from the trial's unpulsed bins, and is open on the side of recovery."""
    own = Readings(readings.records[readings.records["stage"] <= TRIAL_PULSES])
    own = (
        own.of(own.cells[-1]) if len(own) else own
    )  # a spare may have followed a cell that failed its trial
    logs = logarithm(own.resistance)
    corrected = logs - _relaxation(own, logs) if volatile else logs
    if len(own.where(stage=SHAM)):
        shams, tests = (direction * changes for changes in _trial_changes(own, corrected))
        width = band_width(shams, tests, sigmas)
    else:
        width = (sigmas or _SIGMAS_WITH_NO_TRIAL) * _scatter_at_the_edges(own, corrected)
    width = max(width, 1e-6)
    ends, starts = _levels(own, corrected)
    raw_ends, raw_starts = _levels(own, logs)
    changes = np.expm1(ends[1:] - np.where(np.isnan(starts), ends, starts)[:-1])
    before = np.exp(np.where(np.isnan(raw_starts), raw_ends, raw_starts)[:-1])
    if direction > 0:
        return Bins(before, changes, (-math.inf, math.expm1(width)))
    return Bins(before, changes, (math.expm1(-width), math.inf))


def band_width(shams: Floats, tests: Floats, sigmas: float | None = None) -> float:
    """Of ln R. The changes over unpulsed bins, and over those with a test spike, count in the spikes' direction."""
    noise = math.sqrt(mean(shams**2))
    if sigmas:
        return sigmas * noise
    return float(
        np.nanmax([_SIGMAS * noise, finite(shams).max(initial=0), _SHARE_OF_TEST * median(tests)])
    )


def _trial_changes(readings: Readings, logs: Floats) -> tuple[Floats, Floats]:
    """Over its unpulsed bins, and over those with a test spike."""
    stages = readings.records["stage"]
    edges = np.flatnonzero((stages >= TRIAL_START) & (stages <= TEST))
    firsts, seconds = edges[: len(edges) // 2 * 2].reshape(-1, 2).T
    changes = np.diff((logs[firsts] + logs[seconds]) / 2)
    return changes[stages[firsts[1:]] == SHAM], changes[stages[firsts[1:]] == TEST]


def _scatter_at_the_edges(readings: Readings, logs: Floats) -> float:
    """For files with no trial: the noise of a bin's change, from the readings of one edge."""
    stages = readings.records["stage"]
    pairs = (stages[1:] <= START) & (stages[1:] == stages[:-1]) & (np.diff(readings.index) == 0)
    per_edge = np.count_nonzero(stages == END) / max(readings.index.max(initial=0) + 1, 1)
    return spread(np.diff(logs)[pairs]) / math.sqrt(per_edge or 1)


def _levels(readings: Readings, logs: Floats) -> tuple[Floats, Floats]:
    """Mean ln R at each END and each START; NaN where there is none."""
    stages, index = readings.records["stage"], readings.index
    count = index[stages == END].max(initial=0) + 1
    levels = []
    for stage in END, START:
        own = (stages == stage) & np.isfinite(logs) & (index < count)
        sums, counts = (np.bincount(index[own], weights, count) for weights in (logs[own], None))
        levels.append(sums / np.where(counts, counts, np.nan))
    return levels[0], levels[1]


def _relaxation(readings: Readings, logs: Floats) -> Floats:
    """How far ln R has relaxed by each reading. Its rate is fitted as a line in ln R, where nothing was applied."""
    known = np.isfinite(logs)
    if known.sum() < 10:
        return np.zeros(len(logs))
    filled = np.interp(np.arange(len(logs)), np.flatnonzero(known), logs[known])
    steps, seconds = np.diff(filled), np.diff(readings.time)
    terms = np.column_stack([seconds, seconds * ((filled[1:] + filled[:-1]) / 2 - filled.mean())])
    idle = used = (readings.width[1:] == 0) & known[1:] & known[:-1]
    for _ in range(2):  # the second time without the outliers
        rate = np.linalg.lstsq(terms[used], steps[used])[0]
        residuals = steps - terms @ rate
        used = idle & (np.abs(residuals) <= 5 * spread(residuals[idle]))
    return np.concatenate([[0.0], np.cumsum(terms @ rate)])


def roc(evidence: Floats, truth: Flags) -> tuple[Floats, Floats]:
    """FPR and TPR for every width of the noise band."""
    order = np.argsort(-evidence, kind="stable")
    last = np.append(np.diff(evidence[order]) != 0, True)[: len(order)]
    rates = [
        np.r_[0, np.cumsum(kind[order])[last]] / (kind.sum() or np.nan) for kind in (~truth, truth)
    ]
    return rates[0], rates[1]


def peaks_of(extremes: Floats) -> Floats:
    """Of each bin's least and greatest voltage, the one farther from 0."""
    return np.where(-extremes[:, 0] > extremes[:, 1], extremes[:, 0], extremes[:, 1])


def effective_threshold(peaks: Floats, detected: Flags) -> float:
    """The peak voltage that best parts the detected bins from the rest."""
    if not detected.any() or detected.all():
        return math.nan
    order = np.argsort(np.abs(peaks), kind="stable")
    return float(peaks[order][np.argmax(np.cumsum(np.where(detected[order], -1, 1)))])


def energy(volts_squared_seconds: Floats, ohms: Floats) -> float:
    """V²/R × width, summed (Gupta 2018, appendix D)."""
    return float(np.nansum(volts_squared_seconds / np.exp(logarithm(ohms))))
