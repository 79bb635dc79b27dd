"""The arcontrol-gui command. It loads neither Qt nor numpy until it knows that Qt can start."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from gui.preflight import why_qt_cannot_start


def main(argv: Sequence[str] | None = None) -> int:
    """Open the window, and give the exit status once it is closed."""
    arguments = _parser().parse_args(argv)
    reason = why_qt_cannot_start()
    if reason:
        print(f"arcontrol-gui: {reason}", file=sys.stderr)
        return 1

    from arcontrol import InputError
    from gui.application import run_window

    try:
        return run_window(arguments.file, arguments.port, arguments.trace)
    except InputError as error:
        print(f"arcontrol-gui: {error}", file=sys.stderr)
        return error.exit_status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="arcontrol-gui", description="The operator's window.")
    parser.add_argument(
        "file", nargs="?", type=Path, help="a data file to open; with --port, a new one to write"
    )
    parser.add_argument(
        "--port", help="connect at once: COM5, /dev/ttyACM0, socket://127.0.0.1:N or sim://PRESET"
    )
    parser.add_argument(
        "--trace", type=Path, metavar="FILE", help="record the bytes to and from the board"
    )
    return parser
