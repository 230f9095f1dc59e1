"""The add-on and `engage`, through the compiled C, around plants and a PID written here."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest
import scipy.signal
from click.testing import CliRunner

import l1ctl
from l1ctl.cli.main import cli

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")

RANGE = {"omega_range": [0.7, 1.3]}
KP, KI, KD, LAG = 1.5, 0.6, 0.4, 0.1
LAGS = {
    "plant": {"A": [[-1, 0], [1, -1]], "B": [1, 0], "C": [[0, 1]]},
    "baseline": {"pid": {"kp": KP, "ki": KI, "kd": KD, "derivative_lag": LAG}},
    "uncertainty": RANGE | {"omega": 0.8, "f": 0.3},
    "filter": {"D": "3/(s*(s/30 + 1))"},
    "controller": {"sample_time": 0.02},
    "reference": 1,
    "simulation": {"t_end": 4, "output_dt": 0.02},
}
HEATER = {
    "plant": {"A": [[-0.1]], "B": [0.2], "C": [[1]]},
    "hardware": {"saturation": {"min": 0, "max": 100}},
    "uncertainty": RANGE,
    "filter": {"D": "1/s"},
    "controller": {"sample_time": 0.1},
    "reference": 80,
}
SERVO = {
    "plant": {"A": [[0, 1], [0, -20]], "B": [0, 400], "C": [[1, 0]], "poles": [-30, -40]},
    "hardware": {"saturation": 12},
    "uncertainty": RANGE,
    "filter": {"D": "40/(s*(s/400 + 1))"},
    "controller": {"sample_time": 0.001},
    "reference": 1,
}
# Each has a spec, overrides, the set point, and the input that holds the nominal plant there.
RESTING = {
    "heater": (HEATER, {}, 80, 40),
    "heater, direct": (
        HEATER,
        {"controller.feedforward": "direct", "controller.integral": 0.02},
        80,
        40,
    ),
    "servo, observer": (SERVO, {"plant.feedback": "observer"}, 100, 0),
    "servo, state": (SERVO, {"plant.feedback": "baseline"}, 100, 0),
    "pid": (LAGS, {"hardware.input_delay": 0.02}, 50, 50),
}


class Compiled:
    """The exported functions as methods, which return their last argument."""

    def __init__(self, spec, folder, add_on=False):
        l1ctl.export(spec, folder, prefix="c", add_on=add_on)
        line = ["cc", "-std=c99", "-shared", "-fPIC", "c.c", "-lm", "-o", "c.so"]
        subprocess.run(line, cwd=folder, check=True)
        self.library = ctypes.CDLL(str(folder / "c.so"))
        self.library.c_state_size.restype = ctypes.c_size_t
        self.state = ctypes.create_string_buffer(self.library.c_state_size())
        self.library.c_init(self.state)

    def call(self, name, *arguments):
        arrays = [np.array(argument, float, ndmin=1) for argument in arguments]
        status = getattr(self.library, f"c_{name}")(self.state, *(a.ctypes for a in arrays))
        return status, arrays[-1][0]

    def engage(self, y, r, command):
        assert self.call("engage", y, r, command)[0] == 0

    def step(self, y, r, x=None):
        if x is None:
            return self.call("step", y, r, 0)[1]
        return self.call("step_command", y, r, x, 0)[1]

    def step_add(self, y, baseline):
        return self.call("step_add", y, baseline, 0)[1]


class Plant:
    def __init__(self, spec, y=0.0, gain=1.0, load=0.0):
        A, B, C = (np.array(spec["plant"][key], float) for key in "ABC")
        T = spec["controller"]["sample_time"]
        self.A, self.B, *_ = scipy.signal.cont2discrete((A, B[:, None], C, 0), T)
        self.C, self.gain, self.load = C[0], gain, load
        self.limits = {id(HEATER): (0, 100), id(SERVO): (-12, 12)}.get(id(spec), (None, np.inf))
        rest = np.block([[A, B[:, None]], [C, 0]])
        self.x = np.linalg.solve(rest, [*0 * B, y])[:-1]

    @property
    def y(self):
        return self.C @ self.x

    def hold(self, command):
        entering = self.gain * np.clip(command, *self.limits) + self.load
        self.x = self.A @ self.x + self.B[:, 0] * entering


class Pid:
    """By Tustin's rule."""

    def __init__(self, integral=0.0, T=0.02):
        self.integral, self.derivative, self.error, self.T = integral, 0.0, 0.0, T

    def __call__(self, error):
        self.integral += KI * self.T * (error + self.error) / 2
        kept = (2 * LAG - self.T) * self.derivative
        self.derivative = (kept + 2 * KD * (error - self.error)) / (2 * LAG + self.T)
        self.error = error
        return KP * error + self.integral + self.derivative


