"""Build and call academic.c, the hand-written C that the benchmark measures against."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np


class Yardstick:
    def __init__(self, design, folder):
        library = Path(folder, "academic.so")
        source = Path(__file__).with_name("academic.c")
        subprocess.run(["gcc", "-O2", "-shared", "-fPIC", "-o", library, source, "-lm"], check=True)
        self._run = ctypes.CDLL(str(library)).run
        vector = np.ctypeslib.ndpointer(float, flags="C")
        self._run.argtypes = [vector, vector, ctypes.c_double, ctypes.c_long, ctypes.c_long, vector]
        c, a = design.controller, design.adaptation
        CA, CB, sets = c.C_m @ c.A_m, c.C_m @ c.B_bar, (a.omega, a.theta, a.sigma)
        before = (c.A_m, c.B_m, c.C_m, c.H, c.A_v, c.K_v, np.linalg.solve(c.P_v, CA.T @ c.P_y))
        before += (CA, CB, CB.T @ c.P_y, c.D.A, c.B_f, c.D.B, c.D.C)
        before += (c.Z.A, c.Z.B, c.K_g, c.alpha, a.gamma[0])
        self._before = np.concatenate([np.ravel(part) for part in before])
        self._after = [getattr(s, key) for key in ("centre", "radius", "outer") for s in sets]

    def run(self, omega, x0, grid):
        """x and x_ref at the grid's output times."""
        numbers = np.concatenate([self._before, [omega], self._after])
        record = np.empty((grid.outputs, 6))
        self._run(numbers, np.array(x0), grid.dt, grid.steps_per_output, grid.outputs, record)
        return record[:, :3], record[:, 3:]
