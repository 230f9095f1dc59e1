"""Figures, checks and plots come from every step, whichever samples are stored."""

import json
from dataclasses import astuple, replace

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from plain_loop import PlainLoop
from shipped import invoke

from l1ctl.certify.check import Peaks, check_run, state_envelope
from l1ctl.defaults.choose import design
from l1ctl.output.data import design_data
from l1ctl.output.plots.run import draw_control
from l1ctl.output.recording import load_run, record, save_run
from l1ctl.output.reports.run import run_report
from l1ctl.sim.loop import build_loop
from l1ctl.sim.simulate import simulate
from l1ctl.sim.step_control import solve
from l1ctl.sim.tallies import extremes_of, with_extremes
from l1ctl.spec.load import parse_spec
from l1ctl.study.tune.tracking.trial import Course, Trial
from l1ctl.study.verify.runs import simulated

# A logged set point whose only move falls between the samples at 1 s and 1.5 s.
MOVE = {"t": [0, 1.1, 1.11, 1.3, 1.31, 600], "values": [0, 0, 10, 10, 0, 0]}
QUICK_MOVE = f"""
plant: {{tf: 30/(s + 30)}}
uncertainty: {{omega_range: [0.7, 1.3]}}
reference: {json.dumps(MOVE)}
simulation: {{t_end: 20, output_dt: 0.5}}
"""
# Without adaptation this is the lag alone, with u = r.
LAG = """
plant: {A: -30, B: 30, C: 1}
uncertainty: {omega: 1, omega_range: [1, 1], f: 0}
reference: 2*pulse(t, 1.1, 1.2)
simulation: {t_end: 400, output_dt: 2}
"""
SIZE_NAMES = ("x", "u", "sigma_hat", "x_ref", "u_ref", "y_ref", "dx", "du", "dy", "y_tilde")


def run_of(text, overrides=None, adaptive=True):
    return simulate(design(parse_spec(text, overrides or {})), adaptive)


@pytest.fixture(scope="module")
def move():
    return run_of(QUICK_MOVE)


@pytest.fixture(scope="module")
def plain(move):
    """The move by another integrator, on a fine grid from its start."""
    matrices = design_data(move.design)["controller"]

    def reference(t):
        return np.array([np.interp(t + 1.1, MOVE["t"], MOVE["values"])])

    loop = PlainLoop(matrices, move.design.spec.omega, lambda x, t: np.zeros(1), reference)
    t = np.linspace(0, 0.8, 16001)
    signals = loop.solve(np.zeros(1), t)
    u, error = signals["u"][:, 0], (signals["x"] @ loop.C_m.T - signals["y_m"])[:, 0]
    return {
        "u_peak": u.max(),
        "u_rms": np.sqrt(np.trapezoid(u**2, t) / 20),
        "u_rate_peak": np.abs(np.diff(u)).max() / t[1],
        "peak_error": np.abs(error).max(),
        "rms_error": np.sqrt(np.trapezoid(error**2, t) / 20),
    }


def test_a_move_between_two_samples_is_reported(move, plain):
    assert move.signals["u"].max() < 1e-3
    assert (round(plain["u_peak"], 2), round(plain["peak_error"], 2)) == (14.29, 1.34)
    figures = {**move.metrics, **vars(move.outputs[0])}
    assert {key: figures[key] for key in plain} == pytest.approx(plain, rel=2e-3)
    assert move.inputs[0].max == pytest.approx(plain["u_peak"], rel=1e-5)
    observed = [check.observed for check in move.checks if check.name == "|u1|"]
    assert observed and observed == pytest.approx([plain["u_peak"]] * len(observed), rel=1e-5)


