"""The figures of detect: one playback in time, or the activity of an array of channels."""

import numpy as np

from protocols.core import (
    CHANGE,
    RESISTANCE,
    TIME,
    Axis,
    Figure,
    Floats,
    Outcome,
    Panel,
    Picture,
    Readings,
    Series,
)
from protocols.core.figure import Style
from protocols.neural.bins import roc
from protocols.neural.detecting.changes import Bins
from protocols.neural.detecting.notes import Reference, Stimulus, Timeline
from protocols.neural.detecting.results import control_scores

# Places in the figures' list of colours.
_VERMILION = 1
_GREY = 6
# The controls often fall on one spot.
_MARKS: dict[str, Style] = {"software": "rings", "sent": "points", "sham": "points"}


def playback_figure(part: Readings, bins: Bins) -> Figure:
    """The recording, the cell's resistance, each bin's change, and the ROC, as far as played."""
    timeline = Timeline.of(part)
    stimulus = Stimulus.of(part)
    reference = Reference.of(part)
    played = len(bins.changes)
    times = timeline.times[1 : played + 1]
    peaks = stimulus.peaks[:played]
    # Only each bin's least sample and its greatest are kept.
    envelope = [Series(times, extremes, colour=0) for extremes in stimulus.waveform[:played].T]
    title = f"{part.cells[-1]}, channel {timeline.channel}: each bin's least and greatest sample"
    low, high = bins.band
    band = (100 * low, 100 * high)
    fpr, tpr = roc(bins.evidence, reference.truth[:played])
    curves = [Series(100 * fpr, 100 * tpr, "cell")]
    for name, score in control_scores(part, bins).items():
        curves.append(Series([100 * score.fpr], [100 * score.tpr], name, _MARKS[name]))
    return [
        Panel(TIME, Axis("Recording"), envelope, title),
        Panel(TIME, RESISTANCE, [Series(times, bins.before)], linked=True),
        Panel(TIME, CHANGE, _changes(times, bins, "detected"), band=band, linked=True),
        Panel(Axis("Peak of the bin", "V"), CHANGE, _changes(peaks, bins), band=band),
        Panel(Axis("FPR", "%"), Axis("TPR", "%"), curves, f"Against {reference.reference}"),
    ]


def array_figure(outcome: Outcome, rows: int, columns: int) -> Figure:
    """Maps of the electrodes, after Gupta (2018), section 4.5."""

    def picture(name: str, title: str, label: str = "Detections") -> Picture:
        values = np.full(rows * columns, np.nan)
        for row in outcome.rows:
            if row.get("channel"):
                values[row["channel"] - 1] = row.get(name)
        return Picture(values.reshape(rows, columns), Axis(label), title)

    return [
        picture("detections_early", "First third"),
        picture("detections_middle", "Second third"),
        picture("detections_late", "Last third"),
        picture("detections", "All"),
        picture("change_early", "Change by the first third", "R ratio, log10"),
        picture("change_middle", "Change by the second", "R ratio, log10"),
        picture("total_change", "Change over all bins", "R ratio, log10"),
    ]


def _changes(x: Floats, bins: Bins, label: str = "") -> list[Series]:
    """Each bin's ΔR/R against x, with the detected ones in colour."""
    detected = bins.detected
    percent = 100 * bins.changes
    return [
        Series(x[~detected], percent[~detected], "", "points", _GREY),
        Series(x[detected], percent[detected], label, "points", _VERMILION),
    ]
