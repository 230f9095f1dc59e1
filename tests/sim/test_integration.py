"""The kernel against an independent statement of the loop, and the choice of its step."""

import tracemalloc

import numpy as np
import pytest
from plain_loop import PlainLoop, academic_f, academic_r
from shipped import shipped_design, shipped_run

from l1ctl.defaults.choose import design
from l1ctl.errors import SpecError
from l1ctl.output.data import design_data
from l1ctl.sim.grid import fixed_grid
from l1ctl.sim.kernel import integrate
from l1ctl.sim.loop import build_loop
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import spec_from_mapping

COMPARED = ("x", "x_ref", "y_m", "u", "u_ref", "y_hat", "omega_hat", "theta_hat", "sigma_hat")
FINE = {"simulation.t_end": 2, "simulation.tolerance": 1e-8}


def assert_agrees(run, f, r):
    spec = run.design.spec
    matrices = design_data(run.design)["controller"]
    plain = PlainLoop(matrices, spec.omega, f, r, spec.gains.y0_known)
    expected = plain.solve(spec.x0, run.signals["t"])
    for name in COMPARED:
        tolerance = 1e-4 if name.endswith("a_hat") else 1e-6
        assert run.signals[name] == pytest.approx(expected[name], abs=tolerance), name


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"controller.gamma": [20, 100, 300], "controller.y0_known": False},
        {"controller.gamma": 50, "controller.theta_max": 0.2, "controller.sigma_max": 1},
    ],
    ids=["as shipped", "three gains and unknown y0", "on the projection bounds"],
)
def test_academic_agrees_with_plain_numpy(overrides):
    assert_agrees(shipped_run("academic", FINE | overrides), academic_f, academic_r)


@pytest.mark.parametrize(("n", "feedback"), [(3, "baseline"), (3, "adaptive"), (8, "baseline")])
def test_two_inputs_agree_with_plain_numpy(n, feedback):
    """Mixed relative degree, an unstable mode, and at n = 8 the kernel's looped products."""
    rng = np.random.default_rng(n)
    A = np.diag(-1.0 - np.arange(n)) + 0.1 * np.triu(rng.normal(size=(n, n)), 1)
    A[0, :2], B = [0.3, 1], np.eye(n)[:, 1:3]
    B[3:] = 0.2 * rng.normal(size=(n - 3, 2))
    plant = {"A": A, "B": B, "C": np.eye(n)[[0, 2]], "x0": 0.2 * rng.normal(size=n)}
    data = {
        "plant": plant | {"lqr": {"Q": 1, "R": 1}, "feedback": feedback},
        "uncertainty": {"omega_range": [0.7, 1.3], "f": ["0.3*sin(x1)", "0.2*x2*cos(t)"]},
        "reference": ["sin(t)", 0.5],
        # The default may give θ̂ no room, and the other two cases keep it.
        "controller": {"theta_max": 1} if feedback == "adaptive" else {},
    }
    assert_agrees(
        simulate(design(spec_from_mapping(data, FINE))),
        lambda x, t: np.array([0.3 * np.sin(x[0]), 0.2 * x[1] * np.cos(t)]),
        lambda t: np.array([np.sin(t), 0.5]),
    )


def test_an_ode_about_an_equilibrium_matches_the_same_plant_as_matrices():
    rest = {"uncertainty": {"omega_range": [0.5, 1.5], "omega": 0.6}, "reference": 1}
    rest |= {
        "controller": {"gamma": 500, "theta_max": 5, "sigma_max": 5},
        "simulation": {"t_end": 3, "output_dt": 0.01},
    }
    linear = {"A": [[0, 1], [-2, -3]], "B": [0, 1], "C": [1, 0], "x0": [0.5, 0]}
    ode = {"states": ["a", "b"], "ode": {"a": "b", "b": "-2*a - 3*b + u"}, "C": [1, 0]}
    ode |= {"equilibrium": {"x": [2, 0], "u": [4]}, "x0": [2.5, 0]}
    first, second = (
        simulate(design(spec_from_mapping({"plant": p, **rest}))) for p in (linear, ode)
    )
    assert second.signals["x"] == pytest.approx(first.signals["x"], abs=1e-5)
    assert np.abs(second.signals["f"]).max() < 1e-12


@pytest.mark.parametrize("effects", [{}, {"effects.input_delay": 0.0537}])
def test_fourth_order_convergence(effects):
    # With no kink: the reference system has no projection, and the delayed signal starts smoothly.
    name, extra = ("x", {"reference": "sin(t)^4"}) if effects else ("x_ref", {})
    overrides = {"simulation.t_end": 2, "simulation.output_dt": 0.02, **effects, **extra}
    loop = build_loop(shipped_design("academic", overrides), adaptive=False)
    exact, *runs = (
        integrate([loop], fixed_grid(loop.design, dt), [name])[0].signals[name]
        for dt in (1e-4, 0.02, 0.01, 0.005)
    )
    errors = np.array([np.abs(run - exact).max() for run in runs])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx([4, 4], abs=0.3)


