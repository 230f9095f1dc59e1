"""The loop that is run and proved is the one that the user stated: its sensors, start and lags.

The references are loops written out here, around the controller's public python-control system or
around the baseline alone.
"""

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import l1ctl

LATE_AXIS = {
    "plant": {"A": [[0, 1], [0, 0]], "B": [0, 1], "K": [[6.5, 4]]},
    "uncertainty": {"omega_range": [0.9, 1.1], "f": "0.5*step(t - 1)"},
    "hardware": {"measurement_delay": 0.35},
    "controller": {"sample_time": 0.01},
    "reference": 0,
    "simulation": {"t_end": 20},
}
COLD = {
    "plant": {"A": 5, "B": 1, "poles": [-3], "x0": 0.1},
    "uncertainty": {"omega_range": [0.95, 1.05], "rho_0": 0.1},
    "hardware": {"input_delay": 0.04, "actuator_lag": 0.04, "saturation": 0.85, "rate_limit": 6},
    "controller": {"sample_time": 0.01},
    "reference": 0,
    "simulation": {"t_end": 3},
}
NO_LAG = {
    "plant": {"A": -50, "B": 50, "poles": [-120], "x0": 1},
    "uncertainty": {"omega_range": [0.95, 1.05], "rho_0": 1},
    "hardware": {"rate_limit": 1e6},
    "controller": {"sample_time": 0.04},
    "reference": 0.1,
}


def spec_of(data, **overrides):
    return l1ctl.build_spec(data).with_overrides(
        {key.replace("__", "."): value for key, value in overrides.items()}
    )


def test_late_sensors_are_late_for_the_baseline_too():
    # By itself the baseline has a delay margin of 0.28 s.
    _, phase, _, crossover = control.margin(0.9 * control.tf([4, 6.5], [1, 0, 0]))
    assert np.radians(phase) / crossover < 0.35
    spec = spec_of(LATE_AXIS)
    design = l1ctl.design_controller(spec)
    assert "UNSTABLE, and NOT CERTIFIED" in design.report()
    assert np.abs(l1ctl.simulate(spec).signals["x"]).max() > 1e3


@pytest.mark.parametrize(
    "overrides", [{"plant__feedback": "baseline"}, {"plant__C": [1, 0]}], ids=["asked", "needed"]
)
def test_an_exact_state_beside_late_sensors_is_said(overrides):
    design = l1ctl.design_controller(spec_of(LATE_AXIS, **overrides))
    (condition,) = design.to_dict()["guarantee"]["conditions"]
    assert "exact state" in condition and "observer" in condition
    assert "observer" in " ".join(design.report().split("Chosen")[0].split())


def test_sensors_that_do_not_give_the_state_cannot_be_asked_to():
    with pytest.raises(l1ctl.SpecError, match="feedback: observer"):
        spec_of(LATE_AXIS, plant__C=[1, 0], plant__feedback="sensors")


@pytest.mark.parametrize("section", ["hardware", "effects"])
def test_the_command_is_minus_k_times_the_state_that_the_sensors_give(section):
    C = np.array([[2, 0], [1, 3], [0, 1e-3]])
    data = LATE_AXIS | {"hardware": {}, section: {"noise": 0.01, "quantization": 0.02}}
    run = l1ctl.simulate(spec_of(data, plant__C=C, simulation={"t_end": 2, "output_dt": 0.01}))
    sensed = np.linalg.lstsq(C, run.signals["y_measured"].T)[0]
    baseline = (run.signals["command"] - run.signals["u"])[:, 0]
    assert baseline == pytest.approx(-np.array([6.5, 4]) @ sensed, abs=1e-9)


@pytest.mark.parametrize("sample_time", [0.01, None])
def test_the_bound_on_the_command_holds_the_noise_that_the_baseline_passes(sample_time):
    hardware = {"noise_bound": 0.05, "measurement_delay": 0.02, "input_delay": 0.02}
    data = LATE_AXIS | {"hardware": hardware, "filter": {"D": "0.5/s"}}
    spec = spec_of(data, uncertainty__f=0, controller__sample_time=sample_time)
    guarantee = l1ctl.design_controller(spec).to_dict()["guarantee"]
    # A constant error moves the position by as much as the baseline's gains make of it.
    assert guarantee["u_applied_max"][0] >= (6.5 + 4) * 0.05
    assert guarantee["x_max"][0] >= 0.05


