"""What a run meets, against closed forms, and how `hardware` and `effects` go together."""

import numpy as np
import pytest

from l1ctl.defaults.choose import design
from l1ctl.errors import SpecError
from l1ctl.memo import freeze
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import spec_from_mapping

LAGS = {
    "plant": {"A": [[-1, 0], [0, -1]], "B": [[1, 0], [0, 1]]},
    "uncertainty": {"omega_range": [0.5, 1.5], "omega": 1},
    "controller": {"K_g": 1},
    "reference": 1,
    "simulation": {"t_end": 3, "output_dt": 0.01},
}
HOVER = {
    "plant": {"ode": {"v": "u - 3 - v"}, "equilibrium": {"u": 3}},
    "uncertainty": {"omega_range": [0.5, 1.5]},
}


def open_loop(overrides):
    return simulate(design(spec_from_mapping(LAGS, overrides)), adaptive=False).signals


def rise(t, start=0.0, rate=1.0):
    return -np.expm1(-rate * np.maximum(t - start, 0))


def test_each_channel_has_its_own_delay_and_lag():
    late = {"effects.input_delay": [0, 0.5], "effects.measurement_delay": [0.25, 0]}
    s = open_loop(late | {"effects.actuator_lag": [0.5, 0], "controller.sample_time": 0.01})
    t = s["t"]
    assert s["x"] == pytest.approx(np.column_stack([rise(t) ** 2, rise(t, 0.5)]), abs=1e-6)
    assert s["y_measured"][:, 0] == pytest.approx(rise(t, 0.25) ** 2, abs=1e-6)


def test_an_actuator_transfer_function():
    s = open_loop({"effects.actuator": ["4/(s + 2)^2", "(s + 6)/(s + 3)"]})
    t = s["t"]
    expected = 1 - (1 + 2 * t) * np.exp(-2 * t), 1 + rise(t, rate=3)
    assert s["u_applied"] == pytest.approx(np.column_stack(expected), abs=1e-6)


def test_a_sensor_reads_the_nearest_count():
    s = open_loop({"effects.quantization": [0.3, 0]})
    assert s["y_measured"][:, 0] == pytest.approx(0.3 * np.round(rise(s["t"]) / 0.3))
    assert np.array_equal(s["y_measured"][:, 1], s["y"][:, 1])


def test_a_gain_that_fails_in_one_input_and_an_unmatched_term():
    changes = {
        "uncertainty.omega": ["1 - 0.75*step(t - 1)", 2],
        "uncertainty.unmatched": [0, "-x2"],
    }
    s = open_loop(changes)
    expected = rise(s["t"]) - 0.75 * rise(s["t"], 1), rise(s["t"], rate=2)
    assert s["x"] == pytest.approx(np.column_stack(expected), abs=1e-6)


def test_each_path_has_its_own_dead_time_after_the_input_delay():
    tf = [["2*exp(-s/2)/(s + 1)", "exp(-s)/(s + 1)"], ["1/(s + 2)", "3/exp(0.25*s)/(s + 3)"]]
    changes = {"plant": None, "plant.tf": tf, "effects.input_delay": [0.1, 0]}
    s = open_loop(changes | {"controller.sample_time": 0.05})
    t = s["t"]
    expected = 2 * rise(t, 0.6) + rise(t, 1), rise(t, 0.1, 2) / 2 + rise(t, 0.25, 3)
    assert s["y"] == pytest.approx(np.column_stack(expected), abs=1e-6)
    assert s["y_m"][:, 0] == pytest.approx(3 * rise(t), abs=1e-6)


def test_effects_fall_back_on_the_hardware_and_never_reach_the_design():
    known = {"hardware.input_delay": 0.05, "hardware.actuator_lag": 0.1}
    met = {"effects.input_delay": 0.4, "effects.noise": 0.1}
    plain, hit = (design(spec_from_mapping(LAGS, changes)) for changes in (known, known | met))
    assert hit.spec.effects.actuator_lag.tolist() == [0.1, 0.1]
    assert hit.spec.effects.input_delay.tolist() == [0.4, 0.4]
    assert freeze((hit.controller, hit.adaptation)) == freeze((plain.controller, plain.adaptation))


def test_only_the_hardwares_limits_include_the_trim():
    limits = {"min": 0, "max": 4}
    known = spec_from_mapping(HOVER, {"hardware.saturation": limits})
    assert known.effects.saturation.tolist() == [[-3, 1]]
    met = spec_from_mapping(HOVER, {"effects.saturation": limits})
    assert met.effects.saturation.tolist() == [[0, 4]]


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("hardware.saturation", 2, "at rest with it at 3"),
        ("hardware.actuator", "1/(s - 1)", "must be stable"),
        ("hardware.actuator", "s/(s + 1)", "positive gain"),
        ("hardware.actuator", "s + 1", "improper"),
        ("hardware.actuator", "exp(-s)/(s + 1)", "use hardware.input_delay"),
        ("hardware.input_delay", [1, 2], "the plant has 1 input"),
        ("hardware.quantization", -1, "zero or more"),
        ("uncertainty.omega", "1/t", "no finite value at t = 0"),
        ("plant.feedback", "observer", "needs a baseline"),
        ("plant.observer.Q", 1, "add `feedback: observer`"),
    ],
)
def test_refused_hardware(key, value, words):
    with pytest.raises(SpecError, match=key.rpartition(".")[0]) as refusal:
        spec_from_mapping(HOVER, {key: value})
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("tf", "words"),
    [
        ("exp(s)/(s + 1)", "negative"),
        ("exp(-s^2)/(s + 1)", "exp(-tau*s)"),
        ("1/(s + exp(-s))", "factor of a whole entry"),
    ],
)
def test_refused_dead_times(tf, words):
    with pytest.raises(SpecError) as refusal:
        spec_from_mapping(HOVER, {"plant": None, "plant.tf": tf})
    assert words in str(refusal.value)
