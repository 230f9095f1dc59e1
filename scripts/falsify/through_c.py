"""The exported C, compiled, around a plant in plain NumPy that shares no code with the simulator.

Here r, f and the noise can change sign at every sample, so the noise is aimed too.
"""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from real_designs import STEPS_A_SAMPLE
from real_runs import Aim, corner, target

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.export.calls import whole_calls
from l1ctl.export.render import controller_files
from l1ctl.export.templating import Target

# Steps many controllers at once. Each row of `in` holds the arguments of one, end to end.
_GLUE = """#include "c.c"
#include <stdlib.h>
void *create(int count) {{
    c_state *states = malloc(count * sizeof *states);
    for (int i = 0; i < count; ++i) c_init(states + i);
    return states;
}}
void destroy(void *states) {{ free(states); }}
int advance_all(c_state *states, int count, const double *in, double *command, double *sigma) {{
    int faults = 0;
    for (int i = 0; i < count; ++i, in += {width}) {{
        faults += c_{call}(states + i, {arguments}, command + i * C_NU) != C_OK;
        for (int j = 0; j < C_NU; ++j) sigma[i * C_NU + j] = states[i].z[C_SIGMA_HAT + j];
    }}
    return faults;
}}
"""


def compiled(assessed: Assessed) -> ctypes.CDLL:
    call = whole_calls(assessed)[0]
    edges = np.cumsum([0, *(len(signal.rest) for signal in call.inputs)])
    arguments = ", ".join(f"in + {edge}" for edge in edges[:-1])
    files = controller_files(Target(assessed, "c", "double"))
    files["glue.c"] = _GLUE.format(width=edges[-1], call=call.name, arguments=arguments)
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        command = ["cc", "-std=c99", "-O1", "-shared", "-fPIC", "glue.c", "-o", "c.so", "-lm"]
        subprocess.run(command, cwd=folder, check=True)
        library = ctypes.CDLL(str(Path(folder, "c.so")))
    library.create.restype, array = ctypes.c_void_p, np.ctypeslib.ndpointer(float, flags="C")
    library.destroy.argtypes = [ctypes.c_void_p]
    library.advance_all.argtypes = [ctypes.c_void_p, ctypes.c_int, array, array, array]
    return library


class _Plant:
    """A batch of plants with their actuators. The state is (x, lag, transfer function)."""

    def __init__(self, assessed: Assessed, omega: Array, x0: Array) -> None:
        c, effects = assessed.controller, assessed.spec.effects
        self.A, self.B, self.omega = c.A_m + c.B_m @ c.K, c.B_m, omega[:, None]
        self.sizes, self.lag, self.G = (
            assessed.spec.parameters,
            effects.actuator_lag,
            effects.actuator,
        )
        self.before = -x0 @ c.K_baseline.T * (c.L is None)
        inner = -self.before @ np.linalg.solve(self.G.A, self.G.B).T if self.G else x0[:, :0]
        self.state, self.edges = np.hstack([x0, self.before, inner]), np.cumsum(c.B_m.shape)

    def parts(self, state: Array, arriving: Array) -> tuple[Array, Array, list[Array]]:
        """x, the actuator's output, and the rates of its states."""
        n, end = self.edges
        x, position, inner = state[:, :n], state[:, n:end], state[:, end:]
        if not self.lag.all():
            position, rates = arriving, [0 * position]
        else:
            rates = [(arriving - position) / self.lag]
        if G := self.G:
            return x, inner @ G.C.T + position @ G.D.T, [*rates, inner @ G.A.T + position @ G.B.T]
        return x, position, rates

    def step(self, dt: float, arriving: Array, f_sign: Array, side_sign: Array) -> None:
        def rate(state: Array) -> Array:
            (x, applied, rates), k = self.parts(state, arriving), self.sizes
            f = (k["b_0"] + k["slope"] * np.abs(x[:, :1])) * f_sign + k["bend"] * np.tanh(x[:, -1:])
            speed = x @ self.A.T + (self.omega * applied + f) @ self.B.T
            speed[:, :1] += k["side"] * side_sign
            return np.hstack([speed, *rates])

        first = rate(self.state)
        second = rate(self.state + dt / 2 * first)
        third = rate(self.state + dt / 2 * second)
        self.state += dt / 6 * (first + 2 * second + 2 * third + rate(self.state + dt * third))


def peaks_through_c(
    rng: np.random.Generator, assessed: Assessed, choices: list[Aim], runs: int
) -> dict[str, Array]:
    """The peaks of each run, as runs × entries. The plant must be linear, with no dead time."""
    spec, c, effects = assessed.spec, assessed.controller, assessed.spec.effects
    dt, samples = spec.adaptation.sample_time / STEPS_A_SAMPLE, len(choices[0].starts) - 1
    targets = [target(rng, choices) for _ in range(runs)]

    def signs(name: str) -> Array:
        """samples × runs × entries, each with the sign of its effect at the moment aimed at."""
        rows = [aim.impulses[name][last - np.arange(samples), row] for aim, row, last in targets]
        return np.where(np.stack(rows, axis=1) < 0, -1.0, 1.0)

    r, f, side = spec.parameters["r_max"] * signs("r"), signs("f"), signs("side")
    noise = np.nan_to_num(effects.noise_bound, posinf=0.0) * signs("noise")
    x0 = spec.uncertainty.rho_0 * np.array([corner(rng, *one) for one in targets])
    plant = _Plant(assessed, np.array([aim.omega for aim, _, _ in targets]), x0)
    late_u, late_y = (
        np.rint(d / dt).astype(int) for d in (effects.input_delay, effects.measurement_delay)
    )
    commands, outputs = [plant.before] * late_u.max(), [x0 @ c.C_m.T] * (late_y.max() + 1)

    def delayed(past: list[Array], steps: Array) -> Array:
        return np.column_stack([past[-1 - back][:, j] for j, back in enumerate(steps)])

    library, names = compiled(assessed), [signal.name for signal in whole_calls(assessed)[0].inputs]
    states, quantum = library.create(runs), effects.quantization
    x, applied, _ = plant.parts(plant.state, plant.before)
    seen: dict[str, list[Array]] = {"x": [x0], "u_applied": [], "command": [], "sigma_hat": []}
    for k in range(samples):
        y = delayed(outputs, late_y) + noise[k]
        y = quantum * np.rint(y / quantum) if quantum.all() else y
        given = {"y": y, "r": r[k], "x": x, "actuator": applied}
        command, sigma = np.empty((2, *plant.before.shape))
        arguments = np.ascontiguousarray(np.hstack([given[name] for name in names]))
        if library.advance_all(states, runs, arguments, command, sigma):
            command[:] = np.nan
        seen["command"].append(command)
        seen["sigma_hat"].append(sigma)
        for _ in range(STEPS_A_SAMPLE):
            commands.append(command)
            plant.step(dt, arriving := delayed(commands, late_u), f[k], side[k])
            x, applied, _ = plant.parts(plant.state.copy(), arriving)
            outputs.append(x @ c.C_m.T)
            seen["x"].append(x)
            seen["u_applied"].append(applied)
    library.destroy(states)
    return {name: np.abs(values).max(axis=0) for name, values in seen.items()}
