"""Delays, noise, the actuator and sampling, against closed forms on ẋ = −x + u."""

import numpy as np
import pytest
from shipped import shipped_run

from l1ctl.defaults.choose import design
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import spec_from_mapping

FIRST_ORDER = {
    "plant": {"A": -1, "B": 1, "C": 1},
    "uncertainty": {"omega_range": [0.5, 1.5], "omega": 1},
    "controller": {"K_g": 1},
    "reference": 1,
    "simulation": {"t_end": 3, "output_dt": 0.01},
}


def open_loop(overrides):
    run = simulate(design(spec_from_mapping(FIRST_ORDER, overrides)), adaptive=False)
    return {name: signal.reshape(len(signal)) for name, signal in run.signals.items()}


@pytest.mark.parametrize("delay", [1e-5, 0.0031, 0.01, 0.7137, 50])
def test_delays_of_any_length(delay):
    effects = {"effects.input_delay": delay, "effects.measurement_delay": 2 * delay}
    s = open_loop(effects | {"reference": "t^3", "simulation.dt": 0.005})

    def response(t):
        t = np.maximum(t, 0)
        return t**3 - 3 * t**2 + 6 * t - 6 + 6 * np.exp(-t)

    assert s["x"] == pytest.approx(response(s["t"] - delay), abs=1e-8)
    assert s["y_measured"] == pytest.approx(response(s["t"] - 3 * delay), abs=1e-8)


def test_noise_is_seeded_and_does_not_change_with_the_step():
    def noise(**settings):
        s = open_loop({"effects.noise": 0.1, "simulation.t_end": 30} | settings)
        return s["y_measured"] - s["y"]

    first = noise(**{"simulation.dt": 0.01})
    assert first.std() == pytest.approx(0.1, rel=0.05)
    assert noise(**{"simulation.dt": 0.002}) == pytest.approx(first, abs=1e-9)
    assert abs(np.corrcoef(first, noise(**{"effects.seed": 1}))[0, 1]) < 0.1


def test_a_noisy_closed_loop_converges_with_the_step():
    noisy = {"effects.noise": 0.01, "simulation.t_end": 2}
    coarse, fine = (shipped_run("academic", noisy | {"simulation.dt": dt}) for dt in (2e-4, 5e-5))
    clean = shipped_run("academic", {"simulation.t_end": 2})
    assert coarse.signals["u"] == pytest.approx(fine.signals["u"], abs=1e-4)
    assert np.abs(fine.signals["u"] - clean.signals["u"]).max() > 1e-2
    assert any("noise" in reason for reason in fine.outside)


def test_saturation_then_lag():
    s = open_loop({"effects.saturation": 0.4, "effects.actuator_lag": 0.5})
    assert s["u"] == pytest.approx(np.ones(301))
    assert s["u_applied"] == pytest.approx(0.4 * (1 - np.exp(-2 * s["t"])), abs=1e-7)
    assert s["x"] == pytest.approx(0.4 * (1 - np.exp(-s["t"])) ** 2, abs=1e-7)


def test_rate_limit():
    s = open_loop({"effects.rate_limit": 0.5})
    assert s["u_applied"] == pytest.approx(np.minimum(0.5 * s["t"], 1), abs=1e-3)


@pytest.mark.parametrize("delay", [0, 0.0333])
def test_a_sampled_input_is_held(delay):
    s = open_loop({"controller.sample_time": 0.5, "reference": "t", "effects.input_delay": delay})
    edges = np.arange(0.5, 3.1, 0.5)
    assert s["u"] == pytest.approx(np.floor(s["t"] / 0.5 + 1e-9) * 0.5, abs=1e-8)
    since = np.maximum(s["t"][:, None] - edges - delay, 0)
    assert s["x"] == pytest.approx(-0.5 * np.expm1(-since).sum(axis=1), abs=2e-6)


def test_the_sampled_loop_converges_to_the_continuous_one():
    short = {"simulation.t_end": 4}
    exact = shipped_run("academic", short).signals["x"]
    runs = [
        shipped_run("academic", short | {"controller.sample_time": T}) for T in (1e-2, 1e-3, 1e-4)
    ]
    errors = np.array([np.abs(run.signals["x"] - exact).max() for run in runs])
    # The hold is a delay of half a sample, so the error is of first order.
    assert errors[:-1] / errors[1:] == pytest.approx([10, 10], rel=0.1)


def test_sampled_estimates_never_leave_their_sets():
    harsh = {"controller.sample_time": 0.01, "controller.substeps": 1, "controller.gamma": 5000}
    run = shipped_run("academic", harsh | {"controller.theta_max": 0.5, "controller.sigma_max": 2})
    assert np.abs(run.signals["theta_hat"]).max() == pytest.approx(0.525, abs=1e-12)
    assert np.abs(run.signals["sigma_hat"]).max() <= 2.1
    assert np.abs(run.signals["omega_hat"] - 0.95).max() <= 0.2625 + 1e-12
    assert any("controller.substeps" in warning for warning in run.warnings)


def test_an_estimate_on_its_bound_is_reported():
    tight = shipped_run("academic", {"controller.theta_max": 0.1, "controller.sigma_max": 0.5})
    assert any(warning.startswith("sigma_hat rests") for warning in tight.warnings)
    assert not any("sigma_hat" in warning for warning in shipped_run("academic").warnings)


def test_a_declaration_that_an_ode_breaks_is_reported():
    written = {"states": ["a"], "ode": {"a": "-a + u + 2*sin(t)"}, "C": 1}
    # z is 2 sin t too, which only a run can show.
    hidden = written | {"ode": {"a": "-a + u + z", "z": "2*cos(t)"}, "extra_states": {"z": 0}}

    def outside(b_0, plant):
        declared = {"uncertainty.b_0": b_0, "uncertainty.d": 0, "uncertainty.b": 2}
        return simulate(design(spec_from_mapping(FIRST_ORDER | {"plant": plant}, declared))).outside

    # The loop certificate bounds this one itself.
    assert outside(1.5, written) == ()
    assert outside(2.001, hidden) == ()
    assert "by 0.5 more than uncertainty.b_0" in outside(1.5, hidden)[0]