def test_the_add_on_around_a_pid_agrees_with_the_simulation(tmp_path):
    spec = l1ctl.build_spec(LAGS)
    code, plant, pid = Compiled(spec, tmp_path, True), Plant(LAGS, 0, 0.8, 0.3), Pid()
    run, rows = l1ctl.simulate(spec), []
    for _ in run.signals["t"]:
        baseline = pid(1 - plant.y)
        rows.append((plant.y, code.step_add(plant.y, baseline)))
        plant.hold(baseline + rows[-1][1])
    assert np.abs(run.signals["u"]).max() > 0.1
    assert np.abs(rows - np.hstack([run.signals["y"], run.signals["u"]])).max() < 1e-6
    assert "baseline_D" not in (tmp_path / "c.c").read_text()
    assert "THE SPEC'S BASELINE" in (tmp_path / "c.h").read_text()


def test_the_example_of_an_add_on_runs_the_specs_baseline(tmp_path, run_c):
    spec = l1ctl.build_spec(LAGS).with_overrides({"uncertainty.f": 0})
    l1ctl.export(spec, tmp_path, prefix="c", add_on=True)
    lines = run_c(tmp_path / "c.c", tmp_path / "c_example.c").stdout.splitlines()
    y = np.loadtxt(lines[1:], delimiter=",")[:, 1]
    assert y == pytest.approx(l1ctl.simulate(spec).signals["y"][:, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("plant: {tf: 1/(s + 1)}", "state yours under baseline"),
        ("plant: {tf: 1/(s + 1), poles: [-2]}\ncontroller: {integral: 0.1}", "integral action"),
    ],
)
def test_a_spec_that_cannot_be_an_add_on_is_refused(tmp_path, text, remedy):
    arguments = ["export", "-", "--add-on", "--sample-time", "0.01", "--out", str(tmp_path)]
    result = CliRunner().invoke(cli, arguments, input=f"{text}\nuncertainty: {RANGE}")
    assert result.exit_code == 2 and remedy in " ".join(result.output.split())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("case", RESTING)
def test_engaging_holds_a_plant_at_rest_and_then_follows_r(tmp_path, case):
    base, overrides, level, nominal = RESTING[case]
    code = Compiled(l1ctl.build_spec(base).with_overrides(overrides), tmp_path)

    def run(plant, r, samples):
        rows = []
        for _ in range(samples):
            rows.append((plant.y, code.step(plant.y, r, plant.x if "state" in case else None)))
            plant.hold(rows[-1][1])
        return np.array(rows)

    for gain, load in ((1, 0), (0.7, 2), (1.3, -3)):
        plant, command = Plant(base, level, gain, load), (nominal - load) / gain
        code.engage(level, level, command)
        assert np.abs(run(plant, level, 300) - [level, command]).max() < 1e-6 * level
        # With a new set point, the command sets off from where it was.
        code.engage(level, level + 1, command)
        y, commands = run(plant, level + 1, 1500).T
        assert abs(commands[0] - command) < 0.25 * np.abs(commands - command).max()
        assert y[-1] == pytest.approx(level + 1, abs=0.01) and y.min() > level - 0.01


def test_engaging_away_from_rest_leaves_no_lasting_error(tmp_path):
    code, plant = Compiled(l1ctl.build_spec(HEATER), tmp_path), Plant(HEATER, 20)
    code.engage(20, 80, 250)  # at full power, and still cold
    for _ in range(2000):
        plant.hold(code.step(plant.y, 80))
    assert plant.y == pytest.approx(80, abs=0.01)
    before = bytes(code.state)
    assert code.call("engage", np.nan, 80, 40)[0] == 1 and bytes(code.state) == before


