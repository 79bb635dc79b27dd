"""The result columns of detect, beside its score, in groups."""

import math
from dataclasses import asdict

import numpy as np

from protocols.core import Floats, Readings, Row, logarithm
from protocols.neural.bins import Flags
from protocols.neural.detecting.changes import Bins
from protocols.neural.detecting.notes import (
    END,
    RESET,
    START,
    Calibration,
    Conditioning,
    LastTest,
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
        "still_sensing": LastTest.of(readings).still_sensing,
    }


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
        "compression": samples / (len(ends) + len(starts)),
    }


def consumption(readings: Readings, bins: Bins) -> Row:
    """The energy of the playback and of the resets, without the reads."""
    resets = readings.where(stage=RESET)
    playing = _energy(Stimulus.of(readings).doses, bins.before)
    resetting = _energy(resets.amplitude**2 * resets.width, resets.resistance)
    joules = playing + resetting
    duration = Timeline.of(readings).times[-1]
    return {"energy": joules, "power": joules / duration}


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
