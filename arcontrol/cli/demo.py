"""The main job on the emulator, with a recording made on the spot."""

from argparse import Namespace
from importlib.resources import files
from itertools import count

import numpy as np

from arcontrol.cli.display import say
from arcontrol.cli.files import write_report
from arcontrol.cli.measuring import at_the_terminal
from arcontrol.engine.progress import duration
from arcontrol.engine.unattended import run_plan
from arcontrol.plans.plan import load_plan
from drivers.errors import InputError
from drivers.profile import Profile
from protocols.neural.synthetic import make_recording

_PORT = "sim://tiox-pristine?seed=1"


def demo_command(arguments: Namespace) -> None:
    folder = arguments.output
    stems = ("demo" + f"-{n}" * (n > 1) for n in count(1))
    stem = next(stem for stem in stems if not any(folder.glob(f"{stem}.*")))
    plan, output = folder / f"{stem}.toml", folder / f"{stem}.h5"
    signal, truth = make_recording(5.0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        np.save(folder / f"{stem}-recording.npy", signal)
        np.savetxt(folder / f"{stem}-spikes.csv", truth.times, "%.6f", header="time", comments="")
        template = files("arcontrol").joinpath("templates/demo.toml").read_text(encoding="utf-8")
        plan.write_text(template.replace("STEM", stem), encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from None
    say(f"Running {plan} on an EMULATED 32 × 32 TiOx crossbar, with a made-up recording of {len(truth.times)} spikes.")
    file = run_plan(load_plan(plan, Profile()), _PORT, output, Profile(), "new", watch=at_the_terminal)
    write_report(file, page := output.with_suffix(".html"))
    board_time = duration(file.readings(file.count - 1)["time"][0])
    print(f"\n{file.count:,} readings, which would take a board {board_time}, are in {output}")
    print(f"Open {page} in a browser, or run: arcontrol-gui {output}")
