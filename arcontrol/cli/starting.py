"""The init command."""

from argparse import Namespace
from importlib.resources import files

from arcontrol.cli.display import say
from arcontrol.cli.files import writing
from drivers.errors import InputError

_TEMPLATES = ("plan.toml", "bench.toml")


def init_command(arguments: Namespace) -> None:
    plan, bench = paths = [arguments.folder / name for name in _TEMPLATES]
    if taken := [path for path in paths if path.exists()]:
        raise InputError(f"{taken[0]} already exists; name another folder")
    for path in paths:
        with writing(path, overwrite=False) as out:
            out.write(files("arcontrol").joinpath(f"templates/{path.name}").read_text(encoding="utf-8"))
    say(f"Edit them, then try: arcontrol run {plan} --profile {bench} --port sim -o rehearsal.h5")
