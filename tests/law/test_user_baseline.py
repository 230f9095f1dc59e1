"""L1 added to the user's own controller, against python-control and a PID written out here."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import l1ctl
from l1ctl.defaults.choose import design
from l1ctl.design.true_plant import true_plant
from l1ctl.law.loop import LinearLoop
from l1ctl.spec.load import spec_from_mapping

T, s = 0.02, control.tf("s")
PLANT = 1 / (s + 1) ** 3
GAINS = {"kp": 1.5, "ki": 0.6, "kd": 0.9, "derivative_lag": 0.1}
ON_ERROR = 1.5 + 0.6 / s + 0.9 * s / (0.1 * s + 1)
SPEC = {
    "plant": {"tf": "1/(s + 1)^3"},
    "baseline": {"pid": GAINS},
    "uncertainty": {"omega_range": [0.8, 1.2], "omega": 1},
    "filter": {"D": "1.5/(s*(s/20 + 1)^2)"},
    "controller": {"sample_time": T},
    "reference": "step(t - 0.01)",
    "simulation": {"t_end": 8, "output_dt": T},
}


def spec_of(**overrides):
    keys = {key.replace("__", "."): value for key, value in overrides.items()}
    return l1ctl.build_spec(SPEC).with_overrides(keys)


def sampled_pid_loop(r, kp, ki, kd, derivative_lag, b=1.0, c=1.0):
    """y and u of the PID by Tustin's rule, as an engineer would code it, around the held plant."""
    held = control.c2d(control.ss(PLANT), T)
    x, integral, derivative, last_error, last_input = np.zeros(3), 0.0, 0.0, 0.0, 0.0
    ys, us = [], []
    for goal in r:
        y = (held.C @ x).item()
        integral += ki * T / 2 * (goal - y + last_error)
        derivative = (2 * derivative_lag - T) * derivative + 2 * kd * (c * goal - y - last_input)
        derivative /= 2 * derivative_lag + T
        last_error, last_input = goal - y, c * goal - y
        ys.append(y)
        us.append(kp * (b * goal - y) + integral + derivative)
        x = held.A @ x + held.B[:, 0] * us[-1]
    return np.array(ys), np.array(us)


@settings(max_examples=6)
@given(st.floats(0.5, 2), st.floats(0, 1), st.floats(0, 1), st.sampled_from([0.0, 0.4]))
def test_the_pid_runs_by_tustins_rule(kp, b, c, ki):
    gains = GAINS | {"kp": kp, "ki": ki, "b": b, "c": c}
    run = l1ctl.simulate(spec_of(baseline__pid=gains), adaptation=False).signals
    y, u = sampled_pid_loop(run["r"][:, 0], **gains)
    assert run["y"][:, 0] == pytest.approx(y, abs=1e-6)
    assert run["command"][:, 0] == pytest.approx(u, abs=1e-5)


def test_the_desired_response_is_the_nominal_plant_under_the_baseline():
    run = l1ctl.simulate(spec_of(reference=1)).signals
    wanted = control.step_response(control.feedback(ON_ERROR * PLANT), run["t"]).outputs
    assert run["y_m"][:, 0] == pytest.approx(np.asarray(wanted), abs=1e-6)


@pytest.mark.parametrize(
    ("overrides", "share"),
    [
        ({"controller__sample_time": None}, 1e-9),
        (
            {"controller__sample_time": None, "hardware": {"saturation": 2, "actuator_lag": 0.1}},
            1e-9,
        ),
        # Between samples, the law takes y to move in a straight line.
        ({"hardware": {"input_delay": 0.05, "measurement_delay": 0.04}}, 1e-3),
        ({"plant__tf": "exp(-0.3*s)/(s + 1)^3"}, 1e-3),
        ({"plant__tf": "(1 - 0.3*s)/(s + 1)^3"}, 1e-3),
        ({"plant__tf": "2/(s*(s + 3))"}, 1e-3),
        ({"plant__tf": "9/((s - 1)*(s + 3))"}, 1e-3),
    ],
)
def test_on_a_perfect_plant_nothing_is_added(overrides, share):
    run = l1ctl.simulate(spec_of(**overrides)).signals
    assert np.abs(run["u"]).max() < share * np.abs(run["command"]).max()