def test_so_it_is_in_a_monte_carlo_and_its_envelope(plain, tmp_path):
    arguments = ("--samples", 4, "--vary", "uncertainty.omega=0.7", "--jobs", 1, "--no-plots")
    result = invoke("sweep", "-", *arguments, "--format=json", "--out", tmp_path, input=QUICK_MOVE)
    rows = json.loads(result.stdout)
    assert len(rows) == 4
    for row in rows:
        for key in ("u_peak", "u_rms", "u_rate_peak"):
            assert row[key] == pytest.approx(plain[key], rel=2e-3)
    with h5py.File(tmp_path / "study.h5") as study:
        t, highest = study["envelope/t"][()], study["envelope/u_max"][:, 0]
    assert highest.max() == max(row["u_peak"] for row in rows) and 1.1 < t[highest.argmax()] < 1.35


def test_a_saved_run_draws_the_peak_that_it_reports(move, tmp_path):
    saved = load_run(save_run(record(move), tmp_path / "run.h5"))
    axis = Figure().add_subplot()
    draw_control(saved, [axis])
    t, u = axis.lines[0].get_data()
    assert u.max() == saved.summary["u_peak"] < axis.get_ylim()[1] and 1.1 < t[u.argmax()] < 1.35
    assert (
        replace(saved, extremes={}).points("u", 0)[1].tolist() == saved.signals["u"][:, 0].tolist()
    )


def test_a_requirement_is_broken_between_samples(plain):
    spec = parse_spec(QUICK_MOVE, {"requirements": {"u1": [-12, 12]}})
    (sample,), (required,) = simulated([design(spec)], np.zeros((1, 1))), spec.requirements
    assert sample.excess(spec, required) == pytest.approx(1 - 12 / plain["u_peak"], rel=1e-3)
    assert sample.points("u_applied", 0)[1].max() == pytest.approx(plain["u_peak"], rel=1e-5)


def test_tuning_judges_a_design_by_the_whole_move(move, plain):
    trial = Trial(move.design, Course(move.design))
    assert (trial.u, trial.error) == pytest.approx((plain["u_peak"], plain["rms_error"]), rel=2e-3)
    peaks = [abs(values).max() for _, values in trial.curves()]
    assert peaks == pytest.approx([plain["peak_error"], plain["u_peak"]], rel=2e-3)


def test_a_peak_between_samples_breaks_a_bound_and_an_envelope(move):
    def broken(peak):
        sizes = {name: np.zeros((1, 1)) for name in SIZE_NAMES} | {"x": np.array([[peak]])}
        checks = check_run(move.design, move.signals, Peaks(np.array([19.0, 20.0]), sizes))
        return {check.name for check in checks if not check.holds}

    (bound,) = state_envelope(move.design, np.array([19.0]))[0]
    assert not broken(0.99 * bound) and "|x1|" in broken(1.01 * bound)
    assert "|x1|(t)" in broken(10 * bound)


def test_a_short_time_at_a_limit_is_counted_and_told():
    run = run_of(LAG, {"effects.saturation": 1.5}, adaptive=False)
    (actuator,) = run.inputs
    assert (actuator.max, actuator.at_limit) == pytest.approx((1.5, 0.1 / 400))
    assert run.metrics["u_rms"] == pytest.approx(2 * np.sqrt(0.1 / 400))
    assert run.spans.peak("x") == pytest.approx(1.5 * (1 - np.exp(-3)), rel=1e-6)
    assert "reached briefly" in run_report(record(run))


def test_the_step_is_checked_on_an_event_that_no_sample_shows():
    """The offset makes the samples large, and exact on any step."""
    run = run_of(LAG, {"reference": "1 + 2*pulse(t, 3.1, 3.2)", "plant.x0": 1}, adaptive=False)
    assert run.spans.peak("x") == pytest.approx(3 - 2 * np.exp(-3), rel=1e-6)


def test_a_state_that_passes_the_limit_between_samples_has_diverged():
    loop = build_loop(design(parse_spec(LAG, {"reference": "2*pulse(t, 201.1, 201.2)"})), False)
    (solution,) = solve([replace(loop, limit=1.5)], ["x"])
    assert solution.failure and 190 < solution.trace.signals["t"][-1] < 201.1


