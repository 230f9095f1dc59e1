"""The parts of the benchmark that time a Monte Carlo of a plant with an ODE and hardware."""

import csv
import ctypes
import subprocess
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from kernel_speed import timed
from timing import L1CTL, ROOT, Row, command, medians

from l1ctl.sim.effects import noise_samples
from l1ctl.spec.load import load_spec

HERE = Path(__file__).resolve().parent
BALL_AND_BEAM, QUADROTOR = HERE / "ball-and-beam.yaml", ROOT / "specs" / "quadrotor.yaml"
RUNS, C_RUNS = 10_000, 2000
FEW, MANY = 64, 448  # runs of the quadrotor
# An ω̂ that adapts brings the plain filter, as in release 0.2.1.
PLAIN = ["--set=controller.adapt=[omega, theta, sigma]"]


def hand_written(folder):
    """Build the C. Returns a function from ω, `rolling` and dt to the position at each sample."""
    command(*L1CTL, "export", BALL_AND_BEAM, "--prefix", "ctl", "--out", folder)
    library, sources = Path(folder, "beam.so"), (HERE / "ball_and_beam.c", Path(folder, "ctl.c"))
    flags = "-O2", "-shared", "-fPIC", "-fno-semantic-interposition", f"-I{folder}"
    subprocess.run(["gcc", *flags, "-o", library, *sources, "-lm"], check=True)
    run = ctypes.CDLL(str(library)).run
    run.argtypes = [ctypes.c_double] * 2 + [ctypes.c_long] * 2 + [ctypes.c_void_p] * 2
    spec = load_spec(BALL_AND_BEAM)
    period = spec.adaptation.sample_time
    samples = round(spec.simulation.t_end / period)
    # The simulator draws noise for each output, of which there are two in a sample.
    noise, position = noise_samples(spec.effects, 2 * samples)[::2].copy(), np.empty(samples)

    def positions(omega, rolling, dt):
        run(omega, rolling, samples, round(period / dt), noise.ctypes.data, position.ctypes.data)
        return position

    return positions


def ball_and_beam(folder, _):
    """Time the whole command with its defaults, against the C at each row's own step."""
    positions = hand_written(folder)
    sweep = partial(command, *L1CTL, "sweep", BALL_AND_BEAM, "--out", folder, "--samples")
    rows = csv.DictReader(sweep(C_RUNS).output.splitlines())  # which also compiles the kernels
    keys = "uncertainty.omega", "parameters.rolling", "dt"
    draws = [[float(row[key]) for key in keys] for row in rows]
    command(*L1CTL, "simulate", Path(folder, "study.h5"), "--row=1", "--no-plots", "--out", folder)
    with h5py.File(Path(folder, "run.h5")) as run:
        np.testing.assert_allclose(positions(*draws[0]), run["y"][:-1:2, 0], atol=1e-9)

    def in_c():
        return timed(lambda: [positions(*draw) for draw in draws]) / C_RUNS

    each, cost, start = medians(in_c, partial(sweep, RUNS), partial(sweep, 64), repeats=3)
    name = f"ball and beam, {RUNS:,} runs: throughput over C"
    details = f"{cost.wall:.1f} s ({cost.cpu:.1f} CPU s), C {each * RUNS:.1f} s"
    yield Row(name, each * RUNS / cost.wall, ("≥", 1), details)
    further = (cost.wall - start.wall) / (RUNS - 64)
    details = f"{1e3 * further:.2f} ms, C {1e3 * each:.2f} ms; 64 runs take {start.wall:.1f} s"
    yield Row("the same for each further run", each / further, None, details)


def quadrotor(_, options, settings=()):
    """Time two sizes, to tell the cost of a run from that of the start."""

    def sweep(runs, *more, source=ROOT):
        spec = source / "specs" / QUADROTOR.name
        return command(*L1CTL, "sweep", spec, "--samples", runs, *more, source=source)

    versions = [lambda runs: sweep(runs, *settings)]
    if options.against:
        versions.append(partial(sweep, source=options.against.resolve()))
    works = [partial(run, runs) for run in versions for runs in (FEW, MANY)]
    # The median of three leaves out a first run that has to compile.
    few, many, *other = medians(*works, repeats=3)
    each = (many.wall - few.wall) / (MANY - FEW)
    t_end = load_spec(QUADROTOR).simulation.t_end
    name = "quadrotor" + " with a plain filter" * bool(settings)
    details = f"{1e3 * each:.1f} ms a run; {FEW} runs take {few.wall:.1f} s"
    yield Row(f"{name}: simulated time over the clock's", t_end / each, None, details)
    details = f"{many.megabytes:.0f} MB, against {few.megabytes:.0f} MB"
    yield Row(
        f"its peak memory, {MANY} runs over {FEW}", many.megabytes / few.megabytes, None, details
    )
    if other:
        theirs = (other[1].wall - other[0].wall) / (MANY - FEW)
        details = f"{1e3 * theirs:.1f} ms there; {FEW} runs take {other[0].wall:.1f} s"
        yield Row(
            "its speed for each further run, over the other checkout",
            theirs / each,
            ("≥", 4),
            details,
        )
