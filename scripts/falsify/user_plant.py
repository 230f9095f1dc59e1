"""The true loop of a spec, compiled together with its exported controller.

The spec's expressions are copied into C, so they keep to what both languages read: the four
operations, sin, tanh and step, with states and inputs called x1, u1 and so on. Matrices are lists
of rows. Delays are rounded to a sixteenth of the sample time. The hardware and ω are read once a
sample.
"""

import ctypes
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
from user_baseline import own_baseline
from user_header import Promise
from user_share import at_share

# The keys that are simulated here, or that leave the true loop alone.
_EFFECTS = "input_delay measurement_delay noise noise_bound quantization actuator_lag actuator "
_KNOWN = {
    "plant": "A B C tf ode equilibrium absolute wrap x0 K lqr poles feedback observer",
    "uncertainty": "omega_range omega f unmatched rho_0 parameter_ranges",
    "hardware": _EFFECTS + "saturation rate_limit measured",
    "effects": _EFFECTS + "saturation rate_limit",
}
_NUMBER = re.compile(r"(?<![\w.])\d+\.?\d*(e[-+]?\d+)?")


class Case(NamedTuple):
    """What one run meets. NaN stands for the spec's own start, gain or reference."""

    parameters: np.ndarray  # in the order of parameter_ranges
    start: np.ndarray  # from the equilibrium
    gains: np.ndarray  # this and the next two have a row for each sample
    references: np.ndarray
    noise: np.ndarray  # in parts of its bound


