"""The likely cause of a bad run, and the warnings on a good one. Each advice is followed."""

import re

import numpy as np
import pytest

from l1ctl.defaults.choose import design
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import parse_spec

LAG = """
plant: {A: -1, B: 1, C: 1}
uncertainty: {omega_range: [0.9, 1.1], f: 0}
reference: 1
simulation: {t_end: 20, dt: 0.001}
"""
CART = """
plant: {states: [p, v], A: [0 1; 0 0], B: [0; 1], C: [1 0], poles: [-1+1j, -1-1j], inputs: [F]}
uncertainty: {omega_range: [0.9, 1.1], f: 0}
filter: {D: 8/(s*(s/30 + 1))}
controller: {gamma: [0.01, 0.01, 500], theta_max: 0, sigma_max: 100}
reference: 3
simulation: {t_end: 40, dt: 0.002}
"""


def run(spec, overrides):
    return simulate(design(parse_spec(spec, overrides)))


def moved(overrides, advice):
    """The overrides with each effect that `advice` names under `hardware`."""
    named = re.findall(r"effects\.\w+", advice)
    assert named
    return {k.replace("effects", "hardware") if k in named else k: v for k, v in overrides.items()}


@pytest.mark.parametrize(
    ("spec", "effects", "words"),
    [
        (CART, {"effects.saturation": 1}, "wind-up .* F is saturated"),
        (
            CART,
            {"effects.rate_limit": 4, "effects.actuator_lag": 0.01},
            "wind-up .* F is at its rate limit",
        ),
        (LAG, {"effects.input_delay": 1.5}, "too fast for the input delay, of which .* not told"),
    ],
)
def test_effects_that_the_design_was_not_told_of(spec, effects, words):
    cause = run(spec, effects).likely_cause
    assert re.search(words, cause)
    assert run(spec, moved(effects, cause)).behaviour == "settles"


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (
            {"controller.sample_time": 0.3, "controller.adapt": ["omega", "theta", "sigma"]},
            "too fast for the sample time",
        ),
        ({"hardware.measurement_delay": 0.3}, "too fast for the measurement delay"),
        ({"uncertainty.f": "3*x1", "filter.D": "0.5/s"}, "whatever the filter's gain"),
    ],
)
def test_a_filter_that_does_not_suit_the_loop(overrides, words):
    overrides = {"filter.D": "20/s", "controller.gamma": 500} | overrides
    cause = run(LAG, overrides).likely_cause
    assert words in cause
    if "too fast" in words:
        (D,) = re.findall(r"filter.D to `(.*)`", cause)
        assert run(LAG, overrides | {"filter.D": D}).behaviour == "settles"


def test_a_baseline_that_cannot_bear_the_delay():
    late = {"hardware.input_delay": 0.8}
    assert "baseline by itself is unstable with the input delay" in run(CART, late).likely_cause
    assert run(CART, late | {"plant.poles": [-0.2, -0.3], "filter.D": None}).behaviour == "settles"


def test_a_bound_on_sigma_that_is_too_small():
    small = {"uncertainty.f": 5, "controller.theta_max": 0, "controller.sigma_max": 1}
    (warning,) = run(LAG, small).warnings
    assert "Raise controller.sigma_max" in warning
    assert run(LAG, small | {"controller.sigma_max": 10}).warnings == ()
    small["uncertainty.f"] = "2 + 1.5*sat(x1, 9)*x1^2/(1 + x1^2) + 0.1*x1^2"
    (wider,) = re.findall(r"sigma_max: (\S+) this run settles", run(LAG, small).likely_cause)
    assert run(LAG, small | {"controller.sigma_max": wider}).behaviour == "settles"


