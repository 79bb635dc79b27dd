"""The vendor's libarc1, unmodified, against our emulator; and our driver's lines against its lines."""

import os

import pytest
import serial
from support import QUICK, needs_posix

from drivers.arc_one import ArcOne
from drivers.board import Cell, Ramp, Train
from drivers.link import SerialLink
from drivers.profile import Profile

if not os.environ.get("CI"):  # there, a missing library is a failure
    pytest.importorskip("libarc1", reason="pip install --no-deps libarc1==0.1.0")

import libarc1
from libarc1.modules.endurance import Endurance
from libarc1.modules.formfinder import FormFinder

pytestmark = needs_posix
CELL = Cell(1, 2)  # it works at seed 1; on an open cell, the library fails at the first infinite reading


def data(stream):
    return [item for item in stream if not isinstance(item, str)]


def module(cls, **changes):
    return lambda arc: data(arc.run_module(cls, [CELL], cls.default_config | changes))


def test_the_library_runs_on_resistors(serve):
    arc = libarc1.ArC1(serve("--preset", "resistors", "--pty"), parity="N")
    assert arc.read_one(3, 7) == 3070
    assert arc.pulseread_one(32, 1, 1.0, 1e-4) == 32010
    assert data(arc.read_all(2, 2)) == [(1, 1, 1010), (1, 2, 1020), (2, 1, 2010), (2, 2, 2020)]
    assert data(arc.read_masked([(5, 6), (1, 2)])) == [(5, 6, 5060), (1, 2, 1020)]
    ramp = module(FormFinder, Vmin=1.0, Vstep=0.5, Vmax=2.0, PWmax=2e-4, Rthr=0.0)(arc)
    pulses = [(0, 0)] + [(volts, width) for volts in (1, 1.5, 2) for width in (1e-4, 2e-4)]
    assert [tuple(row[:5]) for row in ramp] == [pytest.approx((1, 2, 1020, *pulse)) for pulse in pulses]
    arc.close()


def test_the_library_forms_and_cycles_a_cell(serve):
    arc = libarc1.ArC1(serve("--preset", "tiox-pristine", "--seed", "1", "--pty", "--fast"), parity="N")
    ramp = module(FormFinder, Vmin=3.0, Vmax=8.0, PWmax=1e-4, pSR=3)(arc)
    assert ramp[-2][2] > 1e6 > ramp[-1][2]
    assert 6 <= ramp[-1][3] <= 8
    cycles = module(Endurance, Vpos=4.5, Vneg=-4.5, PWnumpos=5, PWnumneg=5, cycles=3)(arc)
    assert [row[3] for row in cycles] == ([4.5] * 5 + [-4.5] * 5) * 3
    assert all(cycles[n + 9][2] > 1.5 * cycles[n + 4][2] for n in (0, 10, 20))
    arc.select(*CELL)
    arc.pulse_active(4.5, 1e-3)
    assert arc.read_one(*CELL) < cycles[-1][2] / 1.5
    arc.close()


def at_minus_200_mv(board):
    with board.reading_at(-0.2):
        board.read(CELL)


SAME = {
    "read": (lambda arc: arc.read_one(*CELL), lambda board: board.read(CELL)),
    "pulse": (lambda arc: arc.pulseread_one(*CELL, -1.5, 1e-4), lambda board: board.pulse(CELL, -1.5, 1e-4)),
    "write": (lambda arc: (arc.select(*CELL), arc.pulse_active(1.0, 1e-4)), lambda board: board.write(CELL, 1, 1e-4)),
    "read all": (lambda arc: data(arc.read_all()), lambda board: board.read_all()),
    "read some": (lambda arc: data(arc.read_masked([CELL, (4, 5)])), lambda board: board.read_many([CELL, Cell(4, 5)])),
    "ramp": (
        module(FormFinder, pSR=2, Rthr=100.0),
        lambda board: board.ramp(CELL, Ramp(0.25, 3, 1e-4, last_width=1e-3, gap=0.01, stop_below=100, series=1e4)),
    ),
    "endurance": (
        module(Endurance, Pinter=0.0, PWnumneg=2),
        lambda board: board.cycle(CELL, Train(1, 1e-4), Train(-1, 1e-4, 2), 10),
    ),
    "read voltage": (lambda arc: (arc.update_Vread(-0.2), arc.read_one(*CELL)), at_minus_200_mv),
}


def test_our_driver_sends_the_same_lines(serve, monkeypatch):
    port, sent, write = serve("--preset", "resistors", "--pty", "--fast"), [], serial.Serial.write
    monkeypatch.setattr(serial.Serial, "write", lambda self, b: sent.append(serial.to_bytes(b)) or write(self, b))

    def lines():
        """Job codes, whose leading zeros matter, as text; and the rest as numbers."""
        words = b"".join(sent).decode().split()
        sent.clear()
        return [word if word[0] == "0" and word[1:].isdigit() else float(word) for word in words]

    arc = libarc1.ArC1(port, parity="N")
    theirs = {"connect": lines()} | {name: (act(arc), lines())[1] for name, (act, _) in SAME.items()}
    arc.close()
    board = ArcOne(SerialLink(port), Profile.load(QUICK | {"read_cycles": 30}))
    board.connect()
    ours = {"connect": lines()} | {name: (act(board), lines())[1] for name, (_, act) in SAME.items()}
    board.close()
    assert ours == theirs
    assert all(ours.values())