@pytest.mark.parametrize("integrates", [True, False])
def test_an_engaged_add_on_leaves_the_load_only_to_a_baseline_that_integrates(tmp_path, integrates):
    spec = l1ctl.build_spec(LAGS).with_overrides({} if integrates else {"baseline.pid.ki": 0})
    code, plant = Compiled(spec, tmp_path, True), Plant(LAGS, 50, 1, -5)
    pid, added = Pid(55), []
    code.engage(50, 50, 55)
    for sample in range(1500):
        plant.load = -5 - 0.2 * (integrates and sample >= 300)
        baseline = pid(50 - plant.y) if integrates else 55 + KP * (50 - plant.y)
        added.append(code.step_add(plant.y, baseline))
        plant.hold(baseline + added[-1])
    assert np.abs(added[: 300 if integrates else 1]).max() < (1e-8 if integrates else 0.1)
    assert added[-1] == pytest.approx(0.2 if integrates else 5, abs=0.01)


@pytest.mark.parametrize("case", RESTING)
def test_python_and_the_simulation_switch_on_as_the_c_does(tmp_path, case):
    base, overrides, *_ = RESTING[case]
    T, first, r = base["controller"]["sample_time"], 12, base["reference"] / 2
    run = {"simulation": {"t_end": 80 * T, "output_dt": T, "engage_at": (first - 0.5) * T}}
    spec = l1ctl.build_spec(base | run | {"reference": r}).with_overrides(overrides)
    design = l1ctl.design_controller(spec.with_overrides({"uncertainty.omega": 0.8}))
    simulated, alone = l1ctl.simulate(design), l1ctl.simulate(design, adaptation=False)
    y, x, command = (simulated.signals[name] for name in ("y", "x", "command"))
    assert command[:first] == pytest.approx(alone.signals["command"][:first], abs=1e-6)
    assert np.abs(command - alone.signals["command"]).max() > 1e-3
    assert not design.certified

    def commands(controller):
        """The plant is still moving at the switch."""
        controller.engage(y[first - 1], r, command[first - 1])
        samples = zip(y[first:], x[first:] if "state" in case else [None] * len(y), strict=False)
        return np.ravel([controller.step(now, r, state) for now, state in samples])

    compiled = commands(Compiled(design, tmp_path))
    assert compiled == pytest.approx(command[first:, 0], abs=1e-7)
    assert compiled == pytest.approx(commands(design.sampled_controller()), abs=1e-8)


def test_a_continuous_law_switches_on_with_no_bump():
    run = {"t_end": 60, "output_dt": 0.01, "engage_at": 30}
    changes = {"controller.sample_time": None, "hardware.input_delay": 0.02, "simulation": run}
    signals = l1ctl.simulate(l1ctl.build_spec(LAGS).with_overrides(changes)).signals
    # The PID has settled by then, and L1 takes the load from it: 0.8 command + 0.3 = 1.
    assert np.abs(signals["command"][2900:] - 0.875).max() < 1e-3
    assert signals["u"][[2999, 3001], 0] == pytest.approx([0, 0.875 - 1], abs=1e-3)


def test_python_adds_what_the_simulation_adds_and_refuses_a_bad_sample():
    design = l1ctl.design_controller(l1ctl.build_spec(LAGS))
    signals, controller = l1ctl.simulate(design).signals, design.sampled_controller(add_on=True)
    for _ in range(2):
        pid, added = Pid(), []
        for y in signals["y"][:60, 0]:
            with pytest.raises(l1ctl.SpecError, match="baseline must hold one finite number"):
                controller.step_add(y, np.nan)
            added.append(controller.step_add(y, pid(1 - y)))
        assert added == pytest.approx(signals["u"][:60], abs=1e-8)
        controller.reset()
    with pytest.raises(l1ctl.SpecError, match="call step_add"):
        controller.step(0, 1)


@pytest.mark.parametrize("sample_time", [None, 0.02])
def test_python_controls_system_holds_the_users_baseline(sample_time):
    import control

    spec = l1ctl.build_spec(LAGS).with_overrides({"controller.sample_time": sample_time})
    design = l1ctl.design_controller(spec)
    law = control.linearize(design.controller_system(), design.initial_state([0]), [0, 0])
    # At once, a step in r meets only the PID.
    assert law.D[0] == pytest.approx(np.array([-1, 1]) * (KP + KD / LAG), rel=1e-5)
    if sample_time is None:
        signals = l1ctl.simulate(design).signals
        inputs, start = np.hstack([signals["y"], signals["r"]]).T, design.initial_state([0])
        system, tight = design.controller_system(), {"rtol": 1e-6, "atol": 1e-8}
        response = control.input_output_response(
            system, signals["t"][:25], inputs[:, :25], start, solve_ivp_kwargs=tight
        )
        assert response.outputs[0] == pytest.approx(signals["command"][:25, 0], abs=0.02)
