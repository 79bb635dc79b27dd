"""The WOx and Ag2S models against the equations and figures of Ma (2018)."""

from random import Random

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from protocols.dynamics.first_switch import first_switch
from sim_board.preset import load_preset

EXACT = {f"device.{name}.sigma": 0 for name in ("start", "lambda_m", "lambda_c", "tau_s", "tau_l")}


PRINTED = {"device.resting_share": 1, "device.tau_l.median": 298, "device.sigma": 0.25}


def printed_decay(m):
    return 1 / 298 + 0.25 * m / 0.0025


def fitted_decay(m):
    return 1 / 92.5 + 0.315 * (m - 0.001) / 0.0025


def equations(_, state, volts, decay_rate):
    """Eq. 3.3 to 3.7, with the window function."""
    m, c = state

    def window(w):
        return 1 - np.exp(min(-(1 - w if volts >= 0 else w) / 1e-4, 5))

    dm = 1e-6 * window(m) * np.sinh(17 * abs(volts)) - (m - 0.001) * m / 0.0025
    growth = 1e-6 * window(c) * np.exp(15 * m) * np.sinh(15 * volts)
    decay = (c - 0.1) * decay_rate(m)
    return dm, growth - decay


@pytest.mark.parametrize(
    "steps",
    [
        [(1.07, 1e-3), (0, 5e-3)] * 10 + [(0, 0.05), (0.4, 2e-3), (0, 20)],
        [(-1.12, 1e-3), (0, 4e-3), (1.12, 1e-3), (0, 0.194)] * 10,
        [(1.12, 1e-3), (0, 9e-3), (-1.12, 1e-3), (0, 0.189)] * 3,
        [(1.3, 1e-3), (0, 1e-3), (0, 0.1), (1.0, 0.05), (0, 1)],
    ],
    ids=["decay", "potentiation", "depression", "stiff"],
)
@pytest.mark.parametrize(("changes", "decay_rate"), [(PRINTED, printed_decay), ({}, fitted_decay)])
def test_the_integrator_is_within_one_percent_of_a_tight_solution(steps, changes, decay_rate):
    cell = load_preset("wox", EXACT | changes | {"device.cycle_sigma": 0}).device.device(
        "switching", 1, 1, Random(0)
    )
    state = (0.001, 0.1)
    time = 0.0
    for volts, seconds in steps:
        state = solve_ivp(
            equations, (0, seconds), state, "Radau", args=(volts, decay_rate), rtol=1e-9, atol=1e-12
        ).y[:, -1]
        if volts:
            cell.drive(volts, seconds, time)
        time += seconds
        cell.resistance(time)
        assert (cell.m, cell.w) == pytest.approx(state, rel=0.01)


@pytest.mark.parametrize(("volts", "room"), [(1.4, 0.7), (-1.4, 0.3)])
def test_a_first_order_cell_follows_its_equation(volts, room):
    """Eq. 2.5 and 2.6, over a pulse so short that the rate stays as it is."""
    exact = {"start": 0.3, "eta1": 9e-8, "eta2": 15.5, "cycle_sigma": 0}
    changes = {f"device.{name}": value for name, value in exact.items()}
    cell = load_preset("wox-array", changes).device.device("switching", 1, 1, Random(0))
    cell.drive(volts, 1e-6, 0)
    assert (cell.w - 0.3) / 1e-6 == pytest.approx(9e-8 * np.sinh(15.5 * volts) * room, rel=1e-3)


@pytest.mark.parametrize("preset", ["wox", "wox-array", "ag2s"])
@pytest.mark.parametrize("volts", [12, -12, 3])
def test_the_models_are_stable_at_the_boards_limits(preset, volts):
    cell = load_preset(preset).device.device("switching", 1, 1, Random(0))
    for n, (width, series) in enumerate([(9e-8, 0), (10, 1e4), (10, 0)]):
        cell.drive(volts, width, 20 * n, series)
        assert 100 < cell.resistance(20 * n + width, 0.4) < 1e7


@pytest.mark.parametrize(("gap", "share"), [(1e-3, 0.999), (2.5e-3, 0.998), (0.2, 0.09)])
def test_the_printed_constants_give_the_recomputed_shares(gap, share):
    chances = first_switch(0.12, gap, 1e-3, 1000, alpha=3e-4, beta=40, lambda1=3600, lambda2=8)
    assert chances.sum() == pytest.approx(share, abs=0.001 if share > 0.5 else 0.01)


@pytest.mark.parametrize(
    ("gap", "low", "high"), [(1e-3, 0.97, 1), (2.5e-3, 0.4, 0.6), (0.2, 0, 0.06)]
)
def test_the_fitted_constants_give_figure_5_11(gap, low, high):
    model = load_preset("ag2s", {"device.alpha.sigma": 0}).device
    random = Random(0)

    def switches():
        cell = model.device("switching", 1, 1, random)
        for n in range(1000):
            cell.drive(0.12, 1e-3, n * (gap + 1e-3))
        return cell.silver > 0

    assert low <= np.mean([switches() for _ in range(150)]) <= high