@pytest.mark.parametrize(
    ("effects", "words"),
    [({"effects.saturation": 3}, "winds up"), ({"effects.input_delay": 0.11}, "phase margin")],
)
def test_a_run_that_settles_in_spite_of_an_untold_effect_says_so(effects, words):
    found = run(CART, effects)
    (warning,) = found.warnings
    assert found.behaviour == "settles" and words in warning
    assert run(CART, moved(effects, warning)).warnings == ()
    assert run(CART, {"effects.saturation": 50, "effects.input_delay": 0.005}).warnings == ()


def test_noise_that_drives_the_rate_of_u_is_remarked():
    noisy = {
        "effects.noise": 0.02,
        "reference": "sin(t)",
        "filter.D": "10/s",
        "controller.gamma": 5000,
    }
    warning = run(LAG, noisy).warnings[-1]
    assert "noise drives the rate of u1" in warning
    assert run(LAG, noisy | {"controller.gamma": 5, "filter.D": "2/s"}).warnings == ()


def test_each_signals_figures_are_in_its_own_units():
    """The tank needs u = 3 for its new level, but gets 2.5, and so ends 0.5 short."""
    tank = """
    plant: {ode: {h: u - h}, equilibrium: {x: 2, u: 2}}
    uncertainty: {omega_range: [1, 1]}
    hardware: {saturation: {min: 0, max: 2.5}, rate_limit: 0.25}
    reference: 1
    simulation: {t_end: 20}
    """
    found = run(tank, {})
    (output,), (valve,) = found.outputs, found.inputs
    assert (output.name, output.final_error) == ("h", pytest.approx(-0.5, abs=1e-3))
    assert (valve.min, valve.max, *valve.limits) == pytest.approx((2, 2.5, 0, 2.5))
    assert (valve.rate_peak, valve.at_rate_limit) == pytest.approx((0.25, 0.1), rel=0.05)
    assert valve.at_limit > 0.9 and "ends the run at its limit" in found.warnings[-1]
    error = (found.signals["y"] - found.signals["y_m"])[:, 0]
    mean_square = np.trapezoid(error**2, found.signals["t"]) / 20
    assert output.rms_error == pytest.approx(np.sqrt(mean_square), rel=1e-5)


def test_bursts_from_theta_hat_are_blamed_on_it_and_a_steep_f_is_not():
    chain = "plant: {tf: 1/(s + 1)^5}\nuncertainty: {omega_range: [0.7, 1.2]}"
    bursts = {"controller.gamma": 500, "controller.theta_max": 20, "simulation.tolerance": 0.01}
    (warning,) = run(chain, bursts).warnings
    assert "θ̂ drives a burst" in warning and "controller.theta_max: 0" in warning
    calm = run(chain, bursts | {"controller.theta_max": 0})
    assert calm.warnings == () and calm.metrics["u_peak"] < 1.5 / 0.95
    steep = run(LAG, {"uncertainty.f": "30*x1^3", "reference": 3, "controller.theta_max": 1})
    assert steep.behaviour == "grows" and "nonlinear" in steep.likely_cause


def test_noise_that_holds_an_actuator_at_its_rate_limit_is_remarked():
    """The step reaches the limit too, so the peak rate is the same with exact sensors."""
    noisy = {"hardware.noise": 0.02, "hardware.rate_limit": 1, "hardware.noise_dt": 0.01}
    noisy |= {"filter.D": "10/s", "controller.gamma": 5000}
    warning = run(LAG, noisy).warnings[-1]
    assert "noise drives the rate of u1: it is at its limit" in warning
    assert run(LAG, noisy | {"controller.gamma": 5, "filter.D": "2/s"}).warnings == ()


def test_a_harmless_sample_time_is_not_blamed():
    hidden = """
    plant: {ode: {x: z - x, z: 5*(w - z), w: 5*(u - w)}, extra_states: {z: 0, w: 0}, A_m: -1, B: 1}
    uncertainty: {omega_range: [0.9, 1.1]}
    filter: {D: 20/s}
    reference: 1
    simulation: {t_end: 10}
    """
    cause = run(hidden, {"controller.sample_time": 0.005}).likely_cause
    assert "too fast for dynamics that the design model leaves out" in cause
