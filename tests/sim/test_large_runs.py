"""Many states, many outputs and many steps."""

import itertools
import logging
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
from lag import lag_design, lag_run, true_error

from l1ctl import waiting
from l1ctl.output.recording import record, save_run
from l1ctl.sim import kernel
from l1ctl.sim.grid import fixed_grid
from l1ctl.sim.loop import build_loop
from l1ctl.sim.simulate import simulate
from l1ctl.sim.step_control import solve


def chain(n):
    A = np.eye(n, k=1) + np.eye(n, k=-1) - 2.5 * np.eye(n)
    return {"A": A, "B": np.eye(n)[0], "C": np.eye(n)[0]}


@pytest.mark.parametrize(("n", "runs"), [(200, 1), (30, 1), (30, 4)])
def test_a_long_chain_follows_its_matrix_exponential(n, runs):
    plant, sets = chain(n), {"controller.theta_max": 1, "controller.sigma_max": 1}
    plant["A"][n // 2, 0] = plant["A"][1, n - 1] = 0.1
    found = lag_design({"plant": plant, "reference": 1, "controller.K_g": 1, **sets})
    loops = [build_loop(found, adaptive=False)] * runs
    x = kernel.integrate(loops, fixed_grid(found, 0.01), ["x"])[-1].signals["x"]
    rest = -np.linalg.solve(plant["A"], plant["B"])
    assert x[-1] == pytest.approx(rest - scipy.linalg.expm(3 * plant["A"]) @ rest, abs=1e-9)


@pytest.mark.parametrize("dt", ["auto", 1e-4])
@pytest.mark.parametrize("n", [1, 6])
def test_a_run_takes_at_most_twice_the_memory_of_what_it_keeps(n, dt, tmp_path):
    timing = {"simulation.output_dt": 1e-4, "simulation.t_end": 4, "simulation.dt": dt}
    found = lag_design({"plant": chain(n), "reference": 1, **timing})
    record(simulate(found))  # fills the caches
    tracemalloc.start()
    run = record(simulate(found))
    save_run(run, tmp_path / "run.h5")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 2 * sum(signal.nbytes for signal in run.signals.values())


def test_the_check_of_a_given_step_costs_half_a_run(monkeypatch):
    steps, run = [], kernel._run
    monkeypatch.setattr(kernel, "_run", lambda *args: steps.append(args[2].steps) or run(*args))
    (solution,) = solve([build_loop(lag_design({"reference": 1, "simulation.dt": 1e-3}))], [])
    assert steps == [3000, 1500] and 0 < solution.error < 1e-5


def test_each_of_many_runs_with_a_given_step_covers_its_true_error():
    starts = np.linspace(0.5, 2, 16).tolist()
    timing = {"simulation.output_dt": 0.2, "simulation.dt": 0.05}
    loops = [build_loop(lag_design({"plant.x0": x0, **timing}), False) for x0 in starts]
    for x0, solution in zip(starts, solve(loops, ["x"]), strict=True):
        error = true_error(solution.trace, lambda t, x0=x0: x0 * np.exp(-t))
        assert error <= solution.error <= 120 * error


@pytest.mark.parametrize(("seconds", "notices"), [(0.01, 0), (10, 1)])
def test_a_long_run_says_how_long_and_why(monkeypatch, caplog, seconds, notices):
    """The clock moves on by `seconds` whenever it is read, which is once a call."""
    clock = itertools.count(step=seconds)
    monkeypatch.setattr(waiting, "monotonic", lambda: next(clock))
    monkeypatch.setattr(kernel, "_WORK_PER_CALL", 1e6)
    with caplog.at_level(logging.WARNING, "l1ctl"):
        lag_run({"uncertainty.f": "sin(1e4*t)"})
    assert len(caplog.messages) >= notices == bool(caplog.messages)
    for text in caplog.messages[:1]:
        assert "needs about" in text and "the fastest sine of t, at 1e+04 rad/s" in text


def test_the_notice_reaches_a_pipe_before_the_run_ends():
    spec = (
        "{plant: {A: -1, B: 1, C: 1}, uncertainty: {omega_range: [1, 1]}, simulation: {dt: 1e-9}}"
    )
    command = [sys.executable, "-m", "l1ctl", "simulate", "-", "--no-plots"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            process.stdin.write(spec)
            process.stdin.close()
            first = process.stderr.readline()
            assert process.poll() is None
        finally:
            process.kill()
    assert first.startswith("note: this run needs about") and "simulation.dt sets" in first
