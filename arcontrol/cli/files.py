"""The commands that need no board."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from arcontrol.analysis.lots import compare
from arcontrol.analysis.reanalysis import reanalyse
from arcontrol.analysis.results import dies_tested, summary
from arcontrol.cli.display import say
from arcontrol.cli.writing import check_page, mode_of, writing
from arcontrol.exchange import tables
from arcontrol.exchange.importing import import_file
from arcontrol.storage.datafile import DataFile, Run, open_file
from arcontrol.storage.display import counted
from arcontrol.storage.ownership import has_a_stray_journal, set_the_journal_aside
from arcontrol.storage.store import Store, check_apart, check_output
from protocols.core.registry import known_protocols

_LISTED_RUNS = 40  # of an import; a vendor's log may hold thousands
_IMPORT_CHOICES = (
    *("voltage", "current", "time", "resistance"),
    *("voltage_unit", "current_unit", "time_unit", "resistance_unit"),
    *("sheet", "v_read"),
)


def results_command(arguments: Namespace) -> None:
    """Print a file's results."""
    file = open_file(arguments.file)
    if arguments.of == "results":
        _print_results(file, file.named(arguments.step), arguments.format)
    else:
        _print_cycles_or_readings(file, arguments)
    if file.dies:
        line = dies_tested(file.dies, file.tested_dies)
        if arguments.format == "table":
            print(line)
        else:
            say(line)  # or it would spoil the CSV or the JSON
    _mention_a_stray_journal(file)


def analyse_command(arguments: Namespace) -> None:
    """Analyse the stored readings again, into a copy that is kept or only printed."""
    file = open_file(arguments.file)
    registry = known_protocols(arguments.protocols)
    mode = mode_of(arguments.overwrite)
    with TemporaryDirectory() as folder:
        output = arguments.output or Path(folder, file.path.name)
        redone = reanalyse(file, arguments.step, arguments.settings, output, mode, registry)
        if arguments.output:
            say(f"wrote {output}, with {counted(len(redone), 'run')} analysed again")
        else:
            copy = open_file(output)
            _print_results(copy, [run for run in copy.runs if run.id in redone], arguments.format)


def report_command(arguments: Namespace) -> None:
    """Write a file's report."""
    page = arguments.output or arguments.file.with_suffix(".html")
    write_report(open_file(arguments.file), page, arguments.protocols)


def write_report(file: DataFile, path: Path, protocols: Sequence[Path] = ()) -> None:
    """As the command `report` does."""
    from arcontrol.report.page import report_page

    check_page(path)
    _mention_a_stray_journal(file)
    page = report_page(file, known_protocols(protocols))
    with writing(path, overwrite=True, source=file.path) as out:
        out.write(page)


def compare_command(arguments: Namespace) -> None:
    """Write the page of a comparison, and print its findings."""
    from arcontrol.report.comparison import comparison_page

    check_page(arguments.output)
    files = [open_file(path) for path in _expanded(arguments.files)]
    for file in files:
        check_apart(arguments.output, file.path)
        _mention_a_stray_journal(file)
    found = compare(files, arguments.by, known_protocols(arguments.protocols))
    page = comparison_page(found)
    with writing(arguments.output, overwrite=True) as out:
        out.write(page)
    print(found)


def import_command(arguments: Namespace) -> None:
    """Make a data file of another program's."""
    mode = mode_of(arguments.overwrite)
    choices = {name: getattr(arguments, name) for name in _IMPORT_CHOICES}
    file = import_file(arguments.file, arguments.output, mode, arguments.kind, **choices)
    for sentence in file.meta["import_summary"].splitlines():
        say(sentence)
    runs = file.runs
    for run in runs[:_LISTED_RUNS]:
        line = f"{run.name}: {summary(run.declared(), run.rows, watched=False)}"
        if run.error:
            line += f"; {run.error}"
        print(line)
    say(f"wrote {arguments.output}: {file.count:,} readings in {counted(len(runs), 'run')}")


def recover_command(arguments: Namespace) -> None:
    """Finish the file of a run that was killed."""
    path = arguments.file
    check_output(path, "append")
    if has_a_stray_journal(path):
        path = set_the_journal_aside(path)
        say(f"{arguments.file} is not the file of the journal beside it, and is left as it is.")
    file = open_file(path)
    Store(file.path, "append", {}).close()
    say(f"{path} holds {file.count} readings")


def _expanded(paths: Sequence[Path]) -> list[Path]:
    """Windows hands a program its *.h5 as it was typed."""
    found = []
    for path in paths:
        matches = []
        if "*" in path.name:
            matches = sorted(path.parent.glob(path.name))
        found += matches or [path]
    return found


def _print_results(file: DataFile, runs: list[Run], kind: str) -> None:
    if kind == "table":
        tables.write_table(file, runs, sys.stdout)
    elif kind == "json":
        tables.write_json(tables.flat_rows(file, runs), sys.stdout)
    else:
        tables.write_rows(tables.flat_rows(file, runs), sys.stdout)


def _print_cycles_or_readings(file: DataFile, arguments: Namespace) -> None:
    """As CSV they are what `export` writes."""
    registry = known_protocols(arguments.protocols)
    runs = file.named(arguments.step)
    if arguments.format == "table":
        tables.write_aligned(file.table(arguments.step, arguments.of, registry), sys.stdout)
    elif arguments.format == "json":
        table = file.table(arguments.step, arguments.of, registry)
        tables.write_json(tables.rows_of(table), sys.stdout)
    elif arguments.of == "cycles":
        tables.write_rows(tables.flat_cycles(file, runs, registry), sys.stdout)
    else:
        tables.write_readings(file, runs, sys.stdout)


def _mention_a_stray_journal(file: DataFile) -> None:
    if file.beside_a_stray_journal:
        say(
            f"The journal of another run lies beside {file.path.name}; "
            "`arcontrol recover` gives it its own file."
        )
