"""Each effect of Ma (2018), with each protocol's defaults, through the wire protocol."""

import numpy as np
import pytest
from support import chip_of

import arcontrol
from protocols.core.fitting import exponential, fit_exponential
from protocols.dynamics.decay import fit_decay, stretched
from protocols.dynamics.first_switch import first_switch, fit_switching
from protocols.dynamics.potentiation import fit_update, update_curve
from protocols.dynamics.rate import fit_power
from protocols.dynamics.sliding_threshold import fit_crossing


@pytest.fixture(params=[1, 2, 3, 4])
def wox(request, connect):
    return lambda protocol: (
        connect(f"sim://wox?seed={request.param}").measure(protocol, "w1b1").results
    )


def falls(values):
    return (np.diff(values) < 0).all()


def test_decay_has_a_quick_and_a_slow_term(wox):
    results = wox("decay")
    assert 0.03 < results["tau_short"] < 0.15 < 3 < results["tau_long"]
    assert results["tau_short_error"] < results["tau_short"] / 3


def test_paired_pulses_gain_less_as_they_part(wox):
    results = wox("ppf")
    assert falls(results["change"])
    assert results["change_later"][0] > 2 * results["change_later"][-1] > 0
    assert results["achieved"] == pytest.approx(results["interval"], rel=1e-9)


def test_the_change_grows_with_the_rate(wox):
    results = wox("rate")
    assert falls(-results["change"])
    assert results["interval"] == pytest.approx(1 / results["frequency"], rel=0.01)


def test_the_threshold_slides(wox):
    results = wox("sliding-threshold")
    assert results["change"][1] < -0.02 < 0.02 < results["change"][3]
    assert falls(-results["crossing"][4::7])


def test_stdp_takes_its_sign_from_the_second_pulse_and_fades(wox):
    results = wox("stdp")
    assert (np.sign(results["change"]) == np.sign(results["interval"])).all()
    assert falls(results["change"][:7:2])
    assert falls(results["change"][7::2])
    assert ((results["tau"] > 0.005) & (results["tau"] < 0.06)).all()
    assert results["period"] == pytest.approx(0.2, rel=0.01)


def test_potentiation_and_depression(wox):
    results = wox("potentiation")
    assert (np.sign(results["change"]) == np.sign(results["amplitude"])).all()
    assert (results["nonlinearity"] > 1).all()
    assert results["interval"] == pytest.approx(0.01, rel=0.01)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_first_switching_comes_later_with_weaker_or_slower_pulses(connect, seed):
    results = connect(f"sim://ag2s?seed={seed}").measure("first-switch", "w1b1").results
    for name in "peak", "median":
        by_amplitude = results[name].reshape(3, 2)
        assert falls(by_amplitude.T)
        assert by_amplitude[0, 1] > 1.15 * by_amplitude[0, 0]
    assert results["achieved"] == pytest.approx(results["gap"], rel=0.01)


@pytest.mark.parametrize(("shared", "low", "high"), [(3, -0.6, -0.4), (1, -0.02, 0.02)])
def test_junctions_compete_only_if_they_share_their_silver(connect, shared, low, high):
    results = connect(f"sim://ag2s?device.shared={shared}").measure("competition", "w1b1-3").results
    others = results["change"][results["role"] == "other"]
    assert (len(others), ((low < others) & (others < high)).all()) == (6, True)


def test_the_stored_times_are_those_at_which_the_cell_was_pulsed(connect):
    bench = connect("sim://resistors")
    chip = chip_of(bench)
    run = bench.measure(
        "train", "w1b1", amplitudes=[1, -2], counts=[12, 20], intervals=["1.5 ms", "0.1 s"]
    )
    true = np.array([pulse.time for pulse in chip.received])
    assert np.diff(true) == pytest.approx([1.5e-3] * 11 + [0.1] * 20, rel=0.02)
    assert np.diff(run.outcome().parts[0].notes["starts_0"]) == pytest.approx(
        np.diff(true), abs=1e-5
    )
    assert run.results["jitter"] == pytest.approx(0, abs=2e-3)