def test_an_oscillation_in_step_with_the_outputs_does_not_settle():
    """An undamped mode of 10 Hz is at the same phase in every sample."""
    hum = """
    plant: {ode: {x: u - x + a, a: 20*pi*b, b: -20*pi*a}, extra_states: {a: 1, b: 0}, A_m: -1, B: 1}
    uncertainty: {omega_range: [1, 1]}
    reference: 0.1
    simulation: {t_end: 30, output_dt: 0.1}
    """
    run = run_of(hum, adaptive=False)
    assert np.ptp(run.signals["x"][150:]) < 1e-6 and run.behaviour == "oscillates"


@pytest.mark.parametrize("states", [3, 30])
def test_runs_side_by_side_keep_the_extremes_of_their_samples_at_every_step(states):
    A = np.diag(-np.arange(1.0, states + 1)) + np.eye(states, k=-1)
    plant = {"A": A.tolist(), "B": np.eye(states)[0].tolist(), "C": np.eye(states)[:1].tolist()}
    timing = {"t_end": 1, "dt": 0.001, "output_dt": 0.001}
    lags = design(parse_spec(LAG, {"plant": plant, "reference": "sin(9*t)", "simulation": timing}))
    starts = np.random.default_rng(0).normal(size=(3, states))
    loops = [build_loop(replace(lags, spec=replace(lags.spec, x0=x0)), False) for x0 in starts]
    for batch in (loops, loops[:1]):
        for solution in solve(batch, ["x"], verify=False, tallies=extremes_of("x")):
            x, (low, high) = solution.trace.signals["x"], solution.trace.spans.extremes("x")
            assert (low == np.minimum(x[:-1], x[1:])).all()
            assert (high == np.maximum(x[:-1], x[1:])).all()


HARDWARE = [
    {},
    {"hardware": {"saturation": 3, "rate_limit": 40, "actuator_lag": 0.01}},
    {"hardware": {"saturation": 3, "input_delay": 0.0035}, "controller.sample_time": 0.002},
]


@pytest.mark.parametrize("seed", range(6))
def test_no_figure_depends_on_the_output_interval(seed):
    rng = np.random.default_rng(seed)
    start, width, height = rng.uniform([0.2, 0.05, 2], [3.5, 0.3, 6]).round(4)
    overrides = HARDWARE[seed % 3] | {
        "reference": f"{height}*pulse(t, {start}, {start + width})",
        "uncertainty.omega": round(rng.uniform(0.7, 1.3), 3),
        "uncertainty.f": f"{rng.uniform(0.1, 0.5):.3f}*sin({rng.uniform(5, 20):.3f}*t)",
        "simulation.t_end": 4,
        "simulation.dt": 0.0002,
    }

    def figures(output_dt):
        run = run_of(QUICK_MOVE, overrides | {"simulation.output_dt": output_dt})
        numbers = [value for key, value in run.metrics.items() if key != "settling_time"]
        numbers += [*astuple(run.outputs[0])[1:], *np.hstack(astuple(run.inputs[0])[1:])]
        return numbers + [check.observed for check in run.checks if "(t)" not in check.name]

    assert figures(rng.choice([0.5, 1, 4])) == pytest.approx(figures(0.002), rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_a_curve_reaches_the_extremes_of_each_span(seed):
    rng = np.random.default_rng(seed)
    t, values = np.arange(1201.0), rng.normal(size=1201).cumsum()
    stride, length = rng.choice([1, 3, 40, 600]), rng.choice([2, 10, 100])
    edges, spans = t[::length], np.lib.stride_tricks.sliding_window_view(values, length + 1)
    low, high = spans[::length].min(axis=1), spans[::length].max(axis=1)
    times, drawn = with_extremes(t[::stride], values[::stride], edges, low, high)
    assert (np.diff(times) >= 0).all() and (drawn.min(), drawn.max()) == (low.min(), high.max())
    assert stride > 1 or len(times) == len(t)
