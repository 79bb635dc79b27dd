"""How a figure is laid out in matplotlib."""

from itertools import pairwise

import pytest

from arcontrol.report.drawing import draw_figure
from protocols.core.figure import RESISTANCE, TIME, Axis, Panel, Series


@pytest.mark.parametrize("curves", [1, 5, 9])
@pytest.mark.parametrize("strip", [False, True])
def test_a_legend_covers_no_curve(curves, strip):
    series = [Series([0, 1], [0, 1], f"w1b{bit}") for bit in range(curves)]
    figure = [Panel(TIME, RESISTANCE, series, "A title")]
    if strip:
        figure.append(Panel(TIME, RESISTANCE, series, linked=True))
    canvas = draw_figure(figure)
    canvas.draw_without_rendering()
    for axes in canvas.axes:
        _, highest_point = axes.transData.transform((1, 1))
        assert axes.get_legend().get_window_extent().y0 >= highest_point


def labels_in_view(panel):
    """Those under the first of three panels, which is as narrow as one gets."""
    canvas = draw_figure([panel] * 3)
    canvas.draw_without_rendering()
    low, high = canvas.axes[0].get_xlim()
    labels = canvas.axes[0].get_xticklabels()
    return [label for label in labels if low <= label.get_position()[0] <= high]


@pytest.mark.parametrize("decade", range(-9, 7))
def test_tick_labels_stay_apart_at_any_scale(decade):
    labels = labels_in_view(Panel(TIME, RESISTANCE, [Series([0, 10.0**decade], [1, 2])]))
    assert len(labels) >= 3
    for left, right in pairwise(labels):
        assert left.get_window_extent().x1 < right.get_window_extent().x0


@pytest.mark.parametrize("lines", [[1], [1, 2], [1, 2, 3]])
def test_a_count_has_whole_ticks(lines):
    labels = labels_in_view(Panel(Axis("Bit line"), RESISTANCE, [Series(lines, lines)]))
    assert [label.get_text() for label in labels] == [str(line) for line in lines]
