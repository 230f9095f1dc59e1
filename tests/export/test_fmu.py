"""The FMU, with FMPy as an independent client."""

import contextlib
import functools
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

import l1ctl

fmpy = pytest.importorskip("fmpy")
pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")

T = 0.01
# Linear, so that the test can step it exactly, and at rest away from zero.
A, B, X_E, U_E = np.array([[0, 1], [2, -1.0]]), np.array([[0], [3.0]]), np.array([1.5, 0]), -1.0
PLANT = {
    "ode": {"h": "v", "v": "2*h - v + 3*thrust"},
    "inputs": ["thrust"],
    "outputs": ["h"],
    "C": [1, 0],
    "equilibrium": {"x": X_E.tolist(), "u": [U_E]},
    "x0": [1.7, 0],
    "poles": [-2, -3],
}
SPEC = {
    "plant": PLANT,
    "uncertainty": {"omega_range": [0.6, 1.4], "omega": 0.8},
    "controller": {"sample_time": T},
    "reference": "0.5*sin(2*t)",
    "simulation": {"t_end": 2, "output_dt": T},
}


@pytest.fixture(scope="module")
def unit(tmp_path_factory):
    """The FMU of SPEC with some overrides, and its spec."""

    @functools.cache
    def export(overrides="{}"):
        spec = l1ctl.build_spec(SPEC).with_overrides(json.loads(overrides))
        (file,), _ = l1ctl.export(spec, tmp_path_factory.mktemp("fmu"), format="fmu", prefix="ctl")
        return str(file), spec

    return export


@contextlib.contextmanager
def running(file, start=0.0):
    """The instance, and functions that set and get its variables by name."""
    description = fmpy.read_model_description(file)
    where = {v.name: v.valueReference for v in description.modelVariables}
    folder = fmpy.extract(file, Path(file).with_suffix(""))
    slave = fmpy.instantiate_fmu(folder, description, "CoSimulation")
    slave.setupExperiment(startTime=start)
    slave.enterInitializationMode()
    slave.exitInitializationMode()

    def put(**values):
        slave.setReal([where[name] for name in values], list(map(float, values.values())))

    try:
        yield slave, put, lambda name: slave.getReal([where[name]])[0]
    finally:
        slave.terminate()
        slave.freeInstance()


def test_it_validates_and_names_its_signals(unit):
    from fmpy.validation import validate_fmu

    file, _ = unit()
    assert Path(file).name == "ctl.fmu" and validate_fmu(file) == []
    assert set(fmpy.supported_platforms(file)) == {fmpy.platform, "c-code"}
    variables = fmpy.read_model_description(file).modelVariables
    assert [(v.name, v.causality) for v in variables if v.causality != "local"] == [
        *((name, "input") for name in ("h", "r", "state_h", "state_v")),
        ("thrust", "output"),
        *((name, "input") for name in ("engage", "engage_thrust")),
    ]
    # Left at their start values, the inputs hold the plant at its equilibrium.
    assert (fmpy.simulate_fmu(file, stop_time=0.1)["thrust"] == U_E).all()


@pytest.mark.parametrize(
    ("parts", "read_first", "start"), [(1, False, 0.0), (1, True, 0.0), (3, False, 1000.1)]
)
def test_it_closes_the_loop_as_simulate_does(unit, parts, read_first, start):
    file, spec = unit()
    expected, h = l1ctl.simulate(spec).signals, T / parts
    flow = scipy.linalg.expm(np.block([[A, 0.8 * B], [np.zeros((1, 3))]]) * h)[:2]
    x, path = np.array(PLANT["x0"]), []
    with running(file, start) as (slave, put, get):
        for k in range(parts * len(expected["t"])):
            path.append(x)
            put(h=x[0], r=0.5 * np.sin(2 * k * h), state_h=x[0], state_v=x[1])
            early = get("thrust") if read_first else None
            slave.doStep(start + k * h, h)
            assert early in (None, get("thrust"))
            x = X_E + flow @ [*(x - X_E), get("thrust") - U_E]
    assert np.ptp(expected["x"][:, 0]) > 0.1
    assert np.array(path[::parts]) == pytest.approx(expected["x"], abs=1e-6)


def test_a_long_step_takes_every_sample_and_a_state_can_be_restored(unit):
    with running(unit()[0]) as (slave, put, get):
        put(r=1)
        saved = slave.serializeFMUstate(first := slave.getFMUstate())
        for k in range(20):
            slave.doStep(k * T, T)
        stepwise = get("thrust")
        slave.setFMUstate(second := slave.deSerializeFMUstate(saved))
        slave.doStep(0, 20 * T)
        assert get("thrust") == stepwise != U_E
        put(state_v=np.nan)
        slave.doStep(20 * T, T)
        assert get("thrust") == stepwise
        with pytest.raises(Exception, match="fmi2DoStep"):
            slave.doStep(0, T)
        slave.reset()
        slave.enterInitializationMode()
        slave.exitInitializationMode()
        assert get("thrust") == U_E
        for state in (first, second):
            slave.freeFMUstate(state)


@pytest.mark.parametrize("headers", [[], ["-I", Path(fmpy.__file__).with_name("c-code")]])
def test_the_sources_build_with_and_without_the_standard_headers(
    unit, compile_c, tmp_path, headers
):
    with zipfile.ZipFile(unit()[0]) as archive:
        archive.extractall(tmp_path)
    built = compile_c("-shared", "-fPIC", *headers, *tmp_path.glob("sources/*.c"))
    assert built.returncode == 0, built.stderr


