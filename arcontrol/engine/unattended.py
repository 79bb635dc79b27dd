"""A whole run, from the check of its file to the notification at its end."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from arcontrol.engine.bench import Bench, PathLike
from arcontrol.engine.emulation import is_emulator
from arcontrol.engine.log import Log
from arcontrol.engine.moving import notifying
from arcontrol.engine.runner import Runner
from arcontrol.plans.documents import ProfileLike, load_profile
from arcontrol.plans.former import as_started
from arcontrol.plans.outline import difference, outline
from arcontrol.plans.plan import Plan, load_plan
from arcontrol.storage.datafile import DataFile
from arcontrol.storage.store import Mode, check_own_journal, exists
from drivers.base.errors import InputError
from drivers.profile import Profile

Watch = Callable[[Bench, Runner], AbstractContextManager[object]]


def run(
    plan: PathLike,
    port: str,
    output: PathLike,
    *,
    profile: ProfileLike = None,
    overwrite: bool = False,
    resume: bool = False,
    retry_interrupted: bool = False,
    after_reset: bool = False,
) -> DataFile:
    """Check a plan file, run it, and return the finished file.

    `resume` carries on in `output` from the first unfinished cell. A cell that was interrupted is
    pulsed again only with `retry_interrupted`. `after_reset` is as in `connect`.
    """
    settings = load_profile(profile)
    checked, path = load_plan(Path(plan), settings), Path(os.fspath(output))
    mode = mode_for(path, overwrite, resume, retry_interrupted)
    return run_plan(checked, port, path, settings, mode, retry_interrupted, after_reset=after_reset)


def mode_for(path: Path, overwrite: bool, resume: bool, retry: bool) -> Mode:
    if overwrite and resume:
        raise InputError(
            "--overwrite would throw away what --resume carries on from; give one of them"
        )
    if retry and not resume:
        raise InputError("--retry-interrupted goes with --resume")
    return "append" if resume and exists(path) else "overwrite" if overwrite else "new"


def to_resume(plan: Plan, profile: Profile, path: Path) -> tuple[Plan, Profile]:
    """The plan and the profile as the file was started with them. If they have changed, it is refused."""
    check_own_journal(path)
    file = DataFile(path)
    meta = file.meta
    if "outline" not in meta:
        if file.runs:
            raise InputError(f"{path} was not made by a plan, so there is nothing to resume")
        return plan, profile
    plan, profile, before = as_started(plan, profile, meta)
    if changes := difference(before, outline(plan, profile)):
        raise InputError(
            f"cannot resume {path}, because the plan or the bench profile has changed: {changes}"
        )
    return plan, profile


def run_plan(
    plan: Plan,
    port: str,
    path: Path,
    profile: Profile,
    mode: Mode,
    retry: bool = False,
    watch: Watch = lambda *_: nullcontext(),
    after_reset: bool = False,
) -> DataFile:
    if mode == "append":
        plan, profile = to_resume(plan, profile, path)
    with (
        notifying(plan.notify, path, Log(path)),
        Bench(port, path, profile, mode, after_reset) as bench,
    ):
        runner = bench._runner(plan)
        with watch(bench, runner):
            if mode == "append":
                runner.resume(retry)
                if is_emulator(port):
                    bench._log.warn(
                        "sim:// starts with new devices, so more results would mix two chips"
                    )
            bench._execute(runner)
            if mode == "append" and not runner.ids:
                bench._log.warn(f"nothing was left to do in {path}")
    return bench.file
