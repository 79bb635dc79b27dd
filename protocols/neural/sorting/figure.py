"""The figure of sort: the clusters, and how they match the true units."""

import numpy as np

from protocols.core import CHANGE, Axis, Figure, Floats, Panel, Picture, Readings, Series
from protocols.neural.bins import Integers
from protocols.neural.software import principal_components
from protocols.neural.sorting.method import Responses
from protocols.neural.sorting.notes import HostAreas, Played, TrueUnits


def sorting_figure(responses: Responses, clusters: Integers, part: Readings) -> Figure:
    """The first panel is that of Gupta (2018), chapter 6: ΔR/R against the starting resistance."""
    changes = _by_unit(responses.ohms, 100 * responses.changes, clusters)
    figure: list[Panel | Picture] = [
        Panel(Axis("Starting resistance", "Ω", log=True), CHANGE, changes)
    ]
    spike_count, cell_count = responses.features.shape
    if cell_count > 1 and spike_count > 2:  # or they would not span a plane
        first, second = principal_components(responses.features, 2).T
        points = _by_unit(first, second, clusters)
        figure.append(Panel(Axis("First component"), Axis("Second"), points, "The cells' changes"))
    truth = TrueUnits.if_kept(part)
    if truth:
        figure.append(_beside_the_controls(clusters, truth, part))
        figure.append(
            Picture(
                truth.confusion(clusters).matrix,
                scale=Axis("Spikes"),
                title="Confusion",
                x=Axis("Cluster, best match first"),
                y=Axis("True unit"),
            )
        )
    return figure


def _beside_the_controls(clusters: Integers, truth: TrueUnits, part: Readings) -> Panel:
    sortings = {"cells": clusters, "PCA": Played.of(part).software}
    areas = HostAreas.if_kept(part)
    if areas:
        sortings["host's areas"] = areas.area_clusters
    accuracies = [100 * truth.accuracy(labels) for labels in sortings.values()]
    bars = Series(np.arange(len(sortings)), accuracies, style="bars")
    return Panel(Axis("Sorted by", names=tuple(sortings)), Axis("Accuracy", "%"), [bars])


def _by_unit(x: Floats, y: Floats, clusters: Integers) -> list[Series]:
    series = []
    for label in np.unique(clusters):
        own = clusters == label
        series.append(Series(x[own], y[own], f"unit {label + 1}", "points"))
    return series