def test_fourth_order_convergence_of_the_adaptive_loop():
    # One entry of x̂_g stays the largest, and no estimate reaches its bound, so nothing kinks.
    data = {
        "plant": {"A": -1, "B": 1, "C": 1, "x0": 1},
        "uncertainty": {"omega_range": [0.1, 5], "omega": 0.8, "f": "0.3*sin(x1 + t)"},
        "controller": {"gamma": 50, "P_y": 1, "alpha": 5, "theta_max": 50, "sigma_max": 50},
        "filter": {"D": "5/s"},
        "reference": 2,
        "simulation": {"t_end": 2, "output_dt": 0.02},
    }
    loop = build_loop(design(spec_from_mapping(data)))
    exact, *runs = (
        integrate([loop], fixed_grid(loop.design, dt), ["x"])[0].signals["x"]
        for dt in (1e-4, 0.01, 0.005, 0.0025)
    )
    errors = np.array([np.abs(run - exact).max() for run in runs])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx([4, 4], abs=0.3)


def test_a_jump_at_an_output_time_costs_no_accuracy():
    overrides = {"uncertainty.f": 0, "reference": "step(t - 1)", "plant.x0": [0, 0, 0]}
    run = shipped_run(
        "academic", overrides | {"simulation.t_end": 3, "simulation.dt": 0.001}, False
    )
    A, B, t = run.design.controller.A_m, run.design.controller.B_m, run.signals["t"]
    poles, V = np.linalg.eig(A)
    modes = np.expm1(np.outer(np.maximum(t - 1, 0), poles)) / poles * np.linalg.solve(V, B)[:, 0]
    assert run.signals["x"] == pytest.approx(0.8 * modes @ V.T, abs=1e-10)


@pytest.mark.parametrize("dt", ["auto", 0.001, 0.002])
def test_the_reported_error_covers_the_true_one(dt):
    run = shipped_run("academic", {"simulation.dt": dt})
    exact = shipped_run("academic", {"simulation.dt": 2e-5}).signals
    error = max(np.abs(run.signals[k] - exact[k]).max() / np.abs(exact[k]).max() for k in "xu")
    assert error <= run.integration_error <= 30 * error


@pytest.mark.parametrize(("gamma", "dt"), [(500, 0.01), (5e4, 0.001)])
def test_a_coarse_step_is_not_called_an_unstable_loop(gamma, dt):
    run = shipped_run("academic", {"controller.gamma": gamma, "simulation.dt": dt})
    assert (run.status, run.failure) == ("diverged", "step")
    assert "too coarse" in run.diagnosis


@pytest.mark.parametrize("dt", ["auto", 0.0005])
def test_an_unstable_loop_keeps_its_run_up_to_the_escape(dt):
    """Without control ẋ = −x + x² leaves x = 2 for infinity at t = ln 2."""
    data = {
        "plant": {"A": -1, "B": 1, "C": 1, "x0": 2},
        "uncertainty": {"omega_range": [0.5, 1], "f": "x1^2"},
        "reference": 0,
        "simulation": {"t_end": 2, "output_dt": 0.01, "dt": dt},
    }
    run = simulate(design(spec_from_mapping(data)), adaptive=False)
    t = run.signals["t"]
    assert (run.failure, t[-1]) == ("unstable", pytest.approx(0.69))
    x, exact = run.signals["x"][:, 0], 1 / (1 - np.exp(t) / 2)
    assert x[t <= 0.6] == pytest.approx(exact[t <= 0.6], rel=1e-6)
    assert np.abs(x - exact).max() <= 1.5 * run.integration_error * exact.max()
    assert run.metrics["tracking_error"] is None


def test_a_stiff_extra_state_is_not_called_an_unstable_loop():
    plant = {"states": ["a"], "extra_states": {"z": 1}, "C": 1, "A_m": -1, "B": 1}
    plant["ode"] = {"a": "-a + u + z", "z": "-1e5*z"}
    data = {"plant": plant, "uncertainty": {"omega_range": [0.5, 1.5]}, "reference": 1}
    run = simulate(design(spec_from_mapping(data, {"simulation.t_end": 0.5})), adaptive=False)
    assert run.status == "ok"
    assert run.signals["x"][-1, 0] == pytest.approx(1 - np.exp(-0.5) * (1 - 1e-5), rel=1e-6)


def test_new_numbers_need_no_new_kernel():
    changes = {
        "controller.gamma": 7,
        "controller.alpha": 9,
        "filter.D": "9/(s*(s/30 + 1))",
        "plant.A.1.2": 0.0,
        "plant.A.1.1": -3,
        "uncertainty.f": "3*norm(x)^2 + 1*x1*tanh(7*x1)*x1 + 0.01*x2*x3 + 5*(2 - exp(-3*t)) + 1",
        "reference": "-1 + 0.5*sin(1*t)",
    }
    before, after = build_loop(shipped_design("academic")), shipped_design("academic", changes)
    assert build_loop(after).program is before.program
    assert build_loop(after, adaptive=False).program is before.program


def test_memory_follows_the_samples_and_not_the_steps():
    loop = build_loop(shipped_design("academic", {"simulation.t_end": 1}))
    peaks = []
    for dt in (1e-3, 1e-3, 1e-6):
        tracemalloc.start()
        integrate([loop], fixed_grid(loop.design, dt), ["x"])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 100_000


@pytest.mark.parametrize(
    ("overrides", "remedy"),
    [
        ({"simulation.dt": 1e-12}, "simulation.dt"),
        ({"controller.gamma": 1e30}, "controller.gamma"),
        ({"simulation.output_dt": 1e-7}, "simulation.output_dt"),
        (
            {"effects.noise": 0.1, "effects.noise_dt": 1e-7, "simulation.dt": 1e-3},
            "effects.noise_dt",
        ),
    ],
)
def test_a_run_past_the_limits_is_refused(overrides, remedy):
    with pytest.raises(SpecError, match=f"the limit is.*{remedy}"):
        shipped_run("academic", overrides)
