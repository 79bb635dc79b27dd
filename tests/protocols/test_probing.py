"""The rules that decide what voltage a cell gets, each by itself, on a cell with no noise."""

import math

import numpy as np
import pytest

from protocols.core import Cell, Profile
from protocols.probing.finding import DOWN, UP, Finding
from protocols.probing.neighbours import Neighbours
from protocols.probing.onsets import Found, Switching
from protocols.probing.probe import Probe, Trains
from protocols.probing.search import HIGHEST, Search


class IdealCell:
    """A board with one cell of 10 to 100 kΩ. A positive pulse past its threshold lowers it."""

    profile = Profile()

    def __init__(self, v_set, v_reset):
        self.v_set = v_set
        self.v_reset = v_reset
        self.ohms = 100e3
        self.time = 0.0
        self.pulses = []

    def now(self):
        return self.time

    def wait(self, seconds):
        self.time += seconds

    def read_many(self, cells):
        return np.full(len(cells), self.ohms)

    def ramp(self, cell, ramp):
        readings = [self.ohms]
        for volts, _ in ramp.pulses():
            self.pulses.append(volts)
            if volts > self.v_set:
                self.ohms = max(self.ohms / 1.2, 10e3)
            elif volts < self.v_reset:
                self.ohms = min(self.ohms * 1.2, 100e3)
            readings.append(self.ohms)
        return np.array(readings)


def search(board, neighbours):
    probe = Probe(board, Cell(1, 1), Trains(100e-6))
    return Search(probe, neighbours.ladder(HIGHEST)).run()


def switching_at(volts):
    """Three neighbours that all switched at this magnitude."""
    neighbours = Neighbours()
    for _ in range(3):
        neighbours.add(Finding("non-volatile", onsets={1: volts, -1: volts}))
    return neighbours


def test_a_polarity_that_has_acted_is_held_while_the_other_catches_up():
    board = IdealCell(1.0, -2.0)
    finding = search(board, Neighbours())
    assert finding.behaviour == "non-volatile"
    assert finding.directions == {1: DOWN, -1: UP}
    assert finding.onsets == pytest.approx({1: 1.0, -1: 2.0}, rel=0.04)  # a rung is 8%
    assert 1.0 < max(board.pulses) < 1.17  # the rung that acts, and one more once it is released
    assert -2.17 < min(board.pulses) < -2.0


@pytest.mark.parametrize(("v_set", "farthest"), [(0.5, 1.25), (1.2, 2.6), (1.9, 3), (2.5, 3.625)])
def test_a_lone_cell_that_never_resets_is_not_taken_to_the_top(v_set, farthest):
    board = IdealCell(v_set, -math.inf)
    assert search(board, Neighbours()).behaviour == "one-way"
    assert farthest <= -min(board.pulses) < 1.08 * farthest  # it acts up to a rung past v_set


@pytest.mark.parametrize(("volts", "ceiling"), [(1.0, 1.35), (3.3, 4.4)])
def test_a_dead_cell_stops_at_the_headroom_and_at_most_1_1_v_past_its_neighbours(volts, ceiling):
    board = IdealCell(math.inf, -math.inf)
    assert search(board, switching_at(volts)).behaviour == "no response"
    assert (max(board.pulses), min(board.pulses)) == (ceiling, -ceiling)


def test_only_the_idle_polarity_of_a_living_cell_may_use_the_reserve():
    board = IdealCell(1.0, -math.inf)
    assert search(board, switching_at(1.0)).behaviour == "one-way"
    assert min(board.pulses) == pytest.approx(-1.2 * 1.35)
    assert max(board.pulses) < 1.1


def test_a_safe_voltage_is_at_most_450_mv_past_the_threshold_and_under_the_top():
    switching = {1: Switching(1.0, DOWN), -1: Switching(-3.0, UP)}
    found = Found("non-volatile", switching)
    assert (found.safe(1, 0.3), found.safe(-1, 0.3)) == pytest.approx((1.3, -3.45))
    assert Found("non-volatile", switching, top=3.2).safe(-1, 0.3) == -3.2
