"""The report: one HTML page that needs no other file."""

import base64
import io
from collections.abc import Sequence
from importlib.resources import files
from itertools import cycle
from typing import Any

import jinja2
import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, to_hex, to_rgb
from matplotlib.image import imsave

from arcontrol.analysis.portrait import portrait
from arcontrol.analysis.results import dies_tested
from arcontrol.exchange.tables import shown
from arcontrol.report.contents import MOST_FIGURES, Contents, DieReport, StepReport
from arcontrol.report.drawing import save_figure
from arcontrol.storage.datafile import DataFile
from drivers.base.settings import Settings
from drivers.profile import Profile
from protocols.core.figure import LABEL_COLOURS, Figure
from protocols.core.registry import Registry

_NO_VALUE = "#e8e8e8"
_OTHER_COLOURS = (
    "#8c6d31",
    "#ffffff",
    "#b5a0e0",
    "#44aa99",
    "#332288",
)  # apart from LABEL_COLOURS, and from no value
_MOST_INCIDENTS = 200


def report_page(file: DataFile, registry: Registry) -> str:
    contents = Contents(file, registry)
    profile = Profile.load(contents.meta.get("bench", {}))
    colours = _colours(contents)
    judged, steps, panels = contents.judged, list(contents.steps.values()), contents.distributions()
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["shown"] = shown
    template = environment.from_string(
        files("arcontrol").joinpath("templates/report.html").read_text("utf-8")
    )
    return template.render(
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
        wafer=_wafer_map(list(contents.dies.values()), judged)
        if contents.meta.get("dies")
        else None,
        maps=[
            (die, _die_map(die, profile, colours))
            for die in contents.dies.values()
            if die.cells and (die.choices or die.ohms)
        ],
        distributions=[_image(panels[n : n + 3]) for n in range(0, len(panels), 3)],
        steps=[
            (step, *(_step_figure(step) if n < MOST_FIGURES else ("", "")))
            for n, step in enumerate(steps)
        ],
        sweeps=[(name, _image(panels)) for name, panels in contents.sweeps()],
        most_figures=MOST_FIGURES,
        best=contents.best(),
        incidents=file.incidents,
        most_incidents=_MOST_INCIDENTS,
        bench=_flat(profile),
    )


def _colours(contents: Contents) -> dict[str, str]:
    own = dict(zip(contents.choices, LABEL_COLOURS, strict=False))
    return own | dict(zip(contents.labels[len(own) :], cycle(_OTHER_COLOURS), strict=False))


def _uri(png: io.BytesIO) -> str:
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def _image(figure: Figure) -> str:
    save_figure(figure, png := io.BytesIO(), "png")
    return _uri(png)


def _step_figure(step: StepReport) -> tuple[str, str]:
    """The image, or why there is none: one faulty figure must not cost the whole report."""
    try:
        with np.errstate(all="ignore"):
            figure = step.figure() if step.rows else []
        return _image(figure) if figure else "", ""
    except Exception as error:
        return "", f"Its figure could not be drawn ({type(error).__name__}: {error})."


def _die_map(die: DieReport, profile: Profile, colours: dict[str, str]) -> str:
    pixels = np.tile(to_rgb(_NO_VALUE), (profile.words, profile.bits, 1))
    rgb = {label: to_rgb(colour) for label, colour in colours.items()}
    for (word, bit), label in die.labels.items():
        pixels[word - 1, bit - 1] = rgb.get(label, (1.0, 1.0, 1.0))
    if not die.choices:
        words, bits = np.transpose(list(die.ohms))
        scaled = LogNorm(1e2, 1e8, clip=True)(np.clip(list(die.ohms.values()), 1e2, 1e8))
        pixels[words - 1, bits - 1] = colormaps["viridis"](scaled)[:, :3]
    last_word, last_bit = np.max(list(die.cells), axis=0)
    imsave(png := io.BytesIO(), pixels[:last_word, :last_bit], format="png")
    return _uri(png)


def _wafer_map(dies: Sequence[DieReport], judged: Sequence[DieReport]) -> dict[str, Any]:
    """Squares on a grid whose pitch is the least distance between two dies; y runs upward."""
    xs, ys = np.array([[die.x for die in dies], [-die.y for die in dies]])
    spread = [(v - v.min()) / np.diff(np.unique(v)).min(initial=np.ptp(v) or 1) for v in (xs, ys)]
    shares = {die.name: die.share for die in judged}
    low, high = min(shares.values(), default=0.0), max(shares.values(), default=1.0)
    squares = []
    for die, x, y in zip(dies, *spread, strict=True):
        place = (shares.get(die.name, high) - low) / ((high - low) or 1)
        fill = to_hex(colormaps["viridis"](place)) if die.name in shares else _NO_VALUE
        ink = "white" if die.name in shares and place < 0.6 else "black"
        squares.append(
            {"die": die, "x": x, "y": y, "fill": fill, "ink": ink, "share": shares.get(die.name)}
        )
    return {
        "squares": squares,
        "width": spread[0].max() + 1,
        "height": spread[1].max() + 1,
        "low": low,
        "high": high,
    }


def _flat(settings: Settings, prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for name, field in settings.parameters().items():
        value = getattr(settings, name)
        flat |= (
            _flat(value, f"{name}.")
            if isinstance(value, Settings)
            else {prefix + name: field.text(value)}
        )
    return flat
