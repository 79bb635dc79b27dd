"""A protocol's figure, for a script or a notebook."""

import io

from matplotlib.figure import Figure as Canvas

from arcontrol.report.drawing import draw_figure
from protocols.core.figure import Figure


class NotebookCanvas(Canvas):
    """It shows as the value of a notebook's cell.

    A figure of pyplot's would show twice there, and a plain one not at all until pyplot is used.
    """

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def plot(figure: Figure, title: str) -> Canvas:
    """Drawn as in the report."""
    return draw_figure(figure, title, NotebookCanvas)
