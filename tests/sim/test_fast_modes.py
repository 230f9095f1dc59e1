"""Stable modes far faster than the loop do not set the step, and cost no accuracy."""

import math
from dataclasses import replace

import numpy as np
import pytest
from lag import lag_run, step_response, true_error
from shipped import invoke

import l1ctl
from l1ctl.errors import SpecError
from l1ctl.sim.fast_modes import fast_modes
from l1ctl.sim.kernel import integrate
from l1ctl.sim.loop import build_loop

STIFF = "{plant: {tf: {num: [1], den: [1e-10, 1, 1]}}, uncertainty: {omega_range: [0.7, 1.2]}}"


def test_a_pole_ten_decades_up_runs_with_the_defaults(tmp_path):

    result = invoke("simulate", "-", "--no-plots", "--out", tmp_path, input=STIFF)
    assert "were solved exactly" in " ".join(result.stdout.split())
    run = l1ctl.load_run(tmp_path / "run.h5")
    t, summary = run.signals["t"], run.summary
    assert t[-1] == pytest.approx(5) and summary["dt"] > 1e-5
    assert summary["exact_modes"] == pytest.approx([1e10] * 3, rel=1e-3)
    assert run.signals["y_m"][:, 0] == pytest.approx(step_response(t), abs=1e-7)
    assert run.signals["y"][-1, 0] == pytest.approx(step_response(t[-1]), abs=0.01)


@pytest.mark.parametrize("dt", ["auto", 0.005])
@pytest.mark.parametrize("rate", [1e6, 1e10])
def test_a_fast_actuator_against_its_closed_form(rate, dt):
    run = lag_run(
        {"effects.actuator_lag": 1 / rate, "reference": "step(t - 1.003)", "simulation.dt": dt}
    )

    def exact(t):
        t = np.maximum(t - 1.003, 0)
        return 1 - (rate * np.exp(-t) - np.exp(-rate * t)) / (rate - 1)

    assert run.exact_modes == pytest.approx([rate]) and run.dt >= 0.002
    assert true_error(run, exact) <= max(run.integration_error, 1e-10) <= 1e-6


@pytest.mark.parametrize(
    "overrides",
    [
        {"effects.actuator": "1/(s^2/1e12 + 0.02*s/1e6 + 1)", "reference": "sin(3*t)"},
        {"effects.actuator_lag": 1e-6, "effects.saturation": 0.5, "controller.sample_time": 0.01},
        {"plant": {"A": [[-1, 1], [0, -1e6]], "B": [0, 1e6], "C": [1, 0], "x0": [0, 1]}},
    ],
    ids=["a resonance", "sampled and saturated", "a state that starts off its rest"],
)
def test_the_adaptive_loop_agrees_with_steps_that_follow_the_mode(overrides):
    common = {
        "uncertainty.f": "0.5*sin(x1) + 0.3*cos(2*t)",
        "reference": 1,
        "simulation.t_end": 1.1,
    }
    run = lag_run(common | overrides, adaptive=True)
    assert run.exact_modes and run.dt > 1e-5
    factor = 2 ** math.ceil(math.log2(run.dt / 5e-7))
    grid = replace(run.grid.refined(factor), exact_modes=False, division=0, outputs=21)
    (plain,) = integrate([build_loop(run.design)], grid, ["x", "u"])
    for name in "xu":
        gap = np.abs(run.signals[name][:21] - plain.signals[name]).max()
        assert gap <= 2e-6 * np.abs(run.signals[name]).max()


def dead_zone(rate):
    """z is thrown back to 1 at once. Within ±1 nothing holds it, and it falls at 1 a second."""
    plant = {"states": ["a"], "extra_states": {"z": 2}, "C": 1, "A_m": -1, "B": 1}
    return {"plant": plant | {"ode": {"a": "-a + u + z", "z": f"-{rate}*(z - sat(z)) - 1"}}}


def test_a_mode_that_does_not_last_is_followed_step_by_step():
    run = lag_run(dead_zone(7e5) | {"simulation.t_end": 1.5})
    assert not run.exact_modes
    assert run.signals["x_extra"][1:, 0] == pytest.approx(1 - run.signals["t"][1:], abs=1e-4)
    with pytest.raises(SpecError, match=r"mode of 1e\+11 rad/s.*stays the same"):
        lag_run(dead_zone(1e11))


def test_a_mode_that_speeds_up_is_not_called_an_unstable_loop():
    plant = dead_zone(1)["plant"]
    plant["ode"]["z"] = "-1e11*(1 + 9*step(t - 1.004))*(z - 1)"
    with pytest.raises(SpecError, match="stays the same"):
        lag_run({"plant": plant})


def test_an_unstable_loop_is_called_so_beside_a_fast_mode():
    run = lag_run({"effects.actuator_lag": 1e-11, "uncertainty.f": "21*x1", "reference": 1})
    assert run.failure == "unstable" and run.exact_modes
    assert true_error(run, lambda t: np.expm1(20 * t) / 20) < 1e-6


def test_a_moderate_mode_is_left_to_rk4():
    assert not lag_run({"effects.actuator_lag": 1e-3}).exact_modes


@pytest.mark.parametrize("seed", range(5))
def test_one_corrected_step_is_exact_for_the_fast_part_of_a_linear_system(seed):
    rng, h = np.random.default_rng(seed), 0.01
    V, poles = rng.normal(size=(5, 5)), -np.array([1, 3, *10 ** rng.uniform(2.5, 6, 3)])
    A, z = V * poles @ np.linalg.inv(V), rng.normal(size=5)
    modes = fast_modes(lambda z: A @ z, z, h)
    moves, point, result = np.zeros((4, 3)), z, z
    for stage, (reach, weight) in enumerate([(0.5, 1 / 6), (0.5, 1 / 3), (1, 1 / 3), (1, 1 / 6)]):
        rate = h * A @ point
        moves[stage], result = modes.W @ (reach * rate), result + weight * rate
        correction = modes.U @ modes.corrections(h)[stage] @ moves.ravel()
        point = z + reach * rate + correction
    exact = V @ (np.exp(h * poles) * np.linalg.solve(V, z))
    assert result + correction == pytest.approx(exact, abs=1e-4)
