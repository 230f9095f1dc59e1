"""The verdict on a run, against loops whose behaviour is known in closed form."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from shipped import invoke, shipped_run

import l1ctl
from l1ctl.defaults.choose import design
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import parse_spec

# With no adaptation, x1'' + (2 − c) x1' + (1 − k) x1 = r + the rest of f.
SPRING = """
parameters: {c: 0.5, k: 0.5, wave: 1, nu: 2, late: 1}
plant: {A: [0 1; -1 -2], B: [0; 1], C: [1 0], x0: [0.5, 0]}
uncertainty: {omega_range: [1, 1], f: k*x1 + c*x2}
reference: 1 + wave*sin(nu*t) + late*step(t - 38)
controller: {theta_max: 1, sigma_max: 1}
simulation: {t_end: 40, dt: 0.01}
"""
# As Γ grows this loop tends to 5 exp(−τ s)/s, which is stable up to τ = π/10.
DELAYED = """
plant: {A: -1, B: 1, C: 1}
uncertainty: {omega_range: [1, 1], f: 0}
filter: {D: 5/s}
controller: {gamma: 1e4, alpha: 200, P_y: 40, theta_max: 0, sigma_max: 5}
reference: 1
simulation: {t_end: 20, dt: 0.001}
"""
FORCINGS = {
    "step": {},
    "sine": {"reference": "sin(5*t)"},
    "two tones in f": {"uncertainty.f": "sin(t) + 0.5*sin(3.7*t)"},
    "square wave": {"reference": "sign(sin(t))"},
    "chirp": {"reference": "sin(t^2/5)"},
    "ramp": {"reference": "t/5"},
    "late step": {"reference": "0.01 + step(t - 19.5)"},
    "noise": {"effects.noise": 0.02, "reference": 0},
    "quantization": {"effects.quantization": 0.15},
    "short run": {"simulation.t_end": 0.3},
    "few outputs": {"simulation.output_dt": 2},
}


def run(spec, overrides=None, adaptive=True):
    return simulate(design(parse_spec(spec, overrides or {})), adaptive)


@settings(max_examples=30, phases=[Phase.generate])
@given(
    rate=st.sampled_from([-1.5, -0.6, -0.3, 0.0, 0.04, 0.2]),
    frequency=st.floats(1, 12),
    wave=st.sampled_from([0.0, 1.0]),
    detuned=st.sampled_from([0.23, 0.61, 1.7]),
    late=st.sampled_from([0.0, 1.0]),
)
def test_the_verdict_follows_the_poles(rate, frequency, wave, detuned, late):
    numbers = {"c": 2 + 2 * rate, "k": 1 - rate**2 - frequency**2, "wave": wave, "late": late}
    numbers["nu"] = detuned * frequency
    found = run(SPRING, {f"parameters.{name}": value for name, value in numbers.items()}, False)
    assert found.behaviour == {-1: "settles", 0: "oscillates", 1: "grows"}[np.sign(rate)]


@pytest.mark.parametrize(("k", "verdict"), [(0.7, "settles"), (1.0, "grows"), (1.05, "grows")])
def test_a_slow_real_pole_is_told_by_its_sign(k, verdict):
    """The pole is at −0.16, at 0 where x1 rises as t/2, and at +0.025."""
    numbers = {"parameters.k": k, "parameters.c": 0, "parameters.wave": 0, "parameters.late": 0}
    assert run(SPRING, numbers, False).behaviour == verdict


@pytest.mark.parametrize("reference", ["0", "1.5*sin(1.05*t)"], ids=["free", "locked on to r"])
def test_van_der_pols_limit_cycle_oscillates(reference):
    f = "2*x2 + 0.5*(1 - x1^2)*x2"
    assert (
        run(SPRING, {"uncertainty.f": f, "reference": reference}, False).behaviour == "oscillates"
    )


@pytest.mark.parametrize(("depth", "verdict"), [(0.3, "settles"), (1.4, "grows")])
def test_parametric_resonance_grows_though_each_frozen_loop_is_stable(depth, verdict):
    """In x'' + 0.2 x' + (4 + h cos 4t) x = 0, the motion grows at about h/8 − 0.1."""
    f = f"1.8*x2 - (3 + {depth}*cos(4*t))*x1"
    assert run(SPRING, {"uncertainty.f": f, "reference": 0}, False).behaviour == verdict


@pytest.mark.parametrize("forcing", FORCINGS)
def test_no_forcing_hides_or_feigns_an_instability(forcing):
    stable, unstable = (
        run(DELAYED, FORCINGS[forcing] | {"effects.input_delay": delay}) for delay in (0.15, 0.4)
    )
    assert (stable.behaviour, stable.likely_cause) == ("settles", None)
    assert unstable.status == "ok"
    assert unstable.behaviour in ("oscillates", "grows")


def test_strict_exits_4_unless_the_run_settles(tmp_path):
    def status(delay, *flags):
        settings = ("--set", f"effects.input_delay={delay}", "--no-plots", "--out", tmp_path)
        return invoke("simulate", "-", *settings, *flags, input=DELAYED).exit_code

    assert [status(0.15, "--strict"), status(0.4), status(0.4, "--strict")] == [0, 0, 4]


@pytest.mark.parametrize("name", ["academic", "mild", "pendulum-uncertain"])
def test_the_papers_examples_settle_with_no_warning(name):
    found = shipped_run(name)
    assert (found.behaviour, found.warnings) == ("settles", ())


@pytest.mark.parametrize(("slope", "expected"), [(0, "settles"), (30, "grows")])
def test_a_run_too_costly_to_continue_is_judged_by_its_poles(slope, expected):
    """With f = k x1 the loop tends to s² + (6 − k) s + 5, and is followed for only a moment."""
    costly = {"controller.gamma": 1e14, "simulation.t_end": 1e-4, "simulation.dt": None}
    found = run(DELAYED, costly | {"uncertainty.f": f"{slope}*x1"})
    assert found.behaviour == expected


def test_an_input_that_is_only_rounding_is_no_motion():
    plant = {"ode": {"p": "3 - p + u"}, "equilibrium": {"x": 3}, "x0": 3.5}
    data = {"plant": plant, "uncertainty": {"omega_range": [0.8, 1.2]}, "reference": 0}
    assert l1ctl.simulate(l1ctl.build_spec(data)).summary["behaviour"] == "settles"


def test_a_filter_that_needs_its_gain_held_still_has_a_reference_system():
    data = {
        "plant": {"A": -2, "B": 2},
        "uncertainty": {"omega_range": [0.8, 1.2], "omega": 1},
        "filter": {"D": "5/(s + 1)"},
        "controller": {"sample_time": 0.01, "feedforward": "direct"},
        "reference": 1,
        "simulation": {"t_end": 2},
    }
    run = l1ctl.simulate(l1ctl.build_spec(data)).signals
    assert run["x_ref"][:, 0] == pytest.approx(1 - np.exp(-2 * run["t"]), abs=1e-6)
