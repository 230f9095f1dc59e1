"""Measure l1ctl against its yardsticks, as ratios taken in one run. Needs Linux and gcc.

Run it on an idle machine with two cores or more. Standard output is the table of
docs/evidence/benchmarks.md. A missed target is named on standard error, with exit status 1.
"""

import argparse
import csv
import json
import os
import platform
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))

import numpy as np
from kernel_speed import against_control, in_c, step
from real_problems import PLAIN, ball_and_beam, quadrotor
from timing import ACADEMIC, L1CTL, MILD, ROOT, Row, command, import_control, medians

REDESIGNS = 192


def first_run(folder, _):
    run = partial(command, *L1CTL, "simulate", ACADEMIC, "--out", folder)
    unit, warm, cold = medians(import_control, run, partial(run, empty_cache=True), repeats=5)
    for name, cost, limit in (("with plots", warm, 1.0), ("with an empty cache", cold, 2.5)):
        details = f"{cost.wall:.2f} s ({cost.cpu:.2f} CPU s), against {unit.wall:.2f} s"
        name = f"`simulate` of the academic example {name}, over `import control`"
        yield Row(name, cost.wall / unit.wall, ("≤", limit), details)


def sweep(*options, source=ROOT):
    return command(*L1CTL, "sweep", ACADEMIC, "--no-plots", *options, source=source)


def monte_carlo(folder, chosen, runs, given, least):
    """Time a Monte Carlo against the C, which is charged for the steps of each row's own dt."""
    dt, time_c = in_c(folder)
    options = ["--jobs", 2, *(["--set", f"simulation.dt={dt}"] if given else [])]
    sources = [ROOT, *([chosen.against.resolve()] if chosen.against else [])]
    sweeps = (partial(sweep, "--samples", runs, *options, source=source) for source in sources)
    seconds, cost, *other = medians(time_c, *sweeps, repeats=3)
    steps = np.array([float(row["dt"]) for row in csv.DictReader(cost.output.splitlines())])
    theirs = seconds * (dt / steps).sum()
    name = f"academic example, {runs:,} runs with `dt` {'given' if given else 'auto'}"
    details = f"{cost.wall:.1f} s ({cost.cpu:.1f} CPU s), C {theirs:.0f} s"
    details += f"; median step {1e3 * np.median(steps):g} ms"
    yield Row(f"{name}: throughput over C", theirs / cost.wall, ("≥", least), details)
    for old in other:
        details = f"{old.wall:.1f} s ({old.cpu:.1f} CPU s) there"
        yield Row("its speed over the other checkout", old.wall / cost.wall, ("≥", 1), details)


def redesign(*_):
    def rows(count, jobs):
        return sweep("--vary", f"controller.alpha=lin:20:40:{count}", "--jobs", jobs)

    one, two = medians(partial(rows, REDESIGNS, 1), partial(rows, REDESIGNS, 2), repeats=3)
    if one.output != two.output:
        sys.exit("the rows of a sweep depend on --jobs")
    name = f"sweep of {REDESIGNS} designs: speed on two cores over one"
    details = f"{two.wall:.1f} s ({two.cpu:.1f} CPU s), against {one.wall:.1f} s ({one.cpu:.1f})"
    yield Row(name, one.wall / two.wall, ("≥", 1.6), details)
    with ThreadPoolExecutor() as pool:
        alone, both = rows(24, 1).wall, max(pool.map(rows, [24, 24], [1, 1])).wall
    details = f"both in {both:.1f} s, one alone in {alone:.1f} s"
    yield Row("the same for two separate commands at once", 2 * alone / both, None, details)


def minimal_spec(folder, plant):
    path = Path(folder, "minimal.yaml")
    path.write_text(json.dumps({"plant": plant, "uncertainty": {"omega_range": [0.7, 1.2]}}))
    return path


def random_plant(n):
    """A passive plant, which is of minimum phase, with two inputs and three outputs."""
    rng = np.random.default_rng(n)
    spin, B = rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, 2))
    A, C = spin - spin.T - np.diag(np.geomspace(0.5, 20, n)), np.vstack([B.T, rng.normal(size=n)])
    return {"A": A.tolist(), "B": B.tolist(), "C": C.tolist(), "x0": [0.1] * n}


def chain(n):
    A, B = np.eye(n, k=1) + np.eye(n, k=-1) - 2.5 * np.eye(n), np.eye(n, 1)
    return {"A": A.tolist(), "B": B.tolist(), "C": B.T.tolist()}


@cache
def cpu_unit():
    return np.median([import_control().cpu for _ in range(3)])


