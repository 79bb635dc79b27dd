"""A progress bar with the time left, on standard error."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from arcontrol.engine.runner import Runner

_LOG_INTERVAL = 30.0  # s between progress lines, where there is no terminal to draw a bar on


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def showing_progress(runner: Runner) -> Iterator[None]:
    def words() -> tuple[str, str]:
        p = runner.progress
        return p.title, f"{p.done}/{p.tasks}  {p.time_left}"

    def bar() -> Table:
        line, (before, after) = Table.grid(padding=(0, 1)), words()
        line.add_row(Text(before), ProgressBar(1, runner.progress.fraction, width=30), Text(after))
        return line

    def log() -> None:
        while not over.wait(_LOG_INTERVAL):
            say(" ".join(words()))

    if sys.stderr.isatty():
        with Live(
            console=Console(file=sys.stderr),
            get_renderable=bar,
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        ):
            yield
        return
    over = threading.Event()
    threading.Thread(target=log, daemon=True).start()
    try:
        yield
    finally:
        over.set()
