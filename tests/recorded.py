"""The bytes that each protocol sends to a seeded emulator, and the names of its stored notes.

After a change that is meant to alter them, `python tests/pin.py` records them again.
A note's name may be added, but an old file's analysis needs every one that was ever released.
"""

import hashlib
import json
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import h5py
from support import chip_of

import arcontrol
from arcontrol import Approach, Loop, Pulse, Ramp, Search, Train
from examples import CASES, TIOX, example
from sim_board.link import SimulatedLink

RECORDED = Path(__file__).parent / "data" / "recorded.json"


class EveryJob(arcontrol.Protocol):
    """A lab's protocol that calls each method of the board."""

    name = "every-job"

    def measure(self, board, cell):
        ramp = Ramp(1.0, 2.0, 1e-5, step=0.5, last_width=4e-5, count=2, gap=1e-3, series=1e4)
        board.read_many([cell, arcontrol.Cell(2, 3)])
        with board.reading_at(-0.2), board.averaging(10):
            board.pulse(cell, -1.5, 90e-9)
            board.write(cell, 1.0, 1e-4)
        board.write(cell, 1.0, 1e-4)
        board.write(cell, -1.0, 1e-4)
        board.ramp(cell, ramp)
        board.cycle(cell, Train(2.0, 1e-4, 2, 1e-4), Train(-2.0, 2e-4, 3, 10e-6), 3)
        board.cycle(cell, Train(1.0, 0.2), Train(-1.0, 0.2), 1)
        board.relax(cell, Pulse(-1.0, 1e-4), 600, 100, lambda times, _: times[-1] < 1)
        board.play(cell, [Pulse(1.0, 1e-4), Pulse(0.0, 1e-3), Pulse(-1.0, 1e-6)])
        board.sweep(cell, Loop(2.0, 2.0, 0.1, 0.2, 2e-3, cutoff_positive=1e-3, halt=True))
        board.sweep(cell, Loop(1.0, 1.0, 0.1, 0.2, 2e-3, 1e-3, pulsed=True, span="negative"))
        board.bias(cell, 0.7, 0.05, 5)
        board.search(cell, Search(0.5, 2.5, 1e-4))
        board.search(cell, Search(0.5, 2.5, 1e-4, polarity=-1, fast=True))
        board.approach(cell, Approach(ramp, 9e3))
        board.read_line(cell.bit, [1, 3])
        board.write_line(cell.bit, [1, 3], 1.0, 1e-4)
        board.select(cell)
        board.wait(0.25)
        board.read(cell)


def measure(protocol, port, cells, parameters, path):
    """Gives the run, the pulses that the cells received, and what is pinned of it."""
    sent = hashlib.sha256()
    write = SimulatedLink.write

    def listening(link, data):
        sent.update(data)
        write(link, data)

    with patch.object(SimulatedLink, "write", listening), arcontrol.connect(port, path) as bench:
        chip = chip_of(bench)
        run = bench.measure(protocol, cells, **parameters)
    return (
        run,
        chip.received,
        {"bytes": sent.hexdigest()[:16], "readings": bench.file.count, "notes": note_names(path)},
    )


def note_names(path):
    """From the finished file. A series of names, such as starts_0 and starts_1, is given as one."""
    with h5py.File(path) as file:
        notes = [name.decode() for name in file["task_notes/index"].get("name", ())]
    return sorted({re.sub(r"_\d+$", "_N", name) for name in notes})


def recorded():
    return json.loads(RECORDED.read_text(encoding="utf-8"))


def record_again():
    pinned = {}
    for case in [*CASES, "every-job"]:
        with TemporaryDirectory() as name:
            folder = Path(name)
            if case == "every-job":
                pinned[case] = measure(EveryJob, TIOX, "w1b1", {}, folder / "x.h5")[2]
            else:
                pinned[case] = measure(case.split(",")[0], *example(case, folder), folder / "x.h5")[
                    2
                ]
    lines = [f" {json.dumps(case)}: {json.dumps(facts)}" for case, facts in pinned.items()]
    RECORDED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