def test_text_stays_text_and_a_missing_compiler_is_said(command, tmp_path, monkeypatch):
    from fmpy.validation import validate_fmu

    monkeypatch.setenv("CC", str(tmp_path / "absent"))
    name, outputs = '"/><a b="&amp;]]> --> {{ 1 }} 倒立', ["<r> & 'é'", "r1\x01\n"]
    settings = {"name": name, "plant.outputs": outputs, "plant.inputs": [outputs[0], "r1"]}
    options = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
    result = command("two-input", "--sample-time=0.01", "--format=fmu", "--out", tmp_path, *options)
    file = result.stdout.strip()
    assert "no binary" in result.stderr and fmpy.supported_platforms(file) == ["c-code"]
    assert validate_fmu(file) == []
    description = fmpy.read_model_description(file)
    assert description.modelName == name
    assert [v.name for v in description.modelVariables][:6] == [
        *(outputs[0], "r1<U+0001><U+000A>", "r1_2", "r2", f"{outputs[0]}_2", "r1")
    ]
    with zipfile.ZipFile(file) as archive:
        assert b"<a " not in archive.read("documentation/index.html")


@pytest.mark.parametrize("feedback", ["baseline", "observer"])
def test_it_closes_a_late_and_limited_loop_as_simulate_does(unit, feedback):
    measured, low, high = feedback == "observer", -1.8, -0.9
    hardware = {"input_delay": 2 * T, "saturation": {"min": low, "max": high}, "measured": measured}
    overrides = {"hardware": hardware, "plant.feedback": feedback, "controller.integral": 0.3}
    file, spec = unit(json.dumps(overrides))
    expected = l1ctl.simulate(spec).signals
    flow = scipy.linalg.expm(np.block([[A, 0.8 * B], [np.zeros((1, 3))]]) * T)[:2]
    x, path = np.array(PLANT["x0"]), []
    line = [U_E] * 3
    with running(file) as (slave, put, get):
        for t in expected["t"]:
            path.append(x)
            put(h=x[0], r=0.5 * np.sin(2 * t))
            if measured:
                put(measured_thrust=np.clip(line[-3], low, high))
            else:
                put(state_h=x[0], state_v=x[1])
            slave.doStep(t, T)
            line.append(get("thrust"))
            x = X_E + flow @ [*(x - X_E), np.clip(line[-3], low, high) - U_E]
    assert max(line) > high
    assert np.array(path) == pytest.approx(expected["x"], abs=1e-6)


# The calls that FMI 2.0 allows in each state of co-simulation, from the table in its section 4.2.4.
ALLOWED = {
    "instantiated": {"setup", "enter", "set", "reset"},
    "initializing": {"exit", "set", "get", "reset"},
    "stepping": {"step", "terminate", "set", "get", "reset"},
    "terminated": {"get", "reset"},
    "failed": {"get", "reset"},
}


def accepted(call, *arguments):
    try:
        call(*arguments)
    except fmpy.fmi1.FMICallException as fault:
        assert fault.status == 3  # fmi2Error
        return False
    return True


def test_each_state_accepts_just_the_calls_that_the_standard_allows(unit):
    with running(unit()[0]) as (slave, put, get):
        stepping = slave.getFMUstate()
        calls = {
            "setup": slave.setupExperiment,
            "enter": slave.enterInitializationMode,
            "exit": slave.exitInitializationMode,
            "step": lambda: slave.doStep(0, T),
            "terminate": slave.terminate,
            "set": lambda: put(r=1),
            "get": lambda: get("thrust"),
            "reset": slave.reset,
        }
        # The last route ends with a call that is out of turn.
        routes = ["", "enter", "enter exit", "enter exit terminate", "enter exit enter"]
        for (state, allowed), route in zip(ALLOWED.items(), routes, strict=True):
            for name, call in calls.items():
                for earlier in ["reset", *route.split()]:
                    accepted(calls[earlier])
                assert accepted(call) == (name in allowed), (state, name)
        assert not accepted(slave.terminate)
        slave.setFMUstate(stepping)
        slave.freeFMUstate(stepping)
        assert accepted(calls["step"])


def test_a_step_may_reach_the_stop_time_but_not_pass_it(unit):
    with running(unit()[0]) as (slave, _, _):
        for stop, steps in [(0.3, 3), (0.25, 2), (None, 5)]:  # 0.2 + 0.1 is just above 0.3
            slave.reset()
            slave.setupExperiment(startTime=0, stopTime=stop)
            slave.enterInitializationMode()
            slave.exitInitializationMode()
            assert [accepted(slave.doStep, k / 10, 0.1) for k in range(5)] == [
                k < steps for k in range(5)
            ]


@pytest.mark.parametrize("add_on", [False, True])
def test_it_takes_over_a_running_plant(tmp_path, add_on):
    from fmpy.validation import validate_fmu

    spec = {
        "plant": {"tf": "2/(10*s + 1)", "inputs": ["power"], "outputs": ["heat"]},
        "baseline": {"pid": {"kp": 2, "ki": 0.3}},
        "uncertainty": {"omega_range": [0.7, 1.3]},
        "filter": {"D": "1/s"},
        "controller": {"sample_time": 0.1},
    }
    (file,), _ = l1ctl.export(l1ctl.build_spec(spec), tmp_path, format="fmu", add_on=add_on)
    assert validate_fmu(str(file)) == []
    given = {"baseline_power": 47} if add_on else {"r": 80, "engage_power": 47}
    with running(str(file)) as (slave, put, get):
        outputs = []
        for sample in range(12):
            put(heat=80 - (sample >= 10), engage=sample < 2, **given)
            slave.doStep(0.1 * sample, 0.1)
            outputs.append(get("added_power") + 47 if add_on else get("power"))
    assert outputs[:10] == pytest.approx([47] * 10, abs=1e-9) and outputs[-1] > 47.1
