"""What every page is made of: a template, and figures that can be saved with their points.

    figure = embed(panels, "Forming voltage", emulated=file.emulated)
    text = render("mine.html", figure=figure, emulated=file.emulated)

templates/mine.html extends "page.html", and shows that with the macro `figure` of "parts.html".
"""

import base64
import io
import re
from dataclasses import dataclass, replace
from functools import cache

import jinja2
import numpy as np

from arcontrol.analysis.results import first_few
from arcontrol.exchange.points import write_points
from arcontrol.exchange.tables import shown
from arcontrol.report.drawing import save_figure
from protocols.core.figure import Figure, Panel, Picture, Series, thin

MOST_POINTS = 30_000  # in one figure's CSV, which then adds under 1 MB to the page
_FEWEST_KEPT = 4  # points of a thinned curve, however many curves there are
_LONGEST_NAME = 80  # characters of a saved file's name
_FOR_A_SPREADSHEET = "utf-8-sig"  # the mark tells it the encoding


@dataclass(frozen=True)
class Embedded:
    """A figure as the macro `figure` takes it. One with no `svg` shows only its `problem`."""

    title: str
    svg: str = ""  # an address that holds the drawing itself
    csv: str = ""  # and one that holds its points
    thinning: str = ""  # says so, if the CSV does not have them all
    problem: str = ""

    @property
    def file_name(self) -> str:
        """What it is saved as, with no ending."""
        return "-".join(re.findall(r"\w+", self.title.lower()))[:_LONGEST_NAME] or "figure"


def render(template: str, **values: object) -> str:
    """The HTML of a template in arcontrol/templates, such as "report.html"."""
    return _environment().get_template(template).render(values)


def embed(figure: Figure, title: str, emulated: bool = False) -> Embedded:
    """`title` names the saved files. A figure that cannot be drawn says why, and does not raise."""
    try:
        with np.errstate(all="ignore"):
            return _embed(figure, title, emulated)
    except Exception as error:
        return undrawn(title, error)


def undrawn(title: str, error: Exception) -> Embedded:
    """What stands in a faulty figure's place, so that it does not cost the whole page."""
    cause = f"{type(error).__name__}: {error}"
    return Embedded(title, problem=f"{title} could not be drawn ({cause}).")


def svg_address(text: str) -> str:
    """An address for `src` or `href` that holds the drawing itself."""
    return _data_address(text.encode(), "image/svg+xml")


def csv_address(text: str) -> str:
    """An address for `href` that holds the table itself."""
    return _data_address(text.encode(_FOR_A_SPREADSHEET), "text/csv;charset=utf-8")


def _data_address(data: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"


def _embed(figure: Figure, title: str, emulated: bool) -> Embedded:
    svg = io.BytesIO()
    save_figure(figure, svg, "svg", "Emulated" if emulated else "")

    fewer = _thinned(figure)
    kept = sum(_lengths(fewer))
    whole = sum(_lengths(figure))
    thinning = ""
    if kept < whole:
        thinning = f"thinned to {kept:,} of {whole:,} points"
    csv = io.StringIO()
    write_points(fewer, csv, emulated, note=thinning)
    return Embedded(
        title,
        svg=svg_address(svg.getvalue().decode()),
        csv=csv_address(csv.getvalue()),
        thinning=thinning,
    )


def _lengths(figure: Figure) -> list[int]:
    """Of each curve. A picture is never thinned, and does not count."""
    panels = [panel for panel in figure if isinstance(panel, Panel)]
    return [np.size(series.x) for panel in panels for series in panel.series]


def _thinned(figure: Figure) -> Figure:
    """With MOST_POINTS at most. Short curves stay whole, and the long ones share the rest."""
    lengths = sorted(_lengths(figure))
    room = MOST_POINTS
    for done, length in enumerate(lengths):
        share = room // (len(lengths) - done)
        if length > share:
            return [_thinned_panel(panel, max(share, _FEWEST_KEPT)) for panel in figure]
        room -= length
    return figure


def _thinned_panel(panel: Panel | Picture, most: int) -> Panel | Picture:
    if isinstance(panel, Picture):
        return panel
    return replace(panel, series=[_thinned_series(series, most) for series in panel.series])


def _thinned_series(series: Series, most: int) -> Series:
    x = np.asarray(series.x, float)
    y = np.asarray(series.y, float)
    if len(x) <= most:
        return series
    finite = np.isfinite(x) & np.isfinite(y)
    x, y = thin(x[finite], y[finite], most)
    return replace(series, x=x, y=y)


@cache
def _environment() -> jinja2.Environment:
    # Names and notes come from users' files. Escaped, they stay text.
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("arcontrol", "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["shown"] = shown
    environment.filters["grouped"] = "{:,}".format
    environment.filters["first_few"] = first_few
    environment.filters["percent"] = _percent
    return environment


def _percent(share: float, digits: int = 1) -> str:
    return f"{share:.{digits}%}"
