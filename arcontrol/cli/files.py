"""The commands that need no board."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from arcontrol.cli.display import say
from arcontrol.storage import export
from arcontrol.storage.datafile import open_file
from arcontrol.storage.store import Store, check_output
from drivers.errors import InputError


def results_command(arguments: Namespace) -> None:
    file = open_file(arguments.file)
    runs = file.named(arguments.step)
    if arguments.format == "table":
        export.write_table(file, runs, sys.stdout)
    else:
        write = export.write_json if arguments.format == "json" else export.write_rows
        write(export.flat_rows(file, runs), sys.stdout)


def export_command(arguments: Namespace) -> None:
    file = open_file(arguments.file)
    runs = file.named(arguments.step)
    with writing(arguments.output, arguments.overwrite, file.path) as out:
        export.write_readings(file, runs, out)


def recover_command(arguments: Namespace) -> None:
    file = open_file(arguments.file)
    Store(file.path, "append", {}).close()
    say(f"{arguments.file} holds {file.count} readings")


@contextmanager
def writing(path: Path, overwrite: bool, source: Path) -> Iterator[TextIO]:
    if path.resolve() == source.resolve():
        raise InputError(f"{path} is the file that is being read; name another")
    check_output(path, "overwrite" if overwrite else "new")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", encoding="utf-8", newline="") as out:
            yield out
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    say(f"wrote {path}")
