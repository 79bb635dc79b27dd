from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import emulated_board

from arcontrol import Cell, InputError, Pulse
from drivers.arc_one.firmware import Firmware
from drivers.arc_one.waveform import points_of

STEPS = st.lists(
    st.tuples(st.sampled_from([0.0, -2.0, 0.5, 3.0]), st.floats(4e-6, 0.04)),
    min_size=1,
    max_size=23,
)


@given(STEPS)
def test_times_rise_by_an_edge_or_more(steps):
    points = points_of(steps, Firmware())
    assert (points[0], points[-1][1]) == ((0, 0), 0)
    assert min(end - start for (start, _), (end, _) in pairwise(points)) >= 2e-6 * (1 - 1e-6)


@pytest.mark.parametrize("mode", ["hold", "interpolate"])
@pytest.mark.parametrize(("edge", "width"), [(None, 1e-4), (None, 1e-6), ("20 us", 1e-4)])
def test_a_step_keeps_its_area_whether_the_board_holds_or_interpolates(mode, edge, width):
    board, emulator = emulated_board(
        f"sim://resistors?board.waveform={mode}", firmware={"waveform_edge": edge}
    )
    board.play(Cell(1, 1), [Pulse(2, width), Pulse(0, 1e-3), Pulse(-1, 3 * width)])
    areas = np.array([pulse.amplitude * pulse.width for pulse in emulator.chip.received])
    assert (areas[areas > 0].sum(), areas[areas < 0].sum()) == pytest.approx(
        (2 * width, -3 * width), rel=1e-5
    )
    assert emulator.board.bad_times == 0


def test_a_step_shorter_than_the_edges_of_the_bench_is_refused_before_any_pulse(connect):
    bench = connect("sim://wox", profile={"firmware": {"waveform_edge": "20 us"}})
    with pytest.raises(InputError, match="waveform_edge"):
        bench.measure("ppf", "w1b1", width="30 us")
    assert bench.file.count == 0


def test_edges_that_the_board_could_not_tell_apart_are_refused():
    with pytest.raises(InputError, match="too long"):
        points_of([(1, 1e-7), (0, 9), (1, 1e-7)], Firmware())