def large(folder, options, verb, n, most):
    """Time large plants, against limits of a fifth of what release 0.1.0 took."""
    path = minimal_spec(folder, chain(n))
    run = partial(command, *L1CTL, verb, path, empty_cache=True)
    (cost,) = medians(run, repeats=3 if n == 100 else 1)
    name = f"{'first ' * (verb == 'simulate')}`{verb}` of a chain of {n} states"
    details = f"{cost.cpu:.1f} CPU s, against {cpu_unit():.2f}; {cost.megabytes:.0f} MB"
    yield Row(
        f"{name}, over `import control`", cost.cpu / cpu_unit(), most and ("≤", most), details
    )
    if n == 400:
        yield Row("its peak memory, over 1 GB", cost.megabytes / 1e9 * 2**20, ("≤", 1), "")
    if options.against and most:
        old = run(source=options.against.resolve())
        details = f"{old.cpu:.1f} CPU s and {old.megabytes:.0f} MB there"
        yield Row(f"{name}: speed over the other checkout", old.cpu / cost.cpu, None, details)


def plants(folder, options):
    def row(name, path, target, repeats):
        unit, cost = medians(
            import_control, partial(command, *L1CTL, "design", path), repeats=repeats
        )
        details = f"{cost.wall:.2f} s, against {unit.wall:.2f} s"
        return Row(
            f"`design` of {name}, over `import control`", cost.wall / unit.wall, target, details
        )

    yield row("the academic example", ACADEMIC, ("≤", 1.5), 5)
    if options.engine:
        model = json.loads(options.engine.read_text())
        path = minimal_spec(folder, {k: model[k] for k in "ABC"})
        yield row("the J-100 engine, 30 states", path, ("≤", 5), 3)
    for n in (10, 50, 100):
        yield row(f"a random plant of {n} states", minimal_spec(folder, random_plant(n)), None, 3)


def memory(*_):
    options = "--jobs", 2, "--set", "simulation.dt=0.001"
    sweep("--samples", 64, *options)  # compiles the kernels
    few, many = (sweep("--samples", runs, *options).megabytes for runs in (1000, 10_000))
    name = "Monte Carlo: peak memory of 10,000 runs over 1,000"
    yield Row(name, many / few, ("≤", 1.1), f"{many:.0f} MB, against {few:.0f} MB")


def tune(folder, _):
    once, search = medians(
        partial(command, *L1CTL, "design", MILD),
        partial(command, *L1CTL, "tune", MILD, "--out", folder),
        repeats=3,
    )
    details = f"{search.wall:.1f} s, against {once.wall:.2f} s"
    yield Row("`tune` of mild.yaml, over its `design`", search.wall / once.wall, ("≤", 30), details)


DEFAULT = {
    "ball-and-beam": ball_and_beam,
    "quadrotor": quadrotor,
    "monte-carlo-auto": partial(monte_carlo, runs=3000, given=False, least=4),
    "monte-carlo-given": partial(monte_carlo, runs=2000, given=True, least=7),
    "simulate": first_run,
    "redesign": redesign,
    "design-100": partial(large, verb="design", n=100, most=1.75),
    "design-200": partial(large, verb="design", n=200, most=7.6),
    "design-400": partial(large, verb="design", n=400, most=52),
    "simulate-100": partial(large, verb="simulate", n=100, most=6.9),
}
PARTS = DEFAULT | {
    "quadrotor-plain": partial(quadrotor, settings=PLAIN),
    "design-500": partial(large, verb="design", n=500, most=None),
    "simulate-500": partial(large, verb="simulate", n=500, most=None),
    "step": step,
    "control": against_control,
    "plants": plants,
    "memory": memory,
    "tune": tune,
}


def machine():
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.machine()
    cores, python = len(os.sched_getaffinity(0)), platform.python_version()
    return f"Measured on {cores} cores of {processor}, under Python {python}."


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", help=f"all, or some of: {' '.join(PARTS)}; by default the first ten")
    add("--engine", type=Path, help="A, B and C of the CTDSX collection's J-100 engine, as JSON")
    add("--against", type=Path, help="another checkout, to time on the Monte Carlos and chains")
    options, missed = parser.parse_args(), False
    if unknown := set(options.parts) - {*PARTS, "all"}:
        parser.error(f"no such part: {', '.join(unknown)}")
    print(f"{machine()}\n\n| Ratio | Measured | From |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for part in PARTS if "all" in options.parts else options.parts or DEFAULT:
            for name, ratio, target, details in PARTS[part](folder, options):
                print(f"| {name} | {float(f'{ratio:.3g}'):,g} | {details} |", flush=True)
                if target and not (ratio <= target[1] if target[0] == "≤" else ratio >= target[1]):
                    print(f"missed: the target is {target[0]} {target[1]}", file=sys.stderr)
                    missed = True
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
