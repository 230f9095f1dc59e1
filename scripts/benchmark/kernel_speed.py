"""The parts of the benchmark that time the kernel itself, inside this process."""

import ctypes
import re
import time

import numpy as np
from plain_loop import PlainLoop, academic_f, academic_r
from timing import ACADEMIC, Row
from yardstick import Yardstick

from l1ctl.defaults.choose import design
from l1ctl.output.data import design_data
from l1ctl.sim.grid import fixed_grid
from l1ctl.sim.kernel import LANES, integrate
from l1ctl.sim.loop import build_loop
from l1ctl.sim.native.cache import Compiled
from l1ctl.sim.native.codegen import Variant
from l1ctl.sim.native.common import in_common
from l1ctl.sim.native.stepper import kernel_source
from l1ctl.sim.simulate import simulate
from l1ctl.spec.load import load_spec
from l1ctl.study.sweep.designer import row_loops
from l1ctl.study.sweep.plan import plan_study

C_RUNS = 50  # timed, and scaled to the size of a Monte Carlo


def timed(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def median_times(*works, repeats=5):
    """The median time of each. They take turns, as a machine's speed drifts."""
    # The first round fills the caches.
    return np.median([[*map(timed, works)] for _ in range(repeats + 1)][1:], axis=0)


def academic(overrides=None):
    return design(load_spec(ACADEMIC, overrides or {}))


def step(folder, _):
    loop = build_loop(academic())
    c, grid, x0 = Yardstick(loop.design, folder), fixed_grid(loop.design, 5e-5), loop.design.spec.x0
    (trace,) = integrate([loop], grid, ["x", "x_ref"])
    for ours, theirs in zip(("x", "x_ref"), c.run(0.8, x0, grid), strict=True):
        np.testing.assert_allclose(trace.signals[ours], theirs, atol=1e-9)
    # Copies of one run would have everything in common, which a batch computes only once.
    study = plan_study(load_spec(ACADEMIC), {}, samples=LANES)
    draws = [loop for loop, _ in row_loops(study, [*map(study.settings, range(LANES))])]
    for lanes, target in ((1, ("≤", 1.25)), (LANES, None)):
        times = median_times(
            lambda: c.run(0.8, x0, grid),
            lambda n=lanes: integrate(draws[:n], grid, loop.program.signals),
        )
        theirs, ours = 1e9 * times / grid.steps / [1, lanes]
        yield Row(
            f"time of an RK4 step over C, {lanes} at once",
            ours / theirs,
            target,
            f"{ours:.0f} ns, C {theirs:.0f} ns",
        )
    yield _share_of_limit(draws, grid)


def _share_of_limit(loops, grid):
    """The kernel's multiplications a second, over those of a loop that does nothing else."""
    common = in_common(loops[0].program, [loop.values for loop in loops])
    source = kernel_source(Variant(loops[0].program, LANES, common))
    stages = "".join(re.findall(r"define void @rates_.*?\n\}", source, re.S))
    each_step, chains, rounds = stages.count(" fmul contract <"), range(12), 5_000_000
    v = "<8 x double>"
    lines = [
        "define void @peak(ptr %out) {\nentry:",
        *(f"%p{k} = getelementptr {v}, ptr %out, i64 {k}" for k in chains),
        *(f"%s{k} = load {v}, ptr %p{k}, align 8" for k in chains),
        "br label %again\nagain:\n%i = phi i64 [0, %entry], [%next, %again]",
        *(f"%a{k} = phi {v} [%s{k}, %entry], [%b{k}, %again]" for k in chains),
        *(f"%b{k} = call {v} @llvm.fmuladd.v8f64({v} %a{k}, {v} %s0, {v} %s0)" for k in chains),
        f"%next = add i64 %i, 1\n%more = icmp slt i64 %next, {rounds}",
        "br i1 %more, label %again, label %end\nend:",
        *(f"store {v} %b{k}, ptr %p{k}, align 8" for k in chains),
        f"ret void\n}}\ndeclare {v} @llvm.fmuladd.v8f64({v}, {v}, {v})",
    ]
    code, numbers = Compiled("\n".join(lines), ("peak",)), np.full(8 * len(chains), 0.5)
    peak = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(code.addresses["peak"])
    seconds = median_times(lambda: peak(numbers.ctypes.data), lambda: integrate(loops, grid, ["x"]))
    limit, ours = (
        1e-9 * np.array([8 * rounds * len(chains), LANES * grid.steps * each_step]) / seconds
    )
    details = f"{each_step} a step; {ours:.1f} against {limit:.1f} billion a second"
    return Row(
        "multiplications in a batch, over the processor's limit", ours / limit, None, details
    )


def against_control(folder, _):
    """Time a run against python-control's fastest solver, at a tolerance that is as accurate."""
    import control

    exact = simulate(academic({"simulation.dt": 1e-5})).signals
    auto, fixed = academic(), academic({"simulation.dt": 0.002})
    plain = PlainLoop(design_data(auto)["controller"], 0.8, academic_f, academic_r)
    system = control.nlsys(
        lambda t, x, u, params: plain.rates(t, x), states=int(plain.size), inputs=0
    )
    loop, grid = build_loop(fixed), fixed_grid(fixed, 0.002)
    # Step halving does better than it promises, and python-control need only keep the promise.
    cases = {
        "one pass": (lambda: integrate([loop], grid, loop.program.signals)[0], 0),
        "with step halving": (lambda: simulate(auto), 1e-6 * np.abs(exact["x"]).max()),
    }

    def theirs(method, tolerance):
        start = time.perf_counter()
        response = control.input_output_response(
            system,
            exact["t"],
            initial_state=plain.start(auto.spec.x0),
            solve_ivp_method=method,
            solve_ivp_kwargs={"rtol": tolerance, "atol": tolerance / 100},
        )
        return time.perf_counter() - start, np.abs(response.states[:3].T - exact["x"]).max()

    for name, (run, promised) in cases.items():
        (ours,), error = median_times(run), np.abs(run().signals["x"] - exact["x"]).max()
        error = max(error, promised)
        times = {}
        for method in ("RK45", "LSODA"):
            trials = (theirs(method, 10 ** (-k / 2)) for k in range(10, 25))
            times[method] = next(seconds for seconds, reached in trials if reached <= error)
        details = ", ".join(f"{method} {seconds:.2f} s" for method, seconds in times.items())
        details = f"error {error:.1e}: {ours * 1e3:.0f} ms, {details}"
        yield Row(
            f"time of python-control over a run, {name}",
            min(times.values()) / ours,
            ("≥", 100),
            details,
        )


def in_c(folder):
    """The step that `dt: auto` picks for the academic example, and a timer of C's runs at it."""
    loop = academic()
    grid, c = simulate(loop).grid, Yardstick(loop, folder)

    def runs():
        for _ in range(C_RUNS):
            c.run(0.8, loop.spec.x0, grid)

    return grid.dt, lambda: timed(runs) / C_RUNS
