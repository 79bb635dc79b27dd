"""Figures and reports, drawn with no window.

`contents` gathers what a report says, and `page` lays it out with templates/report.html.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Canvas

    from protocols.core.figure import Figure


def plot(figure: "Figure", title: str) -> "Canvas":
    """A protocol's figure as a matplotlib figure."""
    from arcontrol.report import plotting  # it loads matplotlib, which is slow

    return plotting.plot(figure, title)
