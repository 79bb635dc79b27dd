"""The init command, and the plan for an unknown chip that it shares with the demo."""

from argparse import Namespace
from importlib.resources import files
from pathlib import Path

import tomlkit

from arcontrol.cli.display import say
from arcontrol.cli.files import writing
from drivers.base.errors import InputError
from protocols.neural.synthetic import save_recording

_RECORDING = "recording.npz"


def init_command(arguments: Namespace) -> None:
    folder: Path = arguments.folder
    plan = folder / "plan.toml"
    bench = folder / "bench.toml"
    made_up = [] if arguments.recording else [folder / _RECORDING]
    if taken := [path for path in (plan, bench, *made_up) if path.exists()]:
        raise InputError(f"{taken[0]} already exists; name another folder")
    if arguments.recording and not arguments.recording.exists():
        raise InputError(f"{arguments.recording}: there is no such file")
    if made_up:
        write_plan(plan, _RECORDING)
        write_recording(made_up[0])
    else:
        write_plan(plan, arguments.recording.absolute().as_posix(), made_up=False)
    with writing(bench, overwrite=False) as out:
        out.write(_template(bench.name))
    say(f"Wrote {', '.join(map(str, [plan, bench, *made_up]))}.")
    say(
        f'Rehearse with: arcontrol run {plan} --profile {bench} --port "sim://unknown?seed=1" -o rehearsal.h5'
    )


def write_plan(path: Path, recording: str, made_up: bool = True, cells: str | None = None) -> None:
    document = tomlkit.parse(_template("plan.toml"))
    detect = document["step"][-1]
    if not made_up:
        detect["recording"].trivia.comment = ""
    detect["recording"] = recording
    if cells:
        document["cells"] = cells
    with writing(path, overwrite=False) as out:
        out.write(tomlkit.dumps(document))


def write_recording(path: Path) -> None:
    try:
        save_recording(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _template(name: str) -> str:
    return files("arcontrol").joinpath(f"templates/{name}").read_text(encoding="utf-8")
