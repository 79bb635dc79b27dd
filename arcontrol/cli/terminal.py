"""A run at the terminal: results on standard output, and all else on standard error."""

import sys
import threading
import time
from contextlib import suppress
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

import arcontrol
from arcontrol import Event, Progress, Question
from arcontrol.cli.display import say

_LOG_INTERVAL = 30.0  # s between progress lines, where there is no terminal to draw a bar on
_BAR_WIDTH = 30  # characters; the line then fits in 80 with a die's and a step's name


class Terminal:
    """A subscriber. Use it in a `with` block, whose end takes the progress bar away."""

    def __init__(self) -> None:
        self.started = False  # the board was connected, and the run began
        self._progress = Progress()
        self._bar: Live | None = None
        self._line_due = time.monotonic() + _LOG_INTERVAL

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._remove_bar()

    def __call__(self, event: Event) -> None:
        """Show it. A closed terminal or pipe must not end the night's run."""
        with suppress(OSError):
            self._show(event)

    def _show(self, event: Event) -> None:
        match event:
            case arcontrol.Started():
                self._start(event)
            case arcontrol.Progressed():
                self._advance(event.progress)
            case arcontrol.StepEnded() | arcontrol.Concluded():
                print(event.text, flush=True)
            case arcontrol.Warned():
                say(event.text)
            case arcontrol.Asked():
                threading.Thread(target=_ask, args=(event.question,), daemon=True).start()
            case arcontrol.StateChanged(state=arcontrol.State.ENDED):
                self._remove_bar()

    def _start(self, event: arcontrol.Started) -> None:
        self.started = True
        port = event.port
        if event.emulated:
            port += " (EMULATED)"
        say(f"{event.name}: {port}, writing {event.path}")
        if sys.stderr.isatty():
            self._bar = Live(
                console=Console(file=sys.stderr),
                get_renderable=self._draw_bar,
                transient=True,
                redirect_stdout=sys.stdout.isatty(),
            )
            self._bar.start()

    def _advance(self, progress: Progress) -> None:
        self._progress = progress
        if self._bar is None and time.monotonic() >= self._line_due:
            self._line_due = time.monotonic() + _LOG_INTERVAL
            say(f"{progress.title} {_count(progress)}")

    def _draw_bar(self) -> Table:
        progress = self._progress
        bar = ProgressBar(total=1, completed=progress.fraction, width=_BAR_WIDTH)
        line = Table.grid(padding=(0, 1))
        line.add_row(Text(progress.title), bar, Text(_count(progress)))
        return line

    def _remove_bar(self) -> None:
        if self._bar:
            self._bar.stop()


def _count(progress: Progress) -> str:
    return f"{progress.done}/{progress.tasks}  {progress.time_left}"


def _ask(question: Question) -> None:
    """On a thread of its own, so that Ctrl-C is heard meanwhile."""
    while question.answer is None:
        with suppress(OSError):
            say(f"{question.text} Press Enter to go on, or type skip.")
        line = sys.stdin.readline()
        typed = line.strip().lower()
        if not line:  # the input is closed
            question.refuse("there is no operator to ask; give the plan a prober or a hook")
        elif not typed:
            question.go_on()
        elif typed in ("s", "skip"):
            question.skip()
