"""The commands that need no board."""

import gzip
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TextIO

from arcontrol.analysis.reanalysis import reanalyse
from arcontrol.analysis.results import dies_tested, summary
from arcontrol.cli.display import say
from arcontrol.exchange import tables
from arcontrol.exchange.importing import import_file
from arcontrol.storage.datafile import DataFile, Run, open_file
from arcontrol.storage.ownership import has_a_stray_journal, set_the_journal_aside
from arcontrol.storage.store import Mode, Store, check_apart, check_output, exists
from drivers.base.errors import InputError
from protocols.core.registry import known_protocols


def results_command(arguments: Namespace) -> None:
    file = open_file(arguments.file)
    _print_results(file, file.named(arguments.step), arguments.format)
    if file.dies:
        print(
            dies_tested(file.dies, file.tested_dies),
            file=sys.stdout if arguments.format == "table" else sys.stderr,
        )
    _mention_a_stray_journal(file)


def _mention_a_stray_journal(file: DataFile) -> None:
    if file.beside_a_stray_journal:
        say(
            f"The journal of another run lies beside {file.path.name}; `arcontrol recover` gives it its own file."
        )


def _print_results(file: DataFile, runs: list[Run], kind: str) -> None:
    if kind == "table":
        tables.write_table(file, runs, sys.stdout)
    else:
        (tables.write_json if kind == "json" else tables.write_rows)(
            tables.flat_rows(file, runs), sys.stdout
        )


def analyse_command(arguments: Namespace) -> None:
    file, registry = open_file(arguments.file), known_protocols(arguments.protocols)
    with TemporaryDirectory() as folder:
        output = arguments.output or Path(folder, file.path.name)
        mode: Mode = "overwrite" if arguments.overwrite else "new"
        redone = reanalyse(file, arguments.step, arguments.settings, output, mode, registry)
        if arguments.output:
            say(f"wrote {output}, with {len(redone)} run{'s' * (len(redone) != 1)} analysed again")
        else:
            copy = open_file(output)
            _print_results(copy, [run for run in copy.runs if run.id in redone], arguments.format)


def report_command(arguments: Namespace) -> None:
    write_report(
        open_file(arguments.file),
        arguments.output or arguments.file.with_suffix(".html"),
        arguments.protocols,
    )


def write_report(file: DataFile, path: Path, protocols: Sequence[Path] = ()) -> None:
    from arcontrol.report.page import report_page

    if path.suffix.lower() not in (".html", ".htm") and exists(
        path
    ):  # an earlier page may be replaced
        raise InputError(f"{path} already exists, and is no page; name a .html file")
    _mention_a_stray_journal(file)
    page = report_page(file, known_protocols(protocols))
    with writing(path, True, file.path) as out:
        out.write(page)


def import_command(arguments: Namespace) -> None:
    file = import_file(
        arguments.file,
        arguments.output,
        "overwrite" if arguments.overwrite else "new",
        arguments.kind,
    )
    for run in (runs := file.runs)[:40]:
        print(
            f"{run.name}: {summary(run.declared(), run.rows, watched=False)}"
            + (f"; {run.error}" if run.error else "")
        )
    say(
        f"wrote {arguments.output}: {file.count:,} readings in {len(runs)} run{'s' * (len(runs) != 1)}"
    )


def recover_command(arguments: Namespace) -> None:
    path = arguments.file
    check_output(path, "append")
    if has_a_stray_journal(path):
        path = set_the_journal_aside(path)
        say(f"{arguments.file} is not the file of the journal beside it, and is left as it is.")
    file = open_file(path)
    Store(file.path, "append", {}).close()
    say(f"{path} holds {file.count} readings")


@contextmanager
def writing(path: Path, overwrite: bool, source: Path | None = None) -> Iterator[TextIO]:
    check_apart(path, source)
    check_output(path, "overwrite" if overwrite else "new")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        opener = gzip.open if path.suffix == ".gz" else open
        with opener(path, "wt", encoding="utf-8", newline="") as out:
            yield out
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    say(f"wrote {path}")
