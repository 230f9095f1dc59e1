"""Each term that a spec adds to the tube, where an independent run needs it.

Without the term, the run leaves the tube. The tube is that of one cell, and is not refined, so that
nothing but the term under test makes it wide. The errors of a step are in test_step_terms.py.
"""

from dataclasses import replace

import numpy as np
import pytest
from certify.first_order_loop import FROZEN, FirstOrderLoop
from plain_loop import PlainLoop

from l1ctl.certify.tube.loop import Method, TubeLoop
from l1ctl.certify.tube.ranges import case_ranges
from l1ctl.certify.tube.refine import Refined
from l1ctl.certify.tube.result import tube_of
from l1ctl.defaults.choose import design
from l1ctl.output.data import design_data
from l1ctl.spec.load import spec_from_mapping

CONTINUOUS = FirstOrderLoop()
SAMPLED = FirstOrderLoop(sample_time=0.02)
both = pytest.mark.parametrize("loop", [CONTINUOUS, SAMPLED], ids=["continuous", "sampled"])


def designed_for(document, t_end):
    return design(spec_from_mapping({"name": "terms"}, document | {"simulation.t_end": t_end}))


def tube(loop, changes, t_end=1.0, **options):
    return tube_around(designed_for(loop.document() | changes, t_end), **options)


def tube_around(designed, single=False, **method):
    """For the whole box of cases, or for the spec's own `single` one."""
    scales = {"x": np.ones(len(designed.spec.x0)), "u": np.ones(1), "x_extra": np.ones(0)}
    steps = TubeLoop(designed, case_ranges(designed.spec), scales, Method(**method))
    box = np.array([steps.ranges.own] * 2) if single else steps.ranges.box
    cells = steps.carry(steps.begin(box[None]), 0, len(steps.steps))
    return tube_of(Refined(steps, cells, None, False))


def assert_encloses(tube, run, slack):
    """To 1e-4 of each signal's peak, which covers the run's own error."""
    assert tube.why_short is None
    spans, ratios = np.minimum(tube.times.searchsorted(run["t"], "right"), len(tube.times) - 1), []
    for name in run.keys() & {"x", "u", "u_applied"}:
        (low, high), values = tube.bounds[name][spans - 1].swapaxes(0, 1), run[name]
        peak = np.abs(values).max()
        assert np.maximum(low - values, values - high).max() <= 1e-4 * peak, (
            "the run leaves the tube"
        )
        ratios.append(tube.peak(name).item() / peak)
    assert max(ratios) <= slack, "the tube is too wide for this test to guard it"


# What drives the loop


@both
def test_the_reference(loop):
    run = loop.run(1, 0.005, r=lambda t: np.sin(5 * t))
    assert_encloses(tube(loop, {"reference": "sin(5*t)"}), run, 1.05)


@pytest.mark.parametrize("start", [0.2 - 1e-12, 0.2 + 1e-12], ids=["before", "after"])
def test_a_jump_of_the_reference_at_a_sample_counts_both_ways(start):
    run = SAMPLED.run(1, r=lambda t: float(t > start))
    assert_encloses(tube(SAMPLED, {"reference": "step(t - 0.2)"}), run, 1.05)


@both
def test_noise(loop):
    run = loop.worst_run("u", "noise", 0, 0.1, 0.02, 1)
    assert_encloses(tube(loop, {"effects.noise_bound": 0.1}), {"t": run["t"], "u": run["u"]}, 1.1)


@both
def test_the_first_noise(loop):
    # The predictor starts at the first reading, and every later one errs the other way.
    run = loop.run(1, 0.001, noise=lambda t: -0.1 if t else 0.1)
    assert_encloses(tube(loop, {"effects.noise_bound": 0.1}), {"t": run["t"], "u": run["u"]}, 1.1)


def test_quantization():
    loop = replace(SAMPLED, quantization=0.2)
    run = loop.run(2, r=0.1)
    assert_encloses(tube(loop, {"reference": 0.1}, 2), {"t": run["t"], "x": run["x"]}, 2)


