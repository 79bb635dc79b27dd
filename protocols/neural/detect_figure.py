"""The figures of detect: one playback in time, or the activity of an array of channels."""

import numpy as np

from protocols.core import (
    CHANGE,
    RESISTANCE,
    TIME,
    Axis,
    Figure,
    Outcome,
    Panel,
    Picture,
    Readings,
    Series,
)
from protocols.neural.detection import Bins, peaks_of, roc

THIRDS = ("detections_early", "detections_middle", "detections_late")


def playback_figure(part: Readings, bins: Bins) -> Figure:
    notes, count, hit = part.notes, len(bins.changes), bins.detected
    times, extremes = notes["edges"][1 : count + 1] / notes["rate"], notes["extremes"][:count]
    band, percent = (100 * bins.band[0], 100 * bins.band[1]), 100 * bins.changes
    peaks = peaks_of(extremes)
    title = f"{part.cells[-1]}, channel {notes['channel']}"

    def marks(x: np.typing.NDArray[np.float64], label: str = "") -> list[Series]:
        return [
            Series(x[~hit], percent[~hit], "", "points", 6),
            Series(x[hit], percent[hit], label, "points", 1),
        ]

    figure = [
        Panel(
            TIME,
            Axis("Recording"),
            [Series(np.repeat(times, 2), notes["waveform"][:count].ravel())],
            title,
        ),
        Panel(TIME, RESISTANCE, [Series(times, bins.before)], linked=True),
        Panel(TIME, CHANGE, marks(times, "detected"), band=band, linked=True),
        Panel(Axis("Peak of the bin", "V"), CHANGE, marks(peaks), band=band),
    ]
    false, true = roc(bins.evidence, notes["truth"][:count])
    curve = [Series(100 * false, 100 * true)]
    return [
        *figure,
        Panel(Axis("FPR", "%"), Axis("TPR", "%"), curve, f"Against {notes['reference']}"),
    ]


def array_figure(outcome: Outcome, shape: tuple[int, int]) -> Figure:
    def picture(name: str, title: str, label: str = "Detections") -> Picture:
        values = np.full(shape[0] * shape[1], np.nan)
        for row in outcome.rows:
            if row.get("channel"):
                values[row["channel"] - 1] = row.get(name)
        return Picture(values.reshape(shape), Axis(label), title)

    thirds = [
        picture(name, f"{word} third")
        for name, word in zip(THIRDS, ("First", "Second", "Last"), strict=True)
    ]
    return [
        *thirds,
        picture("detections", "All"),
        picture("total_change", "Change over all bins", "R ratio, log10"),
    ]
