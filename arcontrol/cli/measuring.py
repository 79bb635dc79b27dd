"""The commands that pulse: run and measure."""

from argparse import Namespace
from collections import Counter
from collections.abc import Sequence

from arcontrol.cli.display import say, showing_progress
from arcontrol.cli.reference import given_flags
from arcontrol.engine.bench import Bench, connect
from arcontrol.plans.documents import load_profile
from arcontrol.plans.plan import Plan, load_plan, one_step
from arcontrol.storage.records import RunInfo
from drivers.errors import place
from drivers.profile import Profile
from protocols.core.protocol import Protocol, Row
from protocols.core.registry import find_protocol


def run_command(arguments: Namespace) -> None:
    profile = load_profile(arguments.profile)
    _start(load_plan(arguments.plan, profile), profile, arguments)


def measure_command(arguments: Namespace) -> None:
    profile, cls = load_profile(arguments.profile), find_protocol(arguments.protocol)
    with place(cls.name):
        protocol = cls.load(given_flags(arguments))
    _start(one_step(protocol, arguments.cells, profile), profile, arguments)


def _start(plan: Plan, profile: Profile, arguments: Namespace) -> None:
    with connect(arguments.port, arguments.output, profile=profile, overwrite=arguments.overwrite) as bench:
        say(f"{plan.name}: {arguments.port}{' (EMULATED)' * bench.emulated}, writing {arguments.output}")
        run_shown(bench, plan)


def run_shown(bench: Bench, plan: Plan) -> None:
    """Run a plan under a progress bar, and print a line as each step ends."""

    def report(info: RunInfo, protocol: Protocol, rows: Sequence[Row]) -> None:
        cells = {(row["word"], row["bit"]): row["status"] for row in rows}
        others = [f"{n} {status}" for status, n in Counter(cells.values()).items() if status != "done"]
        count = f"{len(cells)} cell{'s' * (len(cells) != 1)}" + (f" ({', '.join(others)})" if others else "")
        line = "; ".join(filter(None, [count, protocol.summarise(rows)]))
        print(f"{info.name}{' (emulated)' * bench.emulated}: {line}", flush=True)

    runner = bench._runner(plan)
    runner.on_step_end = report
    with showing_progress(runner):
        bench._execute(runner)
