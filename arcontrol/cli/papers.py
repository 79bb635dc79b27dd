"""The command that repeats the published experiments on the emulator."""

from argparse import Namespace
from pathlib import Path

from arcontrol.cli.display import say
from arcontrol.cli.writing import mode_of, writing
from arcontrol.papers.catalogue import chosen, data_paths, repeat
from arcontrol.papers.experiment import Experiment
from arcontrol.storage.store import check_output
from drivers.base.errors import InputError


def papers_command(arguments: Namespace) -> None:
    """Run each one's plan, print its findings, and write the page."""
    experiments = chosen(arguments.names)
    if arguments.list:
        for experiment in experiments:
            print(f"{experiment.name:22}{experiment.title}")
        return

    from arcontrol.papers.page import conclude, papers_page  # it loads matplotlib, which is slow

    folder = arguments.output
    for experiment in experiments:
        _check_room(experiment, folder, arguments.overwrite)
    repeated = []
    for number, experiment in enumerate(experiments, 1):
        say(f"{number} of {len(experiments)}: {experiment.title} (emulated)")
        repeated.append(conclude(experiment, repeat(experiment, folder)))
        for finding in repeated[-1].findings:
            control = f"; control: {finding.control}" if finding.control else ""
            print(f"  {finding.what}: {finding.ours}{control}; paper: {finding.paper}")
    with writing(folder / "papers.html", overwrite=True) as out:
        out.write(papers_page(repeated))


def _check_room(experiment: Experiment, folder: Path, overwrite: bool) -> None:
    """Before any runs. A plan that is there may have been edited."""
    for path in data_paths(experiment, folder).values():
        check_output(path, mode_of(overwrite))
    plan = folder / f"{experiment.name}.toml"
    if plan.exists() and not overwrite:
        raise InputError(f"{plan} already exists; give --overwrite, or another folder with -o")