def test_a_load_is_taken_off_the_baseline():
    spec = spec_of(uncertainty__f=0.5, reference=0, simulation__t_end=25)
    added, alone = (l1ctl.simulate(spec, adaptation=on).signals for on in (True, False))
    # A PID alone leaves an integrated error of the load over ki.
    assert np.trapezoid(alone["y"][:, 0], alone["t"]) == pytest.approx(0.5 / 0.6, rel=0.01)
    assert np.abs(added["y"]).sum() < 0.5 * np.abs(alone["y"]).sum()
    assert added["u"][-1] == pytest.approx(-0.5, abs=1e-3)


def as_lists(G):
    return {name: getattr(G, name).tolist() for name in "ABCD"}


ON_R_AND_Y = control.ss(ON_ERROR) * control.ss([], [], [], [[1, -1]])
DISCRETE = control.c2d(ON_ERROR, T, "tustin")


@pytest.mark.parametrize(
    "baseline",
    [
        {"tf": "1.5 + 0.6/s + 0.9*s/(0.1*s + 1)"},
        as_lists(ON_R_AND_Y),
        as_lists(control.c2d(ON_R_AND_Y, T, "tustin")) | {"sample_time": T},
        {
            "tf": {"num": list(DISCRETE.num[0][0]), "den": list(DISCRETE.den[0][0])},
            "sample_time": T,
        },
    ],
    ids=["tf", "system", "discrete system", "discrete tf"],
)
def test_each_form_of_one_controller_gives_the_same_run(baseline):
    disturbed = {
        "uncertainty__f": "0.3*sin(t)",
        "controller__gamma": 100,
        "controller__sigma_max": 9,
    }
    pid = l1ctl.simulate(spec_of(**disturbed)).signals
    other = l1ctl.simulate(spec_of(**disturbed, baseline__pid=None, baseline=baseline)).signals
    for name in ("y", "y_m", "command"):
        assert other[name] == pytest.approx(pid[name], abs=1e-6), name


def test_a_gain_on_the_outputs_gets_the_feedforward_for_unit_gain():
    spec = spec_of(baseline__pid=None, baseline__K=2, uncertainty__f=0.4, simulation__t_end=40)
    assert l1ctl.design_controller(spec).to_dict()["controller"]["K_g"] == [[pytest.approx(3)]]
    assert l1ctl.simulate(spec).signals["y"][-1] == pytest.approx(1, abs=1e-3)


def test_a_pid_does_not_wind_up():
    limited = {"hardware__saturation": 1.05, "reference": "2*step(20 - t)", "simulation__t_end": 30}
    as_tf = {"baseline__pid": None, "baseline__tf": "1.5 + 0.6/s"}
    pid, plain = (
        l1ctl.simulate(spec_of(**limited, **form)).signals
        for form in ({"baseline__pid": {"kp": 1.5, "ki": 0.6}}, as_tf)
    )
    # Without anti-windup the integral gathers about 0.6 · 0.95 · 20, and takes 15 s to unwind.
    assert plain["u_applied"][-1] == pytest.approx(1.05)
    assert pid["u_applied"][pid["t"] > 20.1].max() < 0.5


def test_the_loop_gain_of_the_baseline_alone_is_python_controls():
    found = design(spec_from_mapping(SPEC | {"hardware": {"measurement_delay": 2 * T}}))
    loop = LinearLoop(found.controller, None, found.spec.effects, T)
    L, z = loop.at_input(true_plant(found.spec)), np.exp(1j * T * np.array([0.1, 1, 10]))
    wanted = DISCRETE(z) * control.c2d(control.ss(PLANT), T)(z) / z**2
    assert control.ss(L.A, L.B, L.C, L.D, T)(z) == pytest.approx(wanted, rel=1e-7)


@pytest.mark.parametrize("sample_time", [T, None])
def test_the_certificate_covers_the_baselines_states(sample_time):
    spec = spec_of(
        controller={"sample_time": sample_time, "adapt": ["sigma"]},
        uncertainty__f="0.3*sin(t)",
        hardware={"input_delay": 2 * T, "saturation": 60},
        reference="0.2*sign(sin(t))",
    )
    guarantee, run = l1ctl.design_controller(spec).to_dict()["guarantee"], l1ctl.simulate(spec)
    # A swing of r by 0.4 kicks the command through kp and the derivative.
    kick = 0.4 * (1.5 + 0.9 / (0.1 + T / 2))
    assert kick < np.abs(run.signals["command"]).max() * 1.1
    assert np.abs(run.signals["command"]).max() < guarantee["u_applied_max"][0] < 3 * kick


