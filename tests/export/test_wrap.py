"""Angles that wrap, and set points in the plant's own units, through the compiled C."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest
import scipy.signal

import l1ctl

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")

# A ship's heading and rate of turn under its rudder, by Nomoto's model.
GAIN, LAG, T = 0.185, 107, 0.5
A, B = np.array([[0, 1], [0, -1 / LAG]]), np.array([[0], [GAIN / LAG]])
SHIP = {
    "plant": {
        "A": A,
        "B": B,
        "C": [[1, 0]],
        "states": ["psi", "rate"],
        "poles": [-0.04 + 0.02j, -0.04 - 0.02j],
        "feedback": "observer",
        "wrap": {"psi": "2*pi"},
    },
    "uncertainty": {"omega_range": [0.7, 1.3], "omega": 0.8, "f": 0.02},
    "hardware": {"saturation": 0.61},
    "filter": {"D": "0.1/(s*(s + 1))"},
    "controller": {"sample_time": T},
    "reference": "2.9 - 5.8*step(t - 200.2)",
    "simulation": {"t_end": 500, "output_dt": T},
}
PD = {"pid": {"kp": 1.2, "kd": 40, "derivative_lag": 2}}
UNDER_PD = {"plant.poles": None, "plant.feedback": None, "baseline": PD}
VARIANTS = {
    "observer": {},
    "sensors": {"plant.C": np.eye(2), "plant.feedback": "sensors"},
    "exact state": {"plant.feedback": "baseline", "hardware": None},
    "pd": UNDER_PD,
}


def wrapped(angle):
    return np.angle(np.exp(1j * angle))


class Compiled:
    """The exported C, with the methods of the Python object."""

    def __init__(self, spec, folder, **options):
        l1ctl.export(spec, folder, prefix="c", **options)
        strict = ["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-Wdouble-promotion", "-Wshadow"]
        for rest in (["-shared", "-fPIC", "c.so"], ["c_replay.c", "replay"], ["c_example.c", "ex"]):
            subprocess.run(
                [*strict, "c.c", *rest[:-1], "-lm", "-o", rest[-1]], cwd=folder, check=True
            )
        subprocess.run([folder / "replay"], check=True)
        self.library = ctypes.CDLL(str(folder / "c.so"))
        self.state = ctypes.create_string_buffer(self.library.c_state_size())
        self.library.c_init(self.state)

    def call(self, name, *arguments):
        arrays = [np.array(argument, float, ndmin=1) for argument in arguments]
        assert getattr(self.library, f"c_{name}")(self.state, *(a.ctypes for a in arrays)) == 0
        return arrays[-1]

    def engage(self, y, r, command):
        self.call("engage", y, r, command)

    def step(self, *signals):
        name = "step_command" if hasattr(self.library, "c_step_command") else "step"
        return self.call(name, *signals, 0)

    def step_add(self, y, baseline):
        return self.call("step_add", y, baseline, 0)


def voyage(command, heading, samples, limit=0.61):
    """The true headings under command(time, state as the wrapping sensors read it)."""
    flow, push, *_ = scipy.signal.cont2discrete((A, B, np.eye(2), 0), T)
    x, headings = np.array([heading, 0.0]), []
    for k in range(samples):
        headings.append(x[0])
        rudder = np.clip(command(k * T, np.array([wrapped(x[0]), x[1]])), -limit, limit)
        x = flow @ x + push @ (0.8 * rudder + 0.02)
    return np.array(headings)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_ship_crosses_180_degrees_as_it_is_simulated(tmp_path, variant):
    spec = l1ctl.build_spec(SHIP).with_overrides(VARIANTS[variant])
    run = l1ctl.simulate(spec)
    simulated, p = run.signals["y"][:, 0], run.signals["y"].shape[1]
    assert simulated[-1] == pytest.approx(2 * np.pi - 2.9, abs=0.02)
    assert simulated[400:].min() > 2.7
    for code in (Compiled(spec, tmp_path), l1ctl.design_controller(spec).sampled_controller()):

        def command(t, x, code=code):
            state = [x] * (variant in ("sensors", "exact state"))
            return code.step(x[:p], 2.9 if t < 200.2 else -2.9, *state)

        limit = np.inf if variant == "exact state" else 0.61
        assert voyage(command, 0, len(simulated), limit) == pytest.approx(simulated, abs=1e-6)


def test_an_engaged_ship_follows_a_set_point_round_and_round(tmp_path):
    spec = l1ctl.build_spec(SHIP)
    for code in (Compiled(spec, tmp_path), l1ctl.design_controller(spec).sampled_controller()):
        # The set point is a hair across the cut from the heading.
        code.engage(np.pi - 1e-9, -np.pi, -0.025)
        assert code.step(np.pi - 1e-9, -np.pi) == pytest.approx(-0.025, abs=1e-6)

        def command(t, x, code=code):
            return code.step(x[0], wrapped(np.pi + 0.01 * t))

        headings = voyage(command, np.pi - 1e-9, 3000)
        assert np.abs(np.pi + 0.01 * T * np.arange(3000) - headings).max() < 0.8
        assert headings[-1] > 5 * np.pi


def test_an_add_on_sees_no_jump_at_the_cut(tmp_path):
    spec = l1ctl.build_spec(SHIP).with_overrides(UNDER_PD)
    design = l1ctl.design_controller(spec)
    for code in (Compiled(spec, tmp_path, add_on=True), design.sampled_controller(add_on=True)):
        code.engage(3.0, 3.0, 0)

        def command(t, x, code=code):
            own = 1.2 * wrapped(-3.0 - x[0]) - 40 * x[1]
            return own + code.step_add(x[0], own)

        headings = voyage(command, 3.0, 800)
        assert headings[-1] == pytest.approx(2 * np.pi - 3, abs=1e-3)
        assert 2.99 < headings.min() < headings.max() < 3.33


HEATER = {
    "plant": {
        "ode": {"temperature": "(40*u - 0.1*(temperature - 20))/9"},
        "equilibrium": {"x": [200], "hold": "outputs"},
        "absolute": True,
    },
    "baseline": {"pid": {"kp": 0.05, "ki": 0.003}},
    "uncertainty": {"omega_range": [0.7, 1.3]},
    "filter": {"D": "1/s"},
    "controller": {"sample_time": 0.1},
    "reference": 205,
    "simulation": {"t_end": 100, "output_dt": 0.1},
}


def test_the_code_takes_an_absolute_set_point(tmp_path):
    spec = l1ctl.build_spec(HEATER)
    simulated, kept = l1ctl.simulate(spec).signals["y"][:, 0], np.exp(-0.1 * 0.1 / 9)
    for code in (Compiled(spec, tmp_path), l1ctl.design_controller(spec).sampled_controller()):
        y = [200.0]
        for _ in simulated[1:]:
            y.append(kept * y[-1] + (1 - kept) * (20 + 400 * code.step(y[-1], 205)[0]))
        assert y == pytest.approx(simulated, abs=1e-6)
        assert y[-1] == pytest.approx(205, abs=0.02)
        code.engage(230, 230, 0.525)
        assert code.step(230, 230) == pytest.approx(0.525)


@pytest.mark.parametrize("options", [{}, {"add_on": True}, {"precision": "float"}])
def test_the_example_ends_at_an_absolute_set_point(tmp_path, options):
    spec = l1ctl.build_spec(HEATER).with_overrides({"plant.wrap.y": 360})
    Compiled(spec, tmp_path, **options)
    rows = subprocess.run([tmp_path / "ex"], capture_output=True, text=True, check=True).stdout
    assert float(rows.split()[-1].split(",")[1]) == pytest.approx(205, abs=0.02)
