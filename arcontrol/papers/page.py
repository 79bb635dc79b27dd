"""The page that sets our emulated figures beside the papers'."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arcontrol.papers.experiment import Experiment, Files, Finding
from arcontrol.report.html import Embedded, embed, render


class Repeated(NamedTuple):
    """An experiment that has run, as the page shows it."""

    experiment: Experiment
    findings: Sequence[Finding]
    figures: list[Embedded]
    file_names: list[str]


def conclude(experiment: Experiment, files: Files) -> Repeated:
    """Work out its findings, and draw its figures."""
    first = next(iter(files.values()))
    figures = []
    with np.errstate(all="ignore"):
        for step in experiment.drawn:
            run = first.named(step)[-1]
            figure = run.declared().figure(run.outcome())
            figures.append(embed(figure, f"{experiment.name}: {step}", emulated=True))
        if experiment.figure:
            figures.append(embed(experiment.figure(files), experiment.name, emulated=True))
    names = [file.path.name for file in files.values()]
    return Repeated(experiment, experiment.findings(files), figures, names)


def papers_page(repeated: Sequence[Repeated]) -> str:
    """The HTML."""
    return render("papers.html", repeated=repeated, emulated=True)
