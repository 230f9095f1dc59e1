"""Design, simulate, sweep and export the paper's academic plant, and compare with known values.

Usage: python scripts/platforms/smoke.py

It tests the l1ctl that this Python has installed, through its commands, and needs no other package.
The known values come from programs that share no code with l1ctl. The exported C is run too, if
there is a compiler: $CC, or else cc.
"""

import csv
import ctypes
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
from numpy.testing import assert_allclose, assert_array_less, assert_equal
from PIL import Image

SPECS = Path(__file__).resolve().parents[2] / "specs"

# Of mild.yaml: the L1 norms at the worst ω, the paper's constants, and each state's peak in a run.
NORMS = {"G": 0.575179, "H_r": 0.8, "C_0": 1.435560, "C_1": 16.96126, "H_1": 7.900090}
CONSTANTS = {"kappa_y": 6.37109, "kappa_v": 10.07689, "alpha_y": 20.5354, "rho_r": 140.179}
PEAKS = [2.549, 1.711, 1.701]
# Of academic.yaml: the state by time, and by Γ the largest ‖x − x_ref‖ from 10 to 20 s.
STATES = {1: [2.021648, 1.428153, -1.563695], 10: [1.727180, 0.917046, -0.570319]}
TRACKING_ERRORS = {50: 3.879e-2, 500: 6.215e-3}

RUNS = 64  # From this many up, a sweep runs in the processor's vector instructions.
SAMPLE_TIME = 0.001


def l1ctl(folder: Path, command: str, spec: str, *options: object) -> str:
    """Run a command on a shipped spec in `folder`, and return its standard output."""
    line = [sys.executable, "-m", "l1ctl", command, SPECS / f"{spec}.yaml", *options]
    return subprocess.check_output([*map(str, line)], cwd=folder, encoding="utf-8")


def check_plots(folder: Path, *names: str) -> None:
    for name in names:
        with Image.open(folder / f"{name}.png") as picture:
            pixels = np.asarray(picture.convert("RGB"))
        # Axes and text are grey, so only curves and their legend have colour.
        coloured = np.count_nonzero(np.ptp(pixels, axis=2) > 50)
        assert coloured > 500, f"{name}.png shows no curve"


def design(folder: Path) -> str:
    result = json.loads(l1ctl(folder, "design", "mild", "--json"))
    for group, known in (("norms", NORMS), ("bounds", CONSTANTS)):
        for name, value in known.items():
            assert_allclose(result[group][name], value, rtol=1e-5, err_msg=name)
    # The other certificates would hide a failure of this one, which is the tightest here.
    assert_equal((result["certified"], result["guarantee"]["by"]), (True, "loop"))
    bounds = result["guarantee"]["x_max"]
    assert_array_less(PEAKS, bounds)
    return f"norm of G {result['norms']['G']:.9f}, certified bound on x {max(bounds):.6f}"


def simulate(folder: Path) -> str:
    l1ctl(folder, "simulate", "academic", "--out", "run")
    with h5py.File(folder / "run" / "run.h5") as run:
        t, x = run["t"][:], run["x"][:]
    states = x[[np.abs(t - time).argmin() for time in STATES]]
    known = np.array([*STATES.values()])
    assert_allclose(states, known, rtol=0, atol=1e-5)
    check_plots(folder / "run", "outputs", "control", "states", "errors", "estimates")
    return f"the state is within {np.abs(states - known).max():.1e} of the known one"


def sweep(folder: Path) -> str:
    low, high = TRACKING_ERRORS
    options = ["--gamma", f"log:{low}:{high}:{RUNS}", "--jobs", 2, "--out", "study"]
    # The default tolerance would ask for ten times the steps, which is slow under emulation.
    options += ["--set", "simulation.dt=0.0025"]
    rows = [*csv.DictReader(l1ctl(folder, "sweep", "academic", *options).splitlines())]
    assert_equal([row["status"] for row in rows], ["ok"] * RUNS)
    errors = np.array([float(row["tracking_error"]) for row in rows])
    assert_allclose(errors[[0, -1]], [*TRACKING_ERRORS.values()], rtol=1e-3)
    # The error falls as Γ rises, so a run that is mixed up with another breaks the order.
    assert_array_less(errors[1:], errors[:-1])
    check_plots(folder / "study", "sweep")
    return f"{RUNS} runs, with tracking errors from {errors[0]:.9f} to {errors[-1]:.9f}"


def export(folder: Path) -> str:
    options = ["--sample-time", SAMPLE_TIME, "--prefix", "ctl", "--out", "c"]
    l1ctl(folder, "export", "academic", *options)
    source, library = folder / "c" / "ctl.c", folder / "ctl.so"
    assert "ctl_step" in source.read_text("ascii")
    compiler = shutil.which(os.environ.get("CC", "cc"))
    if not compiler:
        return "the C was written but NOT RUN, because there is no compiler"
    flags = ["-std=c99", "-O2", "-shared", "-fPIC"]
    subprocess.run([compiler, *flags, source, "-lm", "-o", library], check=True)
    state = state_after_one_second(ctypes.CDLL(str(library)))
    # The known state is that of the continuous controller. The hold adds an error of order T.
    assert_allclose(state, STATES[1], rtol=0, atol=2 * SAMPLE_TIME)
    return f"the C brings the state within {np.abs(state - STATES[1]).max():.1e} of the known one"


def state_after_one_second(controller: ctypes.CDLL) -> np.ndarray:
    """Close the loop of academic.yaml around the compiled controller, by the midpoint rule."""
    A = np.array([[-2, 0, 1], [1, -5, 2], [1, 0, -5.5]])
    B = np.array([2, 2.5, -3])
    C = np.array([[-5, 10, 5], [1.25, -1, 0]])

    def rate(t: float, x: np.ndarray, u: float) -> np.ndarray:
        f = 0.11 * x @ x + 0.23 * x[0] ** 2 * np.tanh(x[0] / 2) + 1.24 * x[1] * x[2]
        return A @ x + B * (0.8 * u + f + 0.8 * (1 - np.exp(-0.7 * t)) + 2)

    memory = np.zeros(1000)  # This is far more room than a ctl_state takes.
    x, u, T = np.array([-0.6, 0.6, -0.9]), np.zeros(1), SAMPLE_TIME
    controller.ctl_init(memory.ctypes)
    for t in T * np.arange(round(1 / T)):
        y, r = C @ x, np.array([2 + 2 * np.sin(3 * t)])
        assert_equal(controller.ctl_step(memory.ctypes, y.ctypes, r.ctypes, u.ctypes), 0)
        x = x + T * rate(t + T / 2, x + T / 2 * rate(t, x, u[0]), u[0])
    return x


if __name__ == "__main__":
    print(f"Smoke test on {sys.platform} {platform.machine()}, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # An empty cache makes this installation compile the kernels itself.
        os.environ["L1CTL_CACHE"] = str(Path(scratch, "kernels"))
        for step in (design, simulate, sweep, export):
            print(f"{step.__name__}: {step(Path(scratch))}", flush=True)
