"""The controllers as the benches call them: the exported C, a PID, or their sum."""

import ctypes
import subprocess
import tempfile
from pathlib import Path
from typing import Protocol

import numpy as np

import l1ctl
from comparison.pid_search import Pid
from comparison.plants import Array


class Regulator(Protocol):
    def reset(self) -> None: ...

    def __call__(self, y: Array) -> Array:
        """The command for this sample, with no reference."""


class ExportedC:
    """A spec's controller, exported and compiled. With a `baseline`, only what L1 adds is."""

    def __init__(self, spec: l1ctl.Spec, inputs: int, baseline: Pid | None = None) -> None:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
            l1ctl.export(spec, name, prefix="l1", add_on=baseline is not None)
            source, library = Path(name, "l1.c"), Path(name, "l1.so")
            subprocess.run(["cc", "-shared", "-fPIC", source, "-lm", "-o", library], check=True)
            self._code = ctypes.CDLL(str(library))
        self._state = (ctypes.c_double * (self._code.l1_state_size() // 8 + 1))()
        self._baseline, self._zero = baseline, np.zeros(inputs)
        self.reset()

    def reset(self) -> None:
        self._code.l1_init(self._state)
        if self._baseline:
            self._baseline.reset()

    def __call__(self, y: Array) -> Array:
        if not self._baseline:
            return self.follow(y, self._zero)
        command = self._baseline.step(-y)
        return command + self._call(self._code.l1_step_add, y, command)

    def follow(self, y: Array, r: Array) -> Array:
        return self._call(self._code.l1_step, y, r)

    def _call(self, function: "ctypes._NamedFuncPointer", *inputs: Array) -> Array:
        result = (ctypes.c_double * len(self._zero))()
        arrays = ((ctypes.c_double * len(one))(*one.tolist()) for one in inputs)
        if status := function(self._state, *arrays, result):
            raise RuntimeError(f"the exported code returned the status {status}")
        return np.frombuffer(result)


class PidAlone:
    def __init__(self, pid: Pid) -> None:
        self._pid = pid

    def reset(self) -> None:
        self._pid.reset()

    def __call__(self, y: Array) -> Array:
        return self._pid.step(-y)
