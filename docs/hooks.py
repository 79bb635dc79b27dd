"""Fills in the reference pages while the site is built, so that they cannot fall behind."""

import argparse
from typing import Any, get_origin

import arcontrol
from arcontrol.cli.flags import TASKS, build_parser

_API = {
    "Measuring": ["connect", "run", "Bench", "RunHandle"],
    "Results": ["open_file", "DataFile", "Run", "Table", "compare"],
    "Variability": [
        *("variability", "Section", "overlay", "save_for_paper", "fit_distribution"),
        *("split_spread", "tail_window", "survival_curve", "yield_interval"),
    ],
    "A protocol of your own": ["Protocol", "param", "Column", "Board", "Readings", "Notes", "Skip"],
}


def on_page_markdown(markdown: str, **_page: Any) -> str:
    """MkDocs calls it for each page."""
    for mark, text in {"<!-- commands -->": commands, "<!-- api -->": api}.items():
        if mark in markdown:
            markdown = markdown.replace(mark, text())
    return markdown


def commands() -> str:
    """The help of each command, by task."""
    (choice,) = [a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction)]
    parts = []
    for task, names in TASKS.items():
        parts.append(f"## {task}")
        parts += [
            f"### {name}\n\n```text\n{choice.choices[name].format_help()}```" for name in names
        ]
    return "\n\n".join(parts)


def api() -> str:
    """A directive of mkdocstrings for each export that has a docstring of ours."""
    grouped = {name for names in _API.values() for name in names}
    others = [name for name in arcontrol.__all__ if name not in grouped and _source(name)]
    parts = []
    for title, names in (_API | {"Events, errors and the rest": others}).items():
        parts.append(f"## {title}")
        parts += [f"::: {_source(name)}\n    options:\n      heading: {name}" for name in names]
    return "\n\n".join(parts)


def _source(name: str) -> str:
    """Where an export is defined; empty for a type such as `Volts`, which is only an alias."""
    export = getattr(arcontrol, name)
    if get_origin(export):
        return ""
    return f"{export.__module__}.{export.__name__}"
