"""What L1 adds to a simulator's own controller, from the exported C or from the Python object."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np

import l1ctl


class CompiledAddOn:
    """The C of `l1ctl export --add-on`, with the `reset` and `step_add` of a SampledController."""

    def __init__(self, design, folder):
        l1ctl.export(design, folder, prefix="l1", add_on=True)
        build = ["cc", "-std=c99", "-O2", "-shared", "-fPIC", "l1.c", "-lm", "-o", "l1.so"]
        subprocess.run(build, cwd=folder, check=True)
        self.library = ctypes.CDLL(str(Path(folder, "l1.so").resolve()))
        self.library.l1_state_size.restype = ctypes.c_size_t
        vector = np.ctypeslib.ndpointer(float, flags="C")
        self.library.l1_step_add.argtypes = [ctypes.c_void_p, vector, vector, vector]
        self.state = ctypes.create_string_buffer(self.library.l1_state_size())
        self.library.l1_init(self.state)

    def reset(self):
        self.library.l1_reset(self.state)

    def step_add(self, y, baseline):
        y, baseline = np.array(y, float), np.array(baseline, float)
        added = np.zeros_like(baseline)
        if status := self.library.l1_step_add(self.state, y, baseline, added):
            raise RuntimeError(f"the controller refused a sample, with status {status}")
        return added


def add_on(design, folder):
    """The exported C, built in the folder, or the Python object where there is no compiler."""
    if shutil.which("cc"):
        return CompiledAddOn(design, folder)
    return design.sampled_controller(add_on=True)
