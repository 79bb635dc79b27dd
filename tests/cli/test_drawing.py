"""How a figure is laid out in matplotlib."""

import pytest

from arcontrol.report.drawing import draw_figure
from protocols.core.figure import RESISTANCE, TIME, Panel, Series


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
