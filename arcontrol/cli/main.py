"""The commands and their flags. A command's own module is imported only when it runs."""

import argparse
import io
import os
import re
import signal
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import NoReturn

import arcontrol
from drivers.base.errors import ArcontrolError, InputError

_PORT = "COM5, /dev/ttyACM0, socket://127.0.0.1:N, or sim://PRESET?seed=N for the emulator"
_CELLS = "all, w3b7, w1-8b1-8, several of those joined by commas, or a cell-list file"
_AFTER_RESET = "the board's reset button has been pressed, as a message asked"
_STATUS = (
    "Exit status: 0 done, 2 bad input (nothing pulsed), 3 board or link failed, 4 a step was destroying cells, "
    "130 interrupted, 1 other."
)


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def build_parser(protocol: str | None = None) -> Parser:
    parser = Parser(
        prog="arcontrol", description="Drive an ArC ONE board, or its emulator.", epilog=_STATUS
    )
    parser.add_argument("--version", action="version", version=f"arcontrol {arcontrol.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", parser_class=Parser)

    def command(name: str, module: str, summary: str) -> Parser:
        sub = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            allow_abbrev=False,
        )
        sub.set_defaults(command=(module, name))
        sub.add_argument(
            "--trace", type=Path, metavar="FILE", help="record the bytes to and from the board"
        )
        return sub

    def output(sub: Parser, what: str, metavar: str = "FILE", required: bool = True) -> None:
        sub.add_argument("-o", "--output", type=Path, metavar=metavar, required=required, help=what)
        sub.add_argument("--overwrite", action="store_true", help="replace that file if it exists")

    def bench(sub: Parser) -> None:
        sub.add_argument("--port", help=_PORT)
        sub.add_argument("--profile", type=Path, metavar="FILE", help="a bench profile")
        output(sub, "the data file to write (.h5)", required=False)
        sub.add_argument(
            "--dry-run", action="store_true", help="check it and print its cost, with no board"
        )
        sub.add_argument(
            "--resume", action="store_true", help="carry on in FILE from the first unfinished cell"
        )
        sub.add_argument(
            "--retry-interrupted",
            action="store_true",
            help="with --resume: pulse those cells again",
        )
        sub.add_argument("--after-reset", action="store_true", help=_AFTER_RESET)

    def data_file(sub: Parser, step: bool = True, own: bool = False) -> None:
        sub.add_argument("file", type=Path, metavar="FILE", help="a data file (.h5)")
        if step:
            sub.add_argument("--step", metavar="NAME", help="only this step")
        if own:
            sub.add_argument(
                "--protocols",
                type=Path,
                action="append",
                default=[],
                metavar="PY",
                help="a lab's own",
            )

    sub = command(
        "demo", "demo", "find out what an emulated chip is, from forming to spike detection"
    )
    sub.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("arcontrol-demo"),
        metavar="DIR",
        help="its folder",
    )

    sub = command("init", "starting", "write a plan for an unknown chip, and a bench profile")
    sub.add_argument(
        "folder", nargs="?", type=Path, default=Path(), metavar="DIR", help="by default this folder"
    )
    sub.add_argument(
        "--recording",
        type=Path,
        metavar="FILE",
        help="for the plan to play; by default one is made up",
    )

    sub = command("run", "measuring", "run a plan")
    sub.add_argument("plan", type=Path, metavar="PLAN", help="a plan (.toml)")
    bench(sub)

    sub = command("measure", "measuring", "run one protocol")
    sub.add_argument(
        "protocol",
        metavar="PROTOCOL",
        help="one of `arcontrol protocols`, or a .py file; --help lists its flags",
    )
    sub.add_argument("--cells", required=True, help=_CELLS)
    bench(sub)
    if protocol:
        import_module("arcontrol.cli.reference").add_flags(sub, protocol)

    sub = command("results", "files", "print a file's results")
    data_file(sub)
    sub.add_argument("--format", choices=["table", "csv", "json"], default="table")

    sub = command("report", "files", "write one self-contained HTML page")
    data_file(sub, step=False, own=True)
    sub.add_argument(
        "-o", "--output", type=Path, metavar="PAGE", help="by default FILE with .html for .h5"
    )

    sub = command(
        "analyse",
        "files",
        "redo an analysis from the stored readings, with settings such as --min-window 2",
    )
    data_file(sub, own=True)
    sub.add_argument("--format", choices=["table", "csv", "json"], default="table")
    output(
        sub,
        "keep the new results in this copy of FILE, and do not print them",
        "OUT",
        required=False,
    )

    sub = command(
        "export", "exporting", "write a file's readings, spikes or fitted model in another format"
    )
    data_file(sub)
    sub.add_argument("--die", metavar="NAME", help="only this die")
    sub.add_argument(
        "--format", choices=["csv", "arc1", "spikes", "preset", "verilog-a"], default="csv"
    )
    output(sub, "the file to write", "OUT")

    sub = command(
        "import", "files", "read a log of ArC ONE Control, or another instrument's two columns"
    )
    sub.add_argument("file", type=Path, metavar="VENDOR.csv")
    sub.add_argument(
        "--kind", choices=["iv", "retention"], help="of two columns, if the header does not tell"
    )
    output(sub, "the data file to write (.h5)")

    data_file(
        command("recover", "files", "make the HDF5 file from the journal of a run that was killed"),
        step=False,
    )

    sub = command("sim", "emulator", "serve the emulator, and print its port")
    sub.add_argument(
        "--preset", default="", metavar="P", help="one of `arcontrol presets`, or a .toml file"
    )
    sub.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the same seed gives the same chip"
    )
    where = sub.add_mutually_exclusive_group()
    where.add_argument("--pty", action="store_true", help="on a pseudo-terminal")
    where.add_argument(
        "--tcp",
        type=int,
        default=0,
        metavar="N",
        help="on this loopback port (default 0: a free one)",
    )
    sub.add_argument("--fast", action="store_true", help="do not wait out board time")
    sub.add_argument(
        "--truth", type=Path, metavar="FILE", help="first write each cell's kind to this CSV file"
    )
    sub.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a value of the preset",
    )

    sub = command(
        "presets", "emulator", "list the emulator's presets, or print one to copy and edit"
    )
    sub.add_argument("name", nargs="?", metavar="NAME")
    sub.add_argument(
        "--seed",
        type=int,
        metavar="N",
        help="print the technology that this seed of `unknown` draws",
    )

    sub = command("protocols", "reference", "list the protocols, or describe one")
    sub.add_argument("name", nargs="?", metavar="NAME")
    sub.add_argument("--markdown", action="store_true", help="print the whole reference")

    sub = command("doctor", "board", "check a board; with no --resistor, it sends no pulse")
    sub.add_argument("--port", help=f"{_PORT}; with none, the ports are only listed")
    sub.add_argument("--profile", type=Path, metavar="FILE", help="a bench profile to start from")
    sub.add_argument(
        "--cell", metavar="CELL", help="the cell to read (default w1b1), and where the resistor is"
    )
    sub.add_argument(
        "--resistor",
        metavar="OHMS",
        help="the known resistor in that cell, on which each job is tried",
    )
    sub.add_argument("--after-reset", action="store_true", help=_AFTER_RESET)
    output(sub, "write what was measured into this bench profile", "PROFILE", required=False)

    command("ports", "board", "list the serial ports, the mbed ones first")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = _join_negative_values(sys.argv[1:] if argv is None else argv)
    if argv is None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        for stream in sys.stdout, sys.stderr:
            _keep_symbols(stream)
    try:
        parser = build_parser(_protocol_named(words))
        words, settings = _split_settings(words) if words[:1] == ["analyse"] else (words, {})
        arguments = parser.parse_args(words, argparse.Namespace(settings=settings))
        if "command" not in arguments:
            parser.print_help(sys.stderr)
            return 2
        module, name = arguments.command
        with (
            import_module("drivers.arc_one.trace").tracing(arguments.trace)
            if arguments.trace
            else nullcontext()
        ):
            status = getattr(import_module(f"arcontrol.cli.{module}"), f"{name}_command")(arguments)
        sys.stdout.flush()
        return int(status or 0)
    except ArcontrolError as error:
        print(f"arcontrol: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        print("arcontrol: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _keep_symbols(stream: object) -> None:
    """Windows writes a pipe or a file in its code page, which may have no Ω. A terminal's encoding is its own."""
    if not isinstance(stream, io.TextIOWrapper):
        return
    if stream.isatty():
        stream.reconfigure(errors="replace")
    else:
        stream.reconfigure(encoding="utf-8", errors="replace")


def _join_negative_values(words: Sequence[str]) -> list[str]:
    """argparse would take the -2V of `--amplitude -2V` for a flag."""
    joined: list[str] = []
    for word in words:
        if re.match(r"-[\d.,]", word) and joined and re.fullmatch(r"--[\w-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _protocol_named(words: Sequence[str]) -> str | None:
    if words[:1] != ["measure"]:
        return None
    pairs = zip(words[1:], words, strict=False)
    takes_value = r"(?!--overwrite|--breaker|--after-reset|--dry-run|--resume|--retry-interrupted|--help)-[^=]+"
    return next(
        (
            word
            for word, before in pairs
            if word[:1] != "-" and not re.fullmatch(takes_value, before)
        ),
        None,
    )


def _split_settings(words: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Which settings `analyse` takes depends on its file, so every flag that is not its own is one."""
    own, settings, rest = [], {}, iter(words)
    for word in rest:
        flag, joined, value = word.partition("=")
        if flag[:2] != "--" or flag[2:] in (
            "step",
            "protocols",
            "format",
            "output",
            "overwrite",
            "trace",
            "help",
        ):
            own.append(word)
        else:
            settings[flag[2:].replace("-", "_")] = value if joined else next(rest, "")
    return own, settings
