"""The law on real hardware, and the linear model of its loop, against plain NumPy."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from plain_loop import PlainLoop
from plain_real_loop import PlainController, run
from shipped import shipped_design

from l1ctl.defaults.choose import design
from l1ctl.design.true_plant import true_plant
from l1ctl.law.loop import LinearLoop
from l1ctl.lti.delay import pade, shift
from l1ctl.lti.margins import close_loop
from l1ctl.output.data import design_matrices
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import spec_from_mapping

T, SUBSTEPS, SAMPLES = 0.02, 3, 150
CART = {
    "plant": {"A": [[0, 1], [0.5, -1]], "B": [0, 2], "C": [1, 0], "poles": [-2, -3]},
    "uncertainty": {"omega_range": [0.6, 1.3], "omega": 0.8},
    "filter": {"D": "8/(s*(s/30 + 1))"},
    "controller": {
        "sample_time": T,
        "substeps": SUBSTEPS,
        "integral": 0.4,
        "P_y": 2,
        "adapt": ["omega", "theta", "sigma"],
    },
    "hardware": {"input_delay": 0.03, "actuator_lag": 0.05, "measurement_delay": 0.005},
    "reference": "sin(2*t)",
    "simulation": {"t_end": (SAMPLES - 1) * T, "output_dt": T, "dt": T / 4},
}
ROOMY = {"controller.theta_max": 5, "controller.sigma_max": 50, "controller.gamma": [2, 50, 500]}
FROZEN = {"controller.theta_max": 0, "controller.sigma_max": 50, "controller.gamma": 500}


def cart(*changes):
    return design(spec_from_mapping(CART, {k: v for c in changes for k, v in c.items()}))


def reference(t):
    return np.array([np.sin(2 * t)])


def hardware(limit=np.inf, rate=np.inf):
    return SimpleNamespace(delay=0.03, lag=0.05, limit=limit, rate=rate)


def response(G, frequency):
    return G.C @ np.linalg.solve(frequency * np.eye(len(G.A)) - G.A, G.B) + G.D


def sampled_response(loop, plant, inputs, outputs):
    G = loop.closed(plant).part(["r"], outputs)
    return scipy.signal.dlsim((G.A, G.B, G.C, G.D, loop.sample_time), inputs)[1]


@pytest.mark.parametrize("feedback", ["baseline", "observer"])
def test_the_simulator_runs_the_law_into_its_limits(feedback):
    limits = {"hardware.saturation": 0.9, "hardware.rate_limit": 3}
    found, limited = cart(ROOMY, limits, {"plant.feedback": feedback}), hardware(0.9, 3)
    plain = PlainController(found, limited, SUBSTEPS)
    x, command = run(plain, limited, 0.8, reference, SAMPLES, sensor_delay=0.005)
    signals = simulate(found).signals
    assert np.abs(command).max() > 1.5
    assert signals["x"] == pytest.approx(x, abs=1e-8)
    assert signals["command"] == pytest.approx(command, abs=1e-7)


@pytest.mark.parametrize("feedback", ["baseline", "observer"])
def test_the_sampled_linear_model_is_the_plain_loop(feedback):
    found = cart(FROZEN, {"plant.feedback": feedback})
    plain = PlainController(found, hardware(), SUBSTEPS, frozen=True)
    x, command = run(plain, hardware(), 0.8, reference, SAMPLES, steps=16, sensor_delay=0.005)
    loop = LinearLoop(found.controller, found.adaptation, found.spec.effects, T, SUBSTEPS)
    plant, r = true_plant(found.spec), np.sin(2 * T * np.arange(SAMPLES))
    assert not loop.approximates_delays(plant)
    linear = sampled_response(loop, plant, r, ["x", "command"])
    assert linear == pytest.approx(np.hstack([x, command]), abs=1e-7)


@pytest.mark.parametrize(
    "change",
    [
        {"hardware.measured": True, "effects.actuator_lag": 0.08},
        {"hardware.measured": True, "hardware.actuator_lag": None, "effects.input_delay": 0.04},
        {"hardware.actuator": "(s + 440)/(s^2 + 28*s + 400)", "uncertainty.f": "0.3*x1"},
        {"uncertainty.unmatched": ["-0.2*x1", 0], "hardware.actuator_lag": None},
        {
            "plant": None,
            "plant.tf": [["exp(-0.05*s)/(s + 1)", "0.3/(s + 2)"], [0, "exp(-0.1*s)/(s + 1.5)"]],
            "hardware.input_delay": [0.03, 0],
            "hardware.actuator_lag": [0, 0.05],
            "hardware.measurement_delay": [0.02, 0.005],
            "uncertainty.omega": [0.8, 1.1],
            "filter.D": "2/s",
            "controller.P_y": 0.1,
        },
    ],
    ids=["measured lag", "measured delay", "second order", "unmatched", "dead time"],
)
def test_the_linear_model_follows_the_simulator_on_any_hardware(change):
    still = {"controller.gamma": [1e-12, 1, 500], "simulation.dt": T / 64}
    found = cart(FROZEN, still, change)
    c, signals = found.controller, simulate(found).signals
    loop = LinearLoop(c, found.adaptation, found.spec.effects, T, SUBSTEPS, omega_hat=1.0)
    linear = sampled_response(loop, true_plant(found.spec), signals["r"], ["x", "command"])
    assert linear == pytest.approx(np.hstack([signals["x"], signals["command"]]), abs=2e-4)


def test_the_continuous_linear_model_is_the_papers_loop():
    found = shipped_design("two-input", {"uncertainty.f": 0, "uncertainty.omega_range": [0.5, 1.5]})
    matrices = design_matrices(found) | {"gammas": [0, 0, 500], "theta_max": 1, "sigma_max": 99}
    t = np.linspace(0, 3, 301)
    plain = PlainLoop(matrices, 0.8, lambda x, t: np.zeros(2), lambda t: np.array([t, -0.5 * t]))
    expected = plain.solve(np.zeros(3), t)
    sets = replace(found.adaptation, gamma=(1, 1, 500))
    loop = LinearLoop(found.controller, sets, found.spec.effects)
    G = loop.closed(true_plant(found.spec)).part(["r"], ["x", "u"])
    linear = scipy.signal.lsim((G.A, G.B, G.C, G.D), np.outer(t, [1, -0.5]), t)[1]
    assert linear == pytest.approx(np.hstack([expected["x"], expected["u"]]), abs=1e-7)


def test_a_continuous_controller_models_its_delay():
    continuous = {"controller.sample_time": None, "controller.gamma": [1e-12, 1, 500]}
    found = cart(FROZEN, continuous, {"simulation.dt": 1e-3, "simulation.output_dt": 2e-3})
    c, signals = found.controller, simulate(found).signals
    loop = LinearLoop(c, found.adaptation, found.spec.effects, omega_hat=1.0)
    G = loop.closed(true_plant(found.spec)).part(["r"], ["x"])
    linear = scipy.signal.lsim((G.A, G.B, G.C, G.D), signals["r"], signals["t"])[1]
    assert linear == pytest.approx(signals["x"], abs=1e-5)


def test_rohrs_loop_has_the_margins_of_its_transfer_functions():
    gains = {"controller.alpha": 90, "controller.Q": 4, "controller.P_y": 20.25}
    found = shipped_design("rohrs", gains | {"controller.K_v": -3, "filter.D": "30/s"})
    loop = LinearLoop(found.controller, found.adaptation, found.spec.effects)
    closed = close_loop(loop.at_input(true_plant(found.spec)))
    assert not closed.stable
    assert closed.gain_margins[1] == pytest.approx(0.7494, abs=1e-4)
    assert closed.phase_margin == pytest.approx(-7.85, abs=0.01)
    assert closed.poles.real.max() == pytest.approx(0.820, abs=1e-3)


@given(st.floats(1e-4, 1e3), st.floats(0, 8))
def test_pade_has_the_phase_of_a_delay(seconds, lag):
    value = response(pade(np.array([seconds])), 1j * lag / seconds)[0, 0]
    assert abs(value - np.exp(-1j * lag)) < np.radians(0.1)


@given(st.integers(0, 400), st.floats(0, 1))
def test_a_long_delay_in_samples_keeps_its_phase(samples, share):
    angle = 4 * share / max(samples, 25)
    value = response(shift(np.array([samples]), 24), np.exp(1j * angle))[0, 0]
    assert abs(value - np.exp(-1j * angle * samples)) < np.radians(1)