@pytest.mark.parametrize(
    "stated",
    [
        {"uncertainty.f": "0.5*x1^2 + sin(3*t)"},
        {"uncertainty.unmatched": ["0.5*x1^2 + sin(3*t)"]},
        {"plant": {"ode": ["-x1 + u + 0.5*x1^2 + sin(3*t)"], "A_m": -1, "B": 1, "C": 1}},
    ],
    ids=["f", "unmatched", "ode"],
)
def test_what_the_design_model_misses(stated):
    run = CONTINUOUS.run(1, 0.005, f=lambda t: np.sin(3 * t), g=lambda x, u: 0.5 * x**2)
    assert_encloses(tube(CONTINUOUS, stated), run, 1.05)


# The ranges


def test_the_range_of_omega():
    # No estimate moves, so x is ω times the same response.
    loop = replace(CONTINUOUS, omega_range=(1.0, 1.5), sigma_max=0.0)
    run = loop.run(1, runs=2, r=1, omega=np.array([1.0, 1.5]))
    assert_encloses(tube(loop, {"reference": 1}, follows=True), run, 1.1)


def test_a_gain_that_varies():
    loop = replace(CONTINUOUS, omega_range=(1.0, 1.5), sigma_max=0.0)
    run = loop.run(1, r=1, omega=lambda t: 1 + 0.5 * np.sin(3 * t))
    varying = {"reference": 1, "uncertainty.omega": "1 + 0.5*sin(3*t)"}
    assert_encloses(tube(loop, varying, follows=True), run, 1.1)


def test_the_range_of_a_parameter():
    ranged = {"parameters.k": 0.1, "uncertainty.parameter_ranges": {"k": [-1, 2]}}
    run = CONTINUOUS.run(1, 0.005, runs=2, f=np.array([-1, 2]))
    assert_encloses(tube(CONTINUOUS, ranged | {"uncertainty.f": "k"}), run, 1.05)


def test_the_range_of_the_start():
    run = SAMPLED.run(1, runs=2, x0=np.array([-1, 1]))
    assert_encloses(tube(SAMPLED, {"uncertainty.rho_0": 1}), run, 1.05)


# The estimates

follows = pytest.mark.parametrize("follows", [False, True], ids=["bounded", "followed"])


@both
@follows
def test_omega_hat_at_the_edge_of_its_boundary_layer(loop, follows):
    loop = replace(loop, gamma=(2.0, 1.0, 1.0), omega_range=(1.0, 1.4), sigma_max=0.0)
    run = loop.run(1, r=1, f=-5)
    enclosure = tube(loop, {"reference": 1, "uncertainty.f": -5}, follows=follows)
    assert_encloses(enclosure, {"t": run["t"], "u": run["u"]}, 1.1)


@both
@follows
def test_theta_hat_at_the_edge_of_its_boundary_layer(loop, follows):
    loop = replace(loop, gamma=(1.0, 0.5, 1.0), theta_max=0.002, sigma_max=0.0)
    enclosure = tube(loop, {"uncertainty.f": 1}, follows=follows)
    assert_encloses(enclosure, loop.run(1, 0.005, f=1), 1.2)


def test_theta_hat_times_the_interactors_state():
    # The plant's gain is small, so the interactor's state is the largest entry of x̂_g.
    document = {
        "plant": {"A": [[0, 1], [-4, -4]], "B": [0, 0.1], "C": [1, 0]},
        "uncertainty": {"omega_range": [1, 1], "f": -5},
        "filter": {"D": "3/(s*(s/30 + 1))", "Z_pole": 2},
        "controller": {"K_g": 1, "gamma": 1e4, "alpha": 10, "P_y": 1},
        "controller.theta_max": 0.1,
        "controller.sigma_max": 0,
        "reference": 1,
    }
    designed, t = designed_for(document, 3), np.linspace(0, 3, 61)
    plain = PlainLoop(design_data(designed)["controller"], 1, lambda x, t: -5, lambda t: [1])
    assert_encloses(tube_around(designed), {"t": t, "u": plain.solve(np.zeros(2), t)["u"]}, 1.25)


