"""Measure l1ctl against its yardsticks, as ratios taken in one run. Needs gcc and an idle machine.

Usage: python scripts/benchmark.py [step] [control] [design] [sweep] [tune] [--engine FILE.json]

FILE.json holds the A, B and C of the 30-state J-100 engine of the CTDSX collection, which the
project does not ship. The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ROOT = Path(__file__).resolve().parent.parent
sys.path.append(str(ROOT / "tests"))

import control  # noqa: E402
import numpy as np  # noqa: E402
from plain_loop import PlainLoop, academic_f, academic_r  # noqa: E402
from yardstick import Yardstick  # noqa: E402

from l1ctl.certify.assess import design  # noqa: E402
from l1ctl.output.data import design_data  # noqa: E402
from l1ctl.sim.grid import fixed_grid  # noqa: E402
from l1ctl.sim.kernel import LANES, integrate  # noqa: E402
from l1ctl.sim.loop import build_loop  # noqa: E402
from l1ctl.sim.simulate import simulate  # noqa: E402
from l1ctl.spec.load import load_spec  # noqa: E402

ACADEMIC, MILD = (ROOT / "specs" / f"{name}.yaml" for name in ("academic", "mild"))
L1CTL = [sys.executable, "-m", "l1ctl"]
C_RUNS = 200  # timed, and scaled to the size of a Monte Carlo


def fastest(*works, repeats=5):
    """The shortest time of each. They take turns, as a machine's speed drifts."""

    def timed(work):
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    # The first round fills the caches.
    return np.min([[*map(timed, works)] for _ in range(repeats + 1)][1:], axis=0)


def command(*arguments):
    """Run a command, and return its peak memory in MB."""
    process = subprocess.Popen(
        map(str, arguments), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        sys.exit(f"this failed: {' '.join(map(str, arguments))}")
    return usage.ru_maxrss / 1024


def academic(overrides=None):
    return design(load_spec(ACADEMIC, overrides or {}))


def step(folder, _):
    loop = build_loop(academic())
    c, grid, x0 = Yardstick(loop.design, folder), fixed_grid(loop.design, 5e-5), loop.design.spec.x0
    (trace,) = integrate([loop], grid, ["x", "x_ref"])
    for ours, theirs in zip(("x", "x_ref"), c.run(0.8, x0, grid), strict=True):
        np.testing.assert_allclose(trace.signals[ours], theirs, atol=1e-9)
    for lanes, target in ((1, ("≤", 1.25)), (LANES, None)):
        times = fastest(
            lambda: c.run(0.8, x0, grid),
            lambda n=lanes: integrate([loop] * n, grid, loop.program.signals),
        )
        in_c, ours = 1e9 * times / grid.steps / [1, lanes]
        yield (
            f"RK4 step over C, {lanes} at once",
            ours / in_c,
            target,
            f"{ours:.0f} ns, C {in_c:.0f} ns",
        )


def against_control(folder, _):
    """python-control gets its fastest solver, at the loosest tolerance that is as accurate."""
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
        (ours,), error = fastest(run), np.abs(run().signals["x"] - exact["x"]).max()
        error = max(error, promised)
        times = {}
        for method in ("RK45", "LSODA"):
            trials = (theirs(method, 10 ** (-k / 2)) for k in range(10, 25))
            times[method] = next(seconds for seconds, reached in trials if reached <= error)
        details = ", ".join(f"{method} {seconds:.2f} s" for method, seconds in times.items())
        details = f"error {error:.1e}: {ours * 1e3:.0f} ms, {details}"
        yield f"python-control over a run, {name}", min(times.values()) / ours, ("≥", 100), details


def minimal_spec(folder, plant):
    path = Path(folder, "minimal.yaml")
    path.write_text(json.dumps({"plant": plant, "uncertainty": {"omega_range": [0.7, 1.2]}}))
    return path


def random_plant(n):
    """Passive, so of minimum phase, with two inputs and three outputs."""
    rng = np.random.default_rng(n)
    spin, B = rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, 2))
    A, C = spin - spin.T - np.diag(np.geomspace(0.5, 20, n)), np.vstack([B.T, rng.normal(size=n)])
    return {"A": A.tolist(), "B": B.tolist(), "C": C.tolist(), "x0": [0.1] * n}


def design_time(folder, options):
    def row(name, path, target, repeats):
        unit, seconds = fastest(
            lambda: command(sys.executable, "-c", "import control"),
            lambda: command(*L1CTL, "design", path),
            repeats=repeats,
        )
        return (
            f"design over `import control`, {name}",
            seconds / unit,
            target,
            f"{seconds:.2f} s, {unit:.2f} s",
        )

    yield row("academic", ACADEMIC, ("≤", 1.5), 5)
    if options.engine:
        model = json.loads(options.engine.read_text())
        yield row("J-100 engine", minimal_spec(folder, {k: model[k] for k in "ABC"}), ("≤", 5), 3)
    for n in (10, 25, 50, 100):
        yield row(f"{n} states", minimal_spec(folder, random_plant(n)), None, 1)


def sweep(folder, _):
    """The whole command, start-up and files included, at the step that `dt: auto` picks."""
    loop = academic()
    grid, c = simulate(loop).grid, Yardstick(loop, folder)
    memory = {}

    def study(runs):
        options = ["--jobs", 2, "--no-plots", "--out", folder, "--set", f"simulation.dt={grid.dt}"]
        memory[runs] = command(*L1CTL, "sweep", ACADEMIC, "--samples", runs, *options)

    for runs, repeats in ((1000, 5), (10_000, 2)):
        seconds, in_c = fastest(
            lambda n=runs: study(n),
            lambda: [c.run(0.8, loop.spec.x0, grid) for _ in range(C_RUNS)],
            repeats=repeats,
        ) / [1, C_RUNS]
        details = f"{seconds:.1f} s, C {runs * in_c:.0f} s"
        yield (
            f"Monte Carlo throughput over C, {runs:,} runs",
            runs * in_c / seconds,
            ("≥", 4),
            details,
        )
    details = f"{memory[10_000]:.0f} MB, {memory[1000]:.0f} MB"
    yield "memory, 10,000 runs over 1,000", memory[10_000] / memory[1000], ("≤", 1.1), details


def tune(folder, _):
    once, search = fastest(
        lambda: command(*L1CTL, "design", MILD),
        lambda: command(*L1CTL, "tune", MILD, "--out", folder),
        repeats=3,
    )
    yield "tune over design, mild", search / once, ("≤", 30), f"{search:.1f} s, {once:.2f} s"


def main():
    parts = {
        "step": step,
        "control": against_control,
        "design": design_time,
        "sweep": sweep,
        "tune": tune,
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--engine", type=Path)
    options, missed = parser.parse_args(), False
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    print("| Ratio | Measured | Target | From |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for part in options.parts or parts:
            for name, ratio, target, details in parts[part](folder, options):
                met = not target or (ratio <= target[1] if target[0] == "≤" else ratio >= target[1])
                goal = (
                    "" if not target else f"{target[0]} {target[1]}" + ("" if met else ": missed")
                )
                print(f"| {name} | {float(f'{ratio:.3g}'):,g} | {goal} | {details} |", flush=True)
                missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
