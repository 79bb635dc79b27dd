"""Makes every picture of the manual again: python docs/make_pictures.py

It needs the extra `test`, and Chromium for the pictures of the pages. All are of seeded emulators.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from PIL import Image

import arcontrol
from arcontrol.report.drawing import save_figure
from protocols.core.figure import TIME, VOLTAGE, Panel, Series
from sim_board.chip import Received

ROOT = Path(__file__).resolve().parent.parent
PICTURES = ROOT / "docs" / "pictures"
sys.path.append(str(ROOT / "tests"))

from support import chip_of  # noqa: E402
from tutorials import follow  # noqa: E402

from examples import EXAMPLES, example  # noqa: E402

_MOST_PULSES = 400  # more run together
# Where a search comes first, or long rests would hide the pulses' timing.
_ONLY_THE_LAST = {"detect": 120, "encode": 60, "sort": 30, "iv": 200, "fit": 200}
_ONLY_THE_LAST |= {"stdp": 4, "ppf": 2, "rate": 10, "sliding-threshold": 5, "reservoir": 20}
_COLOURS = 128  # which make a file a third of the size, and look the same
_PAGES = {"report": "A.html", "comparison": "compare.html"}
_FONT_DPI = "75"  # with no screen, Qt would take larger type than a desktop has
_PAGE_SIZE = "1120,640"


def of_protocols(folder: Path) -> None:
    """What one cell got, and then the protocol's own figure."""
    for name in EXAMPLES:
        own = folder / name
        own.mkdir()
        port, cells, parameters = example(name, own)
        with arcontrol.connect(port, own / "run.h5") as bench:
            chip = chip_of(bench)
            run = bench.measure(name, cells, **parameters)
        figure = list(run.declared().figure(run.outcome()))
        if chip.received:
            figure.insert(0, _pulses(chip.received, _ONLY_THE_LAST.get(name)))
        with (PICTURES / f"{name}.png").open("wb") as out:
            save_figure(figure, out, "png", f"{name} (emulated)")


def _pulses(received: list[Received], last: int | None) -> Panel:
    cell = received[0].word, received[0].bit
    own = [pulse for pulse in received if (pulse.word, pulse.bit) == cell]
    shown = own[:_MOST_PULSES]
    title = "Its pulses" if shown == own else f"Its first {len(shown)} pulses"
    if last:
        shown = own[-last:]
        title = f"Its last {len(shown)} pulses"
    starts = np.array([pulse.time for pulse in shown]) - shown[0].time
    ends = starts + [pulse.width for pulse in shown]
    volts = np.array([pulse.amplitude for pulse in shown])
    x = np.column_stack([starts, starts, ends, ends]).ravel()
    y = np.column_stack([0 * volts, volts, volts, 0 * volts]).ravel()
    return Panel(TIME, VOLTAGE, [Series(x, y)], title)


def of_the_tutorials(folder: Path) -> None:
    """By following them."""
    for name in "wafer", "notebook":
        follow(ROOT / "docs" / "tutorials" / f"{name}.md", folder)
    for drawn in folder.glob("*.png"):
        shutil.copy(drawn, PICTURES / f"notebook-{drawn.name}")
    for name, page in _PAGES.items():
        options = ["--headless", "--no-sandbox", "--hide-scrollbars", f"--window-size={_PAGE_SIZE}"]
        options += ["--disable-background-networking", f"--screenshot={PICTURES / name}.png"]
        subprocess.run(["chromium", *options, (folder / page).as_uri()], check=True)
    walk = [sys.executable, "-m", "pytest", "-q", "tests/window/test_tutorial.py"]
    settings = {"PICTURES": str(PICTURES), "QT_FONT_DPI": _FONT_DPI}
    subprocess.run(walk, cwd=ROOT, env=os.environ | settings, check=True)


def main() -> None:
    """Each is then made smaller."""
    for make in of_protocols, of_the_tutorials:
        with TemporaryDirectory() as folder:
            make(Path(folder))
    for path in PICTURES.glob("*.png"):
        with Image.open(path) as picture:
            smaller = picture.convert("RGB").quantize(_COLOURS, Image.Quantize.FASTOCTREE)
        smaller.save(path, optimize=True)


if __name__ == "__main__":
    main()