def test_an_estimate_is_put_back_in_its_set_after_each_substep():
    # The first step takes θ̂ far beyond its set. From there it would come back late as f turns.
    loop = replace(SAMPLED, gamma=(1.0, 30.0, 1.0), theta_max=0.002, sigma_max=0.0)
    changes = {"uncertainty.f": "1 - 10*t", "plant.x0": 1}
    enclosure = tube(loop, changes, 0.3, follows=True, single=True)
    assert_encloses(enclosure, loop.run(0.3, 0.002, f=lambda t: 1 - 10 * t, x0=1), 1.4)


@follows
def test_omega_hat_times_what_the_actuator_adds(follows):
    # The actuator is five times as strong as its model, so Δ_z is 4 u.
    loop = replace(CONTINUOUS, omega_range=(1.0, 1.02), lag=0.04, measured_gain=5.0)
    run = loop.run(1, 0.005, runs=2, r=1, omega=np.array(loop.omega_range))
    assert_encloses(tube(loop, {"reference": 1}, follows=follows), run, 1.5)


@both
def test_the_tube_ends_before_sigma_hat_leaves_its_set(loop):
    loop = replace(loop, sigma_max=0.5)
    enclosure, run = tube(loop, {"uncertainty.f": 1}), loop.run(1, f=1)
    sigma = np.abs(run["sigma_hat"][:, 0])
    reaches = np.argmax(sigma > 0.5) / len(sigma)
    assert 0 < enclosure.times[-1] <= reaches + 0.02
    assert enclosure.why_short.key == "controller.sigma_max"


def test_the_projection_of_sigma_hat():
    # f is twice what σ̂ may cancel, so x ends far from where the linear law would take it.
    loop = replace(SAMPLED, sigma_max=0.5)
    enclosure = tube(loop, {"uncertainty.f": 1}, 0.6, projects=True)
    assert_encloses(enclosure, loop.run(0.6, 0.002, f=1), 1.05)


def test_sigma_hat_at_a_stage_counts_too():
    # One long Runge–Kutta step, whose stages go well beyond its result.
    loop = FirstOrderLoop(
        a=0.01, k=1e-3, alpha=25.0, gamma=(FROZEN, FROZEN, 600.0), sample_time=0.1
    )
    sigma = np.abs(loop.run(1, 0.1, f=1)["sigma_hat"])
    assert sigma[::4].max() < 0.9 * sigma.max()
    for share, is_whole in [(0.99, False), (1.01, True)]:
        enclosure = tube(replace(loop, sigma_max=float(share * sigma.max())), {"uncertainty.f": 1})
        assert (enclosure.why_short is None) == is_whole


# The limits


@both
@pytest.mark.parametrize("where", ["limits", "model_limits"])
@pytest.mark.parametrize(
    "limits",
    [(-9, 0.5, np.inf), (-np.inf, np.inf, 2)],
    ids=["saturation", "rate"],
)
def test_what_a_limit_clips_off(loop, where, limits):
    loop = replace(loop, lag=0.04, **{where: limits})
    assert_encloses(tube(loop, {"reference": 1}, 0.6), loop.run(0.6, 0.001, r=1), 1.05)


@pytest.mark.parametrize("model", [None, (-9, 1.2, 2), (-9, 1.2, 3)], ids=["none", "same", "other"])
def test_a_rate_limit_over_a_whole_sample(model):
    loop = replace(SAMPLED, lag=0.04, limits=(-9, 1.2, 2), model_limits=model, substeps=8)
    enclosure = tube(loop, {"reference": 1}, 0.8, travels=True)
    assert_encloses(enclosure, loop.run(0.8, 0.001, r=1), 1.1)


def test_noise_that_reaches_both_ends_of_a_rate_limit():
    loop = replace(SAMPLED, lag=0.04, limits=(-9, 9, 2), model_limits=(-9, 9, 2), substeps=8)
    run = loop.worst_run("u_applied", "noise", 0, 0.03, 0.02, 1, dt=0.005)
    assert run["rate"].min() == -2 and run["rate"].max() == 2
    enclosure = tube(loop, {"effects.noise_bound": 0.03}, travels=True)
    assert_encloses(enclosure, {key: run[key] for key in ("t", "u", "u_applied")}, 2.5)