@pytest.mark.parametrize("limit", [60, 2])
def test_the_tube_holds_a_run_with_anti_windup(limit):
    spec = spec_of(
        controller__adapt=["sigma"], hardware__saturation=limit, simulation__t_end=1,
        uncertainty__omega_range=[0.99, 1.01],
    )  # fmt: skip
    tube, run = l1ctl.verify(spec).tube, l1ctl.simulate(spec).signals
    spans = np.minimum(np.searchsorted(tube["t"], run["t"], "right") - 1, len(tube["t"]) - 2)
    low, high = tube["y"][spans, :, 0].T
    assert (low - 1e-9 <= run["y"][:, 0]).all() and (run["y"][:, 0] <= high + 1e-9).all()
    assert (high - low).max() < 0.1 * run["y"].max()


@pytest.mark.parametrize("feedback", ["sensors", "baseline", "observer"])
def test_state_feedback_can_be_taken_as_an_add_on(feedback):
    data = {
        "plant": {"A": [[0, 1], [2, 0]], "B": [0, 1], "poles": [-2, -3], "feedback": feedback},
        "uncertainty": {"omega_range": [0.8, 1.2], "omega": 1, "f": "step(t - 5)"},
        "controller": {"add_on": True},
        "reference": 1,
        "simulation": {"t_end": 15},
    }
    run = l1ctl.simulate(l1ctl.build_spec(data)).signals
    t, early = run["t"], run["t"] < 5
    wanted = 1 - 3 * np.exp(-2 * t) + 2 * np.exp(-3 * t)
    assert run["y"][early, 0] == pytest.approx(wanted[early], abs=1e-5)
    assert np.abs(run["u"][early]).max() < 1e-5 and run["y"][-1, 0] == pytest.approx(1, abs=0.01)


def test_direct_feedforward_does_not_wait_for_the_filter():
    data = {
        "plant": {"A": -2, "B": 2},
        "uncertainty": {"omega_range": [0.8, 1.2], "omega": 1},
        "filter": {"D": "0.2/s"},
        "reference": 1,
        "simulation": {"t_end": 3},
    }
    filtered = l1ctl.build_spec(data)
    direct = l1ctl.simulate(filtered.with_overrides({"controller.feedforward": "direct"})).signals
    t = direct["t"]
    for name in ("y", "y_ref"):
        assert direct[name][:, 0] == pytest.approx(1 - np.exp(-2 * t), abs=1e-6)
    lagging = 1 - (2 * np.exp(-0.2 * t) - 0.2 * np.exp(-2 * t)) / 1.8
    assert l1ctl.simulate(filtered).signals["y"][:, 0] == pytest.approx(lagging, abs=1e-5)


def test_an_estimate_that_does_not_adapt_stays_at_its_start():
    run = l1ctl.simulate(spec_of(controller__adapt=["sigma"], uncertainty__omega=0.8)).signals
    assert (run["omega_hat"] == 1).all() and not run["theta_hat"].any() and run["sigma_hat"].any()


@pytest.mark.parametrize(
    ("overrides", "error", "words"),
    [
        (
            {"baseline__pid": {"kp": -1.5, "ki": -0.6, "kd": -0.9}},
            l1ctl.DesignError,
            "opposite sign",
        ),
        ({"baseline__pid": {"kp": 20, "kd": 0}}, l1ctl.DesignError, "does not stabilize"),
        ({"baseline__pid__kp": [1, 2]}, l1ctl.SpecError, "the plant has 1 input"),
        ({"baseline__pid__derivative_lag": 0}, l1ctl.SpecError, "no filter"),
        ({"baseline__K": 1}, l1ctl.SpecError, "cannot go with baseline.pid"),
        ({"plant__poles": [-1, -2, -3]}, l1ctl.SpecError, "cannot go with baseline"),
        ({"controller__integral": 1}, l1ctl.SpecError, "baseline.pid.ki"),
        ({"controller__adapt": ["gain"]}, l1ctl.SpecError, "omega, theta and sigma"),
        ({"baseline__pid": None, "baseline__tf": "1 + s"}, l1ctl.SpecError, "not proper"),
        ({"baseline__pid": None, "baseline__D": [1, 2, 3]}, l1ctl.SpecError, "3 columns"),
        (
            {"baseline__pid": None, "baseline": {"tf": 1, "sample_time": 0.1}},
            l1ctl.SpecError,
            "runs every 0.1 s",
        ),
    ],
)
def test_a_baseline_at_fault_is_named(overrides, error, words):
    with pytest.raises(error, match=words):
        l1ctl.design_controller(spec_of(**overrides))
