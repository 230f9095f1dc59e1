"""Runs side by side give what each gives alone, whatever they have in common."""

from dataclasses import replace

import numpy as np
import pytest
from shipped import shipped_design

from l1ctl.defaults.choose import design
from l1ctl.sim.grid import fixed_grid, stable_grid
from l1ctl.sim.kernel import integrate
from l1ctl.sim.loop import build_loop
from l1ctl.sim.native.common import in_common
from l1ctl.spec.load import spec_from_mapping

NOISY = {"effects.noise": 0.01, "effects.noise_dt": 0.01}
SAMPLED = {"controller.sample_time": 0.002}
FORCED = {"parameters.k": 1, "uncertainty.f": "0.1*x1 + sin(k*t)"}


def assert_as_alone(loops, grid):
    names = loops[0].program.signals
    together = integrate(loops, grid, names)
    for loop, trace in zip(loops, together, strict=True):
        (alone,) = integrate([loop], grid, names)
        assert not trace.diverged
        for name, expected in alone.signals.items():
            room = 1e-9 * (1 + np.abs(expected).max(initial=0))
            np.testing.assert_allclose(trace.signals[name], expected, 0, room, err_msg=name)
    assert np.abs(together[0].signals["u"] - together[-1].signals["u"]).max() > 1e-6


@pytest.mark.parametrize(
    ("name", "fixed", "key", "values"),
    [
        ("academic", {}, "uncertainty.omega", np.linspace(0.7, 1.2, 19)),
        ("academic", {}, "controller.gamma", [100, 200, 300]),
        ("academic", {"uncertainty.rho_0": 1}, "plant.x0.2", [0, 0.5, 1]),
        ("academic", FORCED, "parameters.k", [1, 2, 3]),
        ("academic", NOISY, "effects.seed", [1, 2, 3]),
        ("academic", SAMPLED, "controller.gamma", [100, 200, 300]),
        ("academic", SAMPLED, "effects.measurement_delay", [0.001, 0.002, 0.005]),
        ("academic", {}, "effects.input_delay", [0.01, 0.02, 0.03]),
        ("academic", {}, "effects.saturation", [0.5, 1, 2]),
        ("academic", {}, "effects.actuator", ["20/(s + 20)", "30/(s + 30)", "50/(s + 50)"]),
        ("pendulum-nominal", {}, "uncertainty.omega", [0.9, 1.0, 1.1]),
        ("servo", {}, "uncertainty.omega", [0.9, 1.0, 1.1]),
    ],
)
def test_runs_that_differ_in_one_key(name, fixed, key, values):
    settings = ({"simulation.t_end": 0.5, **fixed, key: value} for value in values)
    loops = [build_loop(shipped_design(name, each)) for each in settings]
    assert all(loop.design.controller is loops[0].design.controller for loop in loops)
    assert_as_alone(loops, stable_grid(loops[-1].design, 1.0))


@pytest.mark.parametrize("key", ["uncertainty.omega", "controller.gamma"])
def test_a_plant_whose_vectors_take_loops(key):
    n = 18
    A, B = np.eye(n, k=1) + np.eye(n, k=-1) - 2.5 * np.eye(n), np.eye(n, 1)
    data = {"plant": {"A": A, "B": B, "C": B.T}, "uncertainty": {"omega_range": [1, 3], "f": 1}}
    specs = (spec_from_mapping(data, {"simulation.t_end": 0.5, key: k}) for k in (1, 2, 3))
    loops = [build_loop(design(spec)) for spec in specs]
    assert_as_alone(loops, fixed_grid(loops[0].design, 0.001))


def test_runs_of_many_designs():
    settings = [
        {
            "controller.gamma": 100 + 50 * k,
            "reference": f"2 + 2*sin({1 + k / 3}*t)",
            "controller.alpha": 60 + k,
        }
        for k in range(19)
    ]
    loops = [build_loop(shipped_design("academic", {"simulation.t_end": 1, **s})) for s in settings]
    grid = fixed_grid(loops[0].design, 5e-4)
    for loop, trace in zip(loops, integrate(loops, grid, ["x", "u"]), strict=True):
        (alone,) = integrate([loop], grid, ["x", "u"])
        assert trace.signals["u"] == pytest.approx(alone.signals["u"], abs=1e-10)


def test_a_sweep_over_the_gain_computes_its_reference_system_once():
    loops = [build_loop(shipped_design("academic", {"controller.gamma": g})) for g in (1, 2)]
    common = in_common(loops[0].program, [loop.values for loop in loops])
    assert {"timed", "r", "x_m", "x_ref", "u_ref"} <= common.vectors
    assert not {"gamma", "sigma_hat", "u", "x"} & common.vectors


def test_a_batch_takes_the_classical_step_and_leaves_rest_alone():
    plant = {"states": ["a"], "extra_states": {"z": 1, "still": 1}, "C": 1, "A_m": -1, "B": 1}
    plant["ode"] = {"a": "u - a", "z": "-9*z", "still": 0}
    data = {"plant": plant, "uncertainty": {"omega_range": [1, 1]}, "reference": 0}
    loop = build_loop(design(spec_from_mapping(data, {"simulation": {"t_end": 2, "dt": 0.1}})))
    starts = np.random.default_rng(0).normal(size=(16, 2))
    loops = [replace(loop, values={**loop.values, "x_extra": start}) for start in starts]
    traces = integrate(loops, fixed_grid(loop.design, 0.1), ["x_extra"])
    factor = 1 - 0.9 + 0.9**2 / 2 - 0.9**3 / 6 + 0.9**4 / 24
    for (z, still), trace in zip(starts, traces, strict=True):
        found = trace.signals["x_extra"]
        assert found[:, 0] == pytest.approx(z * factor ** np.arange(21), rel=1e-13, abs=0)
        assert (found[:, 1] == still).all()
