"""The report: one HTML page that needs no other file."""

import base64
import io
from collections.abc import Mapping
from importlib.resources import files
from typing import NamedTuple

import jinja2
import numpy as np

from arcontrol.analysis.portrait import portrait
from arcontrol.analysis.results import dies_tested
from arcontrol.exchange.tables import shown
from arcontrol.report.contents import Contents, DieReport
from arcontrol.report.drawing import PANELS_IN_A_ROW, save_figure
from arcontrol.report.maps import die_map, label_colours, wafer_map
from arcontrol.report.steps import StepReport
from arcontrol.storage.datafile import DataFile
from drivers.base.settings import Settings
from drivers.profile import Profile
from protocols.core.figure import Figure
from protocols.core.registry import Registry

# These bound the page's size and the time to make it. The page says where to find the rest.
_MOST_FIGURES = 40
_MOST_INCIDENTS = 200


class _ShownStep(NamedTuple):
    step: StepReport
    image: str = ""
    problem: str = ""  # why there is no image, where there should be one


def report_page(file: DataFile, registry: Registry) -> str:
    """The HTML. A lab's own protocol has its figure only if it is in `registry`."""
    contents = Contents(file, registry)
    profile = Profile.load(contents.meta.get("bench", {}))
    colours = label_colours(contents)
    judged = contents.judged
    wafer = None
    if contents.meta.get("dies"):
        wafer = wafer_map(list(contents.dies.values()), judged)
    return _template().render(
        contents=contents,
        dies_tested=dies_tested(file.dies, file.tested_dies),
        portrait=portrait(contents.runs),
        meta=contents.meta,
        file_name=file.path.name,
        readings=file.count,
        unfinished=[run for run in contents.runs if run.status not in ("done", "skipped")],
        judged=judged,
        good=sum(die.good for die in judged),
        tested=sum(len(die.cells) for die in judged),
        colours=colours,
        wafer=wafer,
        maps=_die_maps(contents, profile, colours),
        distributions=_distributions(contents),
        steps=_steps(contents),
        sweeps=[(name, _image(panels)) for name, panels in contents.sweeps()],
        most_figures=_MOST_FIGURES,
        best=contents.best(),
        incidents=file.incidents,
        most_incidents=_MOST_INCIDENTS,
        bench=_as_texts(profile),
    )


def _template() -> jinja2.Template:
    # Names and notes come from users' files. Escaped, they stay text.
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["shown"] = shown
    text = files("arcontrol").joinpath("templates/report.html").read_text("utf-8")
    return environment.from_string(text)


def _die_maps(
    contents: Contents, profile: Profile, colours: Mapping[str, str]
) -> list[tuple[DieReport, str]]:
    """The dies that have something to show, each with its image."""
    dies = [die for die in contents.dies.values() if die.cells and (die.choices or die.ohms)]
    return [(die, _embedded(die_map(die, profile, colours))) for die in dies]


def _distributions(contents: Contents) -> list[str]:
    """An image for each row of histograms."""
    panels = contents.distributions()
    firsts = range(0, len(panels), PANELS_IN_A_ROW)
    return [_image(panels[first : first + PANELS_IN_A_ROW]) for first in firsts]


def _steps(contents: Contents) -> list[_ShownStep]:
    steps = list(contents.steps.values())
    drawn = [_with_figure(step) for step in steps[:_MOST_FIGURES]]
    return drawn + [_ShownStep(step) for step in steps[_MOST_FIGURES:]]


def _with_figure(step: StepReport) -> _ShownStep:
    """One faulty figure must not cost the whole report."""
    if not step.rows:
        return _ShownStep(step)
    try:
        with np.errstate(all="ignore"):
            figure = step.figure()
        if not figure:
            return _ShownStep(step)
        return _ShownStep(step, image=_image(figure))
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        return _ShownStep(step, problem=f"Its figure could not be drawn ({cause}).")


def _image(figure: Figure) -> str:
    png = io.BytesIO()
    save_figure(figure, png, "png")
    return _embedded(png.getvalue())


def _embedded(png: bytes) -> str:
    """An address for <img src> that holds the picture itself."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _as_texts(settings: Settings, prefix: str = "") -> dict[str, str]:
    """Every setting as a user would type it. Those of an inner table have dotted names."""
    texts: dict[str, str] = {}
    for name, field in settings.parameters().items():
        value = getattr(settings, name)
        if isinstance(value, Settings):
            texts |= _as_texts(value, f"{name}.")
        else:
            texts[prefix + name] = field.text(value)
    return texts