@pytest.mark.parametrize(
    ("protocol", "options", "message"),
    [
        ("rate", {"count": 13}, "cannot time 13 pulses in a row"),
        ("ppf", {"intervals": ["0.5 ms"]}, "overlap at an interval of 500 µs"),
        ("stdp", {"frequency": 100, "intervals": [0.002]}, "cannot time 60 pulses"),
        ("first-switch", {"read_cycles": 50}, "cannot make an interval of 2 ms"),
        ("potentiation", {"interval": "2 ms"}, "a pulse and its read take 3.14 ms"),
    ],
)
def test_a_timing_that_the_board_cannot_make_is_refused_beforehand(
    connect, protocol, options, message
):
    bench = connect("sim://wox")
    with pytest.raises(arcontrol.InputError, match=message):
        bench.measure(protocol, "w1b1", **options)
    assert bench.file.count == 0


def test_restoring_keeps_the_order_from_biasing_the_curve(connect):
    def spread(v_restore):
        options = {"intervals": [0.003] * 6, "rest": 1, "delay": 0, "v_restore": v_restore}
        return np.ptp(
            connect("sim://wox?device.cycle_sigma=0")
            .measure("ppf", "w1b1", **options)
            .results["change"]
        )

    assert spread(1.1) < spread(0) / 3


def test_a_fit_that_fails_says_so_and_keeps_the_data(connect):
    run = connect("sim://resistors?noise.relative=0.003").measure("decay", "w1b1")
    assert (run.rows[0]["status"], run.rows[0]["fit"][:7], run.rows[0]["tau_short"]) == (
        "done",
        "failed:",
        None,
    )
    assert len(run.readings) > 200


TIMES, HERTZ, X = np.geomspace(5e-3, 300, 200), np.geomspace(5, 200, 8), np.linspace(0, 1, 41)
DECAY = {
    "size_short": 0.8,
    "tau_short": 0.0525,
    "beta_short": 0.6,
    "size_long": 0.4,
    "tau_long": 92.5,
    "beta_long": 0.7,
}
FITS = {
    "decay": (
        stretched(TIMES, **DECAY),
        lambda y: fit_decay(TIMES, y, 2),
        {"tau_short": 0.0525, "tau_long": 92.5},
    ),
    "exponential": (
        exponential(X / 5, 1, 0.03, 0.2),
        lambda y: fit_exponential(X / 5, y),
        {"tau": 0.03},
    ),
    "power": (0.03 * HERTZ**0.6, lambda y: fit_power(HERTZ, y), {"exponent": 0.6}),
    "crossing": (0.1 * np.log(HERTZ / 30), lambda y: fit_crossing(HERTZ, y), {"crossing": 30}),
    "update": (update_curve(X, 1, 1, 3), fit_update, {"nonlinearity": 3}),
}


@pytest.mark.parametrize("name", FITS)
def test_the_intervals_hold_the_true_values_about_95_times_in_100(name):
    exact, fit, true = FITS[name]
    random = np.random.default_rng(0)
    fits = [
        fit(exact + random.normal(0, 0.005, len(exact)) * (1 + exact * (name == "decay")))
        for _ in range(100)
    ]
    for key, value in true.items():
        assert (
            0.88
            <= np.mean([abs(found.values[key] - value) <= found.errors[key] for found in fits])
            < 1
        )
        assert np.median([found.errors[key] for found in fits]) < 0.15 * value


def test_the_switching_constants_are_recovered():
    true, random, held = (
        {"alpha": 3e-4, "beta": 40, "lambda1": 0.375, "lambda2": 2000},
        np.random.default_rng(0),
        [],
    )
    for _ in range(8):
        trials = {}
        for condition in [(volts, gap) for volts in (0.12, 0.15, 0.18) for gap in (1e-3, 2e-3)]:
            by_then = first_switch(*condition, 1e-3, 1000, **true).cumsum()
            trials[condition] = np.append(np.arange(1.0, 1001), np.inf)[
                np.searchsorted(by_then, random.random(300))
            ]
        found = fit_switching(trials, 1e-3, 1000)
        held += [abs(found.values[key] - value) <= found.errors[key] for key, value in true.items()]
        assert found.errors["beta"] < 4
    assert np.mean(held) >= 0.85