class TrueLoop:
    """`folder` holds the controller, as c.c and c.h.

    A plant with a `tf` also needs `A`, `B` and `C`, which say what the header's states are.
    """

    def __init__(self, spec: dict, promise: Promise, folder: Path) -> None:
        for section, keys in _KNOWN.items():
            if unknown := set(spec.get(section, ())) - set(keys.split()):
                raise NotImplementedError(f"the true loop has no {section}.{unknown.pop()}")
        self.spec, self.promise, plant = spec, promise, spec["plant"]
        self.ranges = spec["uncertainty"].get("parameter_ranges", {})
        self.n = len(plant.get("ode") or plant["A"])
        rest = plant.get("equilibrium") or {"x": [0] * self.n, "u": [0] * len(plant["B"][0])}
        self.x_rest, self.u_rest, self.m = rest["x"], rest["u"], len(rest["u"])
        self.C = np.array(plant.get("C", np.eye(self.n)), float)
        self.taps = [(j, 0, [row[j] for row in plant.get("B", ())]) for j in range(self.m)]
        if "tf" in plant:
            self.taps = _taps(plant)
        (folder / "plant.h").write_text(self._plant_header())
        sources = [Path(__file__).with_suffix(".c"), folder / "c.c"]
        command = ["cc", "-O1", "-shared", "-fPIC", f"-I{folder}", *sources, "-lm"]
        subprocess.run([*command, "-o", folder / "loop.so"], check=True)
        self._run = ctypes.CDLL(str(folder / "loop.so")).run
        self._run.argtypes = [ctypes.c_long, *[np.ctypeslib.ndpointer(float, flags="C")] * 7]

    def run(self, case: Case) -> tuple[np.ndarray, np.ndarray]:
        """The trace and the peaks, as `run` in user_plant.c describes them."""
        trace = np.zeros((len(case.gains), self.n + 2 * self.m))
        peaks = np.zeros(self.n + self.m + 1)
        self._run(len(trace), *(np.array(part, float, order="C") for part in case), trace, peaks)
        return trace, peaks

    def _plant_header(self) -> str:
        # Small print about an exact state does not excuse sensors that the user did state.
        is_asked = self.spec["plant"].get("feedback") == "baseline"
        is_needed = np.linalg.matrix_rank(self.C) < self.n
        is_exact = self.promise.demands_exact_state and (is_asked or is_needed)
        names = {name: f"p[{k}]" for k, name in enumerate(self.ranges)}
        values = self.spec.get("parameters", {})
        names |= {name: _c(value) for name, value in values.items() if name not in names}
        parameters = "".join(f"const double {name} = {text};\n" for name, text in names.items())
        signals = [f"x{i + 1} = x[{i}]" for i in range(self.n)]
        signals += [f"u{j + 1} = u[{j}]" for j in range(len(self.taps))]
        fields = ",\n".join(f".{name} = {_c(value)}" for name, value in self._stated().items())
        rates = "".join(f"dx[{i}] = {_c(rate)};\n" for i, rate in enumerate(self._rates()))
        plant, p, is_add_on = self.spec["plant"], len(self.C), self.promise.is_add_on
        inputs, delays, _ = zip(*self.taps, strict=True)
        y_rest = (self.C @ self.x_rest).tolist()
        periods = [plant.get("wrap", {}).get(f"y{i + 1}", 0) for i in range(p)]
        return f"""
#define STEP_CALL {self.promise.call}
#define EXACT_STATE {int(is_exact)}
#define IS_ADD_ON {int(is_add_on)}
#define NTAPS {len(inputs)}
static const double TAP_INPUT[] = {_c([*inputs])}, TAP_DELAY[] = {_c([*delays])};
static const double INVERSE_OF_C[NX][NY] = {_c(np.linalg.pinv(self.C).tolist())};
static const double X_REST[] = {_c(self.x_rest)}, U_REST[] = {_c(self.u_rest)};
static const double Y_REST[] = {_c(y_rest)}, PERIOD[] = {_c(periods)}, inf = INFINITY;
static const double R_REST[] = {_c(y_rest if plant.get("absolute") else [0] * p)};
static double step(double t) {{ return t >= 0; }}
static void read_stated(const double *p, double t, stated *s) {{
{parameters}*s = (stated){{{fields}}};
}}
static void plant_rates(const double *p, double t, const double *x, const double *u, double *dx) {{
{parameters}const double {", ".join(signals)};
{rates}}}
static void own_baseline(double *memory, double *y, double *r, double *x, double *u) {{
{own_baseline(self.spec, self.m, p) if is_add_on else ""}}}
"""

    def _rates(self) -> list[str]:
        """ẋ at the share that the header covers, where u already holds the gain ω."""
        plant, stated = self.spec["plant"], self.spec["uncertainty"]
        shares = self.promise.disturbance_share, self.promise.change_share

        def loads(key: str, size: int) -> list[str]:
            return [at_share(term, *shares, True) for term in _each(stated.get(key, 0), size)]

        if "ode" in plant:
            rates = [at_share(plant["ode"][f"x{i + 1}"], *shares, False) for i in range(self.n)]
        else:
            taps = [[column[i] for *_, column in self.taps] for i in range(self.n)]
            signals = [f"x{i + 1}" for i in range(self.n)] + loads("f", self.m)
            signals += [f"u{k + 1}" for k in range(len(self.taps))]
            rows = zip(plant["A"], plant["B"], taps, strict=True)
            rates = [
                " + ".join(
                    f"({gain})*{name}" for gain, name in zip(a + b + c, signals, strict=True)
                )
                for a, b, c in rows
            ]
        unmatched = loads("unmatched", self.n)
        return [f"{rate} + {term}" for rate, term in zip(rates, unmatched, strict=True)]

    def _stated(self) -> dict[str, list]:
        """The fields of `stated` in user_plant.c."""
        spec, m, p = self.spec, self.m, len(self.C)
        met = spec.get("hardware", {}) | spec.get("effects", {})
        # The limits under `hardware` include the input at rest, and those under `effects` do not.
        trims = [0] * m if "saturation" in spec.get("effects", ()) else self.u_rest
        limits = [*zip(_each(met.get("saturation", "inf"), m), trims, strict=True)]
        actuator = met.get("actuator", {"num": [0], "den": [1, 0, 0]})
        (num,), (lead, den1, den0) = actuator["num"], actuator["den"]
        return {
            "x0": spec["plant"].get("x0", self.x_rest),
            "omega": _each(spec["uncertainty"].get("omega", 1), m),
            "reference": _each(spec.get("reference", 0), len(self.promise.r_max)),
            "C": self.C.ravel().tolist(),
            "low": [f"-({limit}) - {trim}" for limit, trim in limits],
            "high": [f"{limit} - {trim}" for limit, trim in limits],
            "rate_limit": _each(met.get("rate_limit", "inf"), m),
            **{key: _each(met.get(key, 0), m) for key in ("input_delay", "actuator_lag")},
            **{key: _each(met.get(key, 0), p) for key in ("measurement_delay", "quantization")},
            "noise_bound": _each(met.get("noise_bound", self.promise.assumed_noise), p),
            "num": [num / lead] * m,
            "den1": [den1 / lead] * m,
            "den0": [den0 / lead] * m,
        }


def _taps(plant: dict) -> list[tuple[int, float, list[float]]]:
    """The input, the dead time and the part of B for each entry of a matrix `tf`.

    No two entries may share a pole, so that each mode belongs to the entry that it shows in.
    """
    A, B, C = (np.array(plant[name]) for name in "ABC")
    shapes = np.linalg.eig(A)[1]
    driven = np.linalg.solve(shapes, B)
    owners = np.abs(C @ shapes).argmax(axis=0), np.abs(driven).argmax(axis=1)
    taps = []
    for (i, j), entry in np.ndenumerate(np.array(plant["tf"], ndmin=2)):
        is_own = (owners[0] == i) & (owners[1] == j)
        delay = re.search(r"exp\(-(.*?)\*s\)", entry)
        column = (shapes[:, is_own] @ driven[is_own, j]).real
        taps.append((j, float(delay[1]) if delay else 0, column.tolist()))
    return taps


def _each(value: object, size: int) -> list:
    return value if isinstance(value, list) else [value] * size


def _c(value: object) -> str:
    """An expression, or an initializer for lists of them, with every number as a double."""
    if isinstance(value, list):
        return "{" + ", ".join(map(_c, value)) + "}"
    return _NUMBER.sub(lambda number: repr(float(number[0])), str(value))
