"""The result columns of detect, beside its score, in groups."""

import math
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from protocols.core import Floats, Readings, Row, logarithm, median
from protocols.neural.bins import Flags, Score
from protocols.neural.detecting.changes import Bins
from protocols.neural.detecting.notes import (
    END,
    RESET,
    START,
    Calibration,
    Conditioning,
    Controls,
    LastTest,
    ReadTime,
    Reference,
    Stimulus,
    Timeline,
)


def detections(readings: Readings, bins: Bins) -> Row:
    """How many bins were detected, when, and from what voltage on."""
    detected = bins.detected
    early, middle, late = np.array_split(detected, 3)
    log_changes = logarithm(1 + bins.changes)
    return {
        "bins": len(detected),
        "detections": detected.sum(),
        "detections_early": early.sum(),
        "detections_middle": middle.sum(),
        "detections_late": late.sum(),
        "band": min(bins.band, key=abs),
        "v_effective": effective_threshold(Stimulus.of(readings).peaks, detected),
        "total_change": np.nansum(log_changes) / math.log(10),
        "change_early": np.nansum(log_changes[: len(early)]) / math.log(10),
        "change_middle": np.nansum(log_changes[: len(early) + len(middle)]) / math.log(10),
        "still_sensing": LastTest.of(readings).still_sensing,
    }


def control_scores(readings: Readings, bins: Bins) -> dict[str, Score]:
    """Each control that the file has, scored as the cell is."""
    truth = Reference.of(readings).truth
    scores = {}
    kept = Controls.if_kept(readings)
    if kept:
        scores["software"] = Score.of(kept.software, truth)
        scores["sent"] = Score.of(kept.sent > 0, truth)
    if len(bins.sham_changes):
        scores["sham"] = Score.of(bins.sham_detected, truth[: len(bins.sham_changes)])
    return scores


def controls(readings: Readings, bins: Bins) -> Row:
    """How well the spikes are found without the cell, and how much the host chose for it."""
    row: Row = {}
    for name, score in control_scores(readings, bins).items():
        row[f"{name}_tpr"] = score.tpr
        row[f"{name}_fpr"] = score.fpr
    kept = Controls.if_kept(readings)
    if kept:
        row["share_sent"] = kept.sent.sum() / Timeline.of(readings).edges[-1]
    return row


def controls_text(rows: Sequence[Row]) -> str:
    """Their medians, to follow the cells' own rates in a summary."""

    def usual(column: str) -> float:
        return median(np.array([row.get(column) for row in rows], float))

    text = ""
    for name, words in ("software", "a threshold in software"), ("sham", "the sham"):
        rates = [usual(f"{name}_tpr"), usual(f"{name}_fpr")]
        if not np.isnan(rates).any():
            text += f"; {words} {rates[0]:.0%} and {rates[1]:.1%}"
    if not math.isnan(usual("share_sent")):
        text += f"; the host sent {usual('share_sent'):.1%} of the samples"
        text += f", with {usual('reset_rate'):.2g} resets a second"
    return text


def pace(readings: Readings) -> Row:
    """How well the board kept up with the recording, and how often the cell was read and reset."""
    timeline = Timeline.of(readings)
    ends = readings.where(stage=END)
    starts = readings.where(stage=START)
    resets = readings.where(stage=RESET)
    elapsed = ends.time - ends.time[0]
    samples = timeline.edges[-1]
    return {
        "board_time": np.ptp(ends.time),
        "lag": (elapsed - timeline.times[ends.index]).max(),
        "resets": len(np.unique(resets.index)),
        "reset_rate": len(np.unique(resets.index)) / timeline.times[-1],
        "compression": samples / (len(ends) + len(starts)),
    }


def consumption(readings: Readings, bins: Bins) -> Row:
    """The energy that the cell takes during the playback, by its cause."""
    resets = readings.where(stage=RESET)
    playing = _energy(Stimulus.of(readings).doses, bins.before)
    resetting = _energy(resets.amplitude**2 * resets.width, resets.resistance)
    joules = playing + resetting
    duration = Timeline.of(readings).times[-1]
    reads = Readings(readings.records[readings.records["stage"] <= RESET])
    per_second = _energy(reads.records["v_read"].astype(float) ** 2, reads.resistance)
    reading = per_second * ReadTime.of(readings).read_time
    return {
        "energy": joules,
        "power": joules / duration,
        "energy_writes": playing,
        "energy_reads": reading,
        "energy_resets": resetting,
        "energy_total": joules + reading,
        "power_total": (joules + reading) / duration,
    }


def choices(readings: Readings) -> Row:
    """What was given, or what the method chose."""
    row: Row = {"channel": Timeline.of(readings).channel, **asdict(Conditioning.of(readings))}
    calibration = Calibration.if_kept(readings)
    if calibration:
        row["polarity"] = calibration.polarity
        row["baseline"] = calibration.baseline
        row["highpass"] = calibration.highpass
        row["noise"] = calibration.noise
        row["v_threshold"] = calibration.v_threshold
        row["v_clip"] = calibration.v_clip
    return row


def effective_threshold(peaks: Floats, detected: Flags) -> float:
    """The peak voltage that best parts the detected bins from the rest."""
    if not detected.any() or detected.all():
        return math.nan
    weakest_first = np.argsort(np.abs(peaks), kind="stable")
    # As the threshold rises past a bin, an undetected one comes right and a detected one wrong.
    gains = np.where(detected[weakest_first], -1, 1)
    best = np.argmax(np.cumsum(gains))
    return float(peaks[weakest_first][best])


def _energy(volts_squared_seconds: Floats, ohms: Floats) -> float:
    """V²/R × width, summed (Gupta 2018, appendix D)."""
    valid_ohms = np.exp(logarithm(ohms))  # NaN for a reading that is no resistance
    return float(np.nansum(volts_squared_seconds / valid_ohms))