@pytest.mark.parametrize("late", [0, 7], ids=["on time", "between samples"])
@pytest.mark.parametrize("rate", [20, 2], ids=["caught up", "outrun"])
def test_a_sampled_command_through_a_rate_limit_with_no_lag(rate, late):
    # No estimate moves, so u is the same whatever the actuator does.
    loop, dt = replace(SAMPLED, sigma_max=0.0), 0.001
    run, applied, x = loop.run(0.6, dt, r=1), [0.0], [0.0]
    for u in np.pad(run["u"][:-1, 0], (late, 0))[: len(run["t"]) - 1]:
        now, mean = applied[-1], 0.0
        for _ in range(50):
            before, now = now, now + np.clip(u - now, -rate * dt / 50, rate * dt / 50)
            mean += (before + now) / 100
        applied.append(now)
        x.append(mean + (x[-1] - mean) * np.exp(-dt))
    changes = {"reference": 1, "effects.rate_limit": rate, "effects.input_delay": late * dt}
    exact = {"t": run["t"], "x": np.c_[x], "u_applied": np.c_[applied]}
    assert_encloses(tube(loop, changes, 0.6), exact, 1.1)


def test_a_continuous_command_is_followed_while_its_slope_is_within_the_limit():
    # u = 1 − exp(−10 t) starts with a slope of 10.
    loop, t = FirstOrderLoop(sigma_max=0.0), np.linspace(0, 1, 101)
    within, beyond = (tube(loop, {"reference": 1, "effects.rate_limit": k}) for k in (10.1, 9.9))
    assert_encloses(within, {"t": t, "u_applied": np.c_[1 - np.exp(-10 * t)]}, 1.01)
    assert beyond.why_short and beyond.times[-1] == 0


# Delays, with no room for any estimate


@both
def test_dead_time_delays_the_limited_input_and_its_gain(loop):
    loop = replace(loop, sigma_max=0.0, lag=0.04, limits=(-9, 0.8, 3))
    run = loop.run(0.87, 0.001, r=1, omega=lambda t: 1 + 0.5 * np.sin(6 * t))
    changes = {"plant": {"tf": "exp(-0.13*s)/(s + 1)"}, "reference": 1}
    enclosure = tube(loop, changes | {"uncertainty.omega": "1 + 0.5*sin(6*t)"})
    x = {"t": run["t"] + 0.13, "x": run["x"]}
    assert_encloses(replace(enclosure, bounds={"x": enclosure.bounds["y"]}), x, 1.05)
    assert_encloses(enclosure, {"t": run["t"], "u_applied": run["u_applied"]}, 1.05)


def test_a_delayed_signal_is_no_straight_line_between_steps():
    # u rings at 45 rad/s after a step, and a line between two steps of the tube cuts off its peak.
    t = np.linspace(0, 4, 4001)
    late = np.maximum(t - 0.1, 0)[:, None]
    applied = 1 - np.exp(-9 * late) * (np.cos(45 * late) + np.sin(45 * late) / 5)
    changes = {"filter.D": "2106/(s*(s + 18))", "reference": 1, "effects.input_delay": 0.1}
    enclosure = tube(FirstOrderLoop(sigma_max=0.0), changes, 4)
    assert_encloses(enclosure, {"t": t, "u_applied": applied}, 1.1)


def test_a_jump_into_a_delay_at_the_start():
    # The observer knows x from the start, so ẋ = −4 x − 4 x(t − 0.4), with no command before t = 0.
    plant = {"A": -4, "B": 1, "C": 1, "K": 4, "feedback": "observer", "x0": 1}
    changes = {"plant": plant, "hardware.input_delay": 0.4}
    t = np.linspace(0, 0.8, 81)
    late = np.maximum(t - 0.4, 0)
    x = np.exp(-4 * t) - 4 * late * np.exp(-4 * late)
    enclosure = tube(FirstOrderLoop(sigma_max=0.0), changes, 4, single=True)
    assert_encloses(enclosure, {"t": t, "x": x[:, None]}, 1.1)
