"""The figures of several runs, drawn as one."""

from collections.abc import Sequence
from dataclasses import replace

from arcontrol import Panel, Series
from gui.kinds import Figure


def can_overlay(first: Figure, other: Figure) -> bool:
    """Whether they have the same plots."""
    return _axes(first) == _axes(other)


def overlay(figures: Sequence[tuple[str, Figure]]) -> Figure:
    """Each comes with its run's name. Every curve gets a colour of its own, the same in all plots.

    Pictures and bars would hide each other, so those of the first stand alone.
    """
    _, first = figures[0]
    merged: list[list[Series]] = [[] for _ in first]
    colours_used = 0
    for name, figure in figures:
        most = 0
        for curves, panel in zip(merged, figure, strict=True):
            if isinstance(panel, Panel):
                curves += _renamed(panel, name, colours_used)
                most = max(most, _colours_in(panel))
        colours_used += most
    panels = list(first)
    for number, panel in enumerate(first):
        if isinstance(panel, Panel) and all(series.style != "bars" for series in panel.series):
            panels[number] = replace(panel, series=merged[number])
    return panels


def _axes(figure: Figure) -> list[object]:
    return [(type(panel), panel.x, panel.y) for panel in figure]


def _colour(series: Series, position: int) -> int:
    return position if series.colour is None else series.colour


def _colours_in(panel: Panel) -> int:
    return max((_colour(series, n) + 1 for n, series in enumerate(panel.series)), default=0)


def _renamed(panel: Panel, name: str, first_colour: int) -> list[Series]:
    renamed = []
    for position, series in enumerate(panel.series):
        text = f"{name}: {series.label}" if series.label else ""
        renamed.append(replace(series, label=text, colour=first_colour + _colour(series, position)))
    return renamed
