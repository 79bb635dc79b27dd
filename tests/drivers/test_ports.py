import os
from types import SimpleNamespace

import pytest
from support import QUICK, emulated_board, needs_posix

import arcontrol
from drivers.board import Cell
from drivers.link import SerialLink
from drivers.ports import find_ports


def test_mbed_ports_come_first(monkeypatch):
    def port(device, vid, pid):
        return SimpleNamespace(device=device, description="", serial_number="1", vid=vid, pid=pid)

    found = [port("COM1", None, None), port("COM7", 0x0D28, 0x0204)]
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: found)
    assert [(p.device, p.mbed) for p in find_ports("0d28:0204")] == [("COM7", True), ("COM1", False)]


@pytest.mark.parametrize("how", [pytest.param(["--pty"], marks=needs_posix), ["--tcp", "0"]])
def test_a_served_emulator_keeps_its_state_and_is_marked(serve, connect, how):
    port = serve("--preset", "tiox", "--fast", *how)
    with connect(port, profile=QUICK) as bench:
        high = bench.measure("pulse", "w1b1", amplitude=-2.8, count=20).results["resistance"]
        low = bench.measure("pulse", "w1b1", amplitude=2.8, count=20).results["resistance"]
    with connect(port, profile=QUICK) as bench:
        assert bench.measure("read", "w1b1").results["resistance"] == pytest.approx(low, rel=0.03)
    assert high > 3 * low
    assert bench.file.emulated


@needs_posix
@pytest.mark.parametrize("fast", [[], ["--fast"]])
def test_the_dialogues_work_on_a_real_clock(serve, connect, fast):
    bench = connect(serve("--preset", "tiox-volatile", "--pty", *fast), profile=QUICK)
    run = bench.measure("volatility", "w1b1", v_start=2.8, v_max=-2.8, batch_size=200, time_limit=0.3, retention=0)
    assert run.status == "done"
    assert (run.readings["time"][1:] >= run.readings["time"][:-1]).all()
    assert run.results["v_threshold"] < 0
    for _ in range(5):
        assert len(bench._board.play(Cell(1, 1), [(-0.123456789, 8.2e-5)] * 23)) == 4


@needs_posix
def test_a_port_is_held_exclusively(serve, connect):
    port = serve("--pty", "--fast")
    connect(port, profile=QUICK)
    with pytest.raises(arcontrol.LinkError, match="busy"):
        connect(port)


@needs_posix
def test_a_port_remembers_that_its_user_died():
    master, slave = os.openpty()
    for clean, found in (False, False), (True, True), (True, False):
        link = SerialLink(os.ttyname(slave))
        assert link.unclean == found
        link.close(clean)
    os.close(master)
    os.close(slave)


@pytest.mark.parametrize(
    "stale", [b"40\n1\n2\n2\n1\n5\n0\n0\n", b"40\n1\n2\n2\n1\n48\n", b"33\n0\n0\n1000\n100\n1\n2\n2\n", b"3\n2\n2\n"]
)
def test_a_board_left_inside_a_job_never_takes_the_handshake_for_volts(stale):
    board, emulator = emulated_board("sim://resistors")
    board._wire.link.write(stale)
    board._wire.link.unclean = True
    board.connect()
    assert board.read(Cell(3, 7)) == 3070
    assert emulator.chip.received == []