def test_the_actuator_starts_at_rest():
    spec = spec_of(COLD)
    assert not l1ctl.design_controller(spec).certified
    run = l1ctl.simulate(spec).signals
    waiting = run["t"] <= 0.04
    assert run["x"][waiting, 0] == pytest.approx(0.1 * np.exp(5 * run["t"][waiting]))
    assert not run["u_applied"][waiting].any() and run["x"].max() > 1e4


def test_a_warm_start_is_run_on_request_and_never_certified():
    spec = spec_of(COLD, simulation__warm_start=True, hardware__saturation=100)
    assert l1ctl.simulate(spec).signals["u_applied"][0] == pytest.approx(-0.8)
    reasons = l1ctl.design_controller(spec).to_dict()["reasons"]
    assert "simulation.warm_start" in [reason["key"] for reason in reasons]


@pytest.mark.parametrize("sample_time", [0.01, None])
def test_the_bounds_hold_what_the_plant_does_before_the_baseline_takes_hold(sample_time):
    late = {"input_delay": 0.08}
    data = COLD | {"hardware": late, "filter": {"D": "0.05/s"}, "simulation": {"t_end": 0.2}}
    spec = spec_of(data, controller__sample_time=sample_time, uncertainty__omega_range=[1, 1])
    unchecked = 0.1 * np.exp(5 * 0.08)
    assert l1ctl.design_controller(spec).to_dict()["guarantee"]["x_max"][0] >= unchecked
    tube = l1ctl.verify(spec, effort=0.02, jobs=1)  # any tube will do, however loose
    assert tube.verified and np.abs(tube.tube["x"]).max() >= unchecked


def test_a_rate_limit_brings_no_lag_with_it():
    # Under a held command the baseline's loop has this pole, outside the unit circle.
    assert np.exp(-2) - 0.95 * 1.4 * (1 - np.exp(-2)) < -1
    spec = spec_of(NO_LAG)
    assert "UNSTABLE, and NOT CERTIFIED" in l1ctl.design_controller(spec).report()
    assert l1ctl.simulate(spec).summary["behaviour"] != "settles"
    assert not l1ctl.verify(spec, jobs=1).verified


def test_the_time_that_an_actuator_takes_to_slew_is_in_the_bound():
    """The baseline's first step takes most of a sample, in which the plant runs on."""
    data = COLD | {"filter": {"D": "0.001/s"}, "uncertainty": {"omega_range": [1, 1], "rho_0": 0.1}}
    gains = {"controller__sample_time": 0.01, "controller__theta_max": 0}
    spec = spec_of(data | {"hardware": {"rate_limit": 400}}, **gains)
    bound = l1ctl.design_controller(spec).to_dict()["guarantee"]["x_max"][0]
    instant = l1ctl.design_controller(spec_of(data | {"hardware": {}}, **gains))
    first = solve_ivp(lambda t, x: 5 * x - min(400 * t, 0.8), (0, 0.01), [0.1], max_step=1e-5)
    assert bound >= first.y.max() > 0.1
    assert bound - instant.to_dict()["guarantee"]["x_max"][0] >= first.y.max() - 0.1


def test_a_continuous_command_is_held_to_the_rate_limit_itself():
    data = {
        "plant": {"A": -1, "B": 1},
        "uncertainty": {"omega_range": [1, 1]},
        "filter": {"D": "4/s"},
        "reference": 1,
    }
    # A step in r gives u a slope of 4.
    certified = [
        l1ctl.design_controller(spec_of(data, effects__rate_limit=most)).certified
        for most in (3.9, 20)
    ]
    assert certified == [False, True]


@pytest.mark.parametrize("rate_limit", ["inf", 1e4])
def test_an_input_with_no_lag_beside_one_with_a_lag_has_no_pole(rate_limit):
    data = {
        "plant": {"A": [[-1, 0], [0, -2]], "B": np.eye(2)},
        "uncertainty": {"omega_range": [0.8, 1.2]},
        "hardware": {"actuator_lag": [0.05, 0], "rate_limit": [rate_limit, "inf"]},
        "controller": {"sample_time": 0.02},
        "reference": [1, 1],
    }
    assert "stable, and CERTIFIED" in l1ctl.design_controller(spec_of(data)).report()
    run = l1ctl.simulate(spec_of(data)).signals
    assert run["u_applied"][:, 1] == pytest.approx(run["command"][:, 1])
    assert run["y"][-1] == pytest.approx([1, 1], abs=0.02)
