"""The commands that pulse: run and measure."""

import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from arcontrol.cli.display import say, showing_progress
from arcontrol.cli.reference import given_flags, named_protocol
from arcontrol.engine.bench import Bench
from arcontrol.engine.dry_run import dry_run
from arcontrol.engine.moving import Question
from arcontrol.engine.runner import Runner
from arcontrol.engine.unattended import mode_for, run_plan, to_resume
from arcontrol.plans.documents import load_profile
from arcontrol.plans.plan import Plan, load_plan, one_step
from arcontrol.storage.records import StorageError
from arcontrol.storage.store import check_output
from drivers.base.errors import ArcontrolError, InputError, place
from drivers.profile import Profile


def run_command(arguments: Namespace) -> None:
    profile = load_profile(arguments.profile)
    _start(load_plan(arguments.plan, profile), profile, arguments)


def measure_command(arguments: Namespace) -> None:
    profile, cls = load_profile(arguments.profile), named_protocol(arguments.protocol)
    with place(cls.name):
        protocol = cls.load(given_flags(arguments))
    _start(one_step(protocol, arguments.cells, profile), profile, arguments)


def _start(plan: Plan, profile: Profile, arguments: Namespace) -> None:
    output, retry = arguments.output, arguments.retry_interrupted
    if not arguments.dry_run and (
        missing := [f for f, v in (("--port", arguments.port), ("-o", output)) if not v]
    ):
        raise InputError(f"the following arguments are required: {', '.join(missing)}")
    mode = mode_for(output, arguments.overwrite, arguments.resume, retry) if output else "new"
    if arguments.dry_run:
        if mode == "append":
            plan, profile = to_resume(plan, profile, output)
        print(*dry_run(plan, profile, output), sep="\n")
        try:
            check_output(output, mode) if output else None
        except InputError as error:
            print(f"Warning: {error}")
    else:
        run_plan(
            plan,
            arguments.port,
            output,
            profile,
            mode,
            retry,
            at_the_terminal,
            arguments.after_reset,
        )


@contextmanager
def at_the_terminal(bench: Bench, runner: Runner) -> Iterator[None]:
    say(
        f"{runner.plan.name}: {bench._connection.port}{' (EMULATED)' * bench.emulated}, writing {bench.file.path}"
    )
    runner.on_result = _print
    runner.ask = lambda question: threading.Thread(
        target=_ask, args=(question,), daemon=True
    ).start()
    bench._log.on_warning = say
    try:
        with showing_progress(runner):
            yield
    except BaseException as error:
        if getattr(error, "exit_status", 3) == 3 or isinstance(error, StorageError):
            say("Everything measured so far is kept. The same command with --resume carries on.")
        raise


def _print(line: str) -> None:
    with suppress(OSError):  # a closed terminal or pipe must not end the night's run
        print(line, flush=True)


def _ask(question: Question) -> None:
    """On a thread of its own, so that Ctrl-C is heard meanwhile."""
    while question.answer is None:
        say(f"{question.text} Press Enter to go on, or type skip.")
        line = sys.stdin.readline()
        closed = ArcontrolError("there is no operator to ask; give the plan a prober or a hook")
        question.answer = (
            {"": True, "s": False, "skip": False}.get(line.strip().lower()) if line else closed
        )
