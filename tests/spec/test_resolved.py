"""Whichever key a spec sets, its resolved spec loads with no other file and repeats the run."""

import numpy as np
import pytest
import scipy.io

import l1ctl
from l1ctl.spec.keys import KEYS
from l1ctl.spec.load import parse_override

BASE = """
plant: {A: [0 1; -1 -1.4], B: [0, 1], C: [1 0]}
uncertainty: {omega_range: [0.7, 1.2]}
simulation: {t_end: 0.2}
"""
NO_MATRICES = "plant={A: null, B: null}"
ODE = NO_MATRICES, "parameters={k: 1}", "plant.ode={a: v, v: u - k*sin(a) - v}"
OBSERVER = "plant.lqr={}", "plant.feedback=observer"

# A key is set to the value for its kind, unless it has a value here, followed by what it needs.
BY_KIND = {
    "number": 0.05,
    "step": 0.001,
    "vector": 0.02,
    "integer": 1,
    "text": "a word",
    "weight": 2,
    "range": "[0.6, 1.3]",
    "saturation": "{min: -0.1, max: 2}",
    "transfer": "{poles: [-40 ± 30j], gain: 2500}",
    "expression": "0.1 + delta",
    "expressions": "{file: log.csv}",
}
BY_KEY = {
    "extends": ["base.yaml"],
    "parameters": ["{k: 2, c: k/3}", "plant.A=[0 1; -k -c]"],
    "tables": ["{g: log.csv}", "uncertainty.f=g(x1) + g(t)"],
    "plant.A": ["{file: model.mat, name: p.A}"],
    "plant.B": ["[0 1; 2 0]", "plant.C=null", "controller.track=[2]"],
    "plant.C": ["null"],
    "plant.D": [0],
    "plant.tf": ["exp(-0.02*s)/((s + 1 + j)*(s + 1 - j))", NO_MATRICES, "plant.C=null"],
    "plant.file": ["model.mat"],
    "plant.name": ["p", "plant.file=model.mat"],
    "plant.sample_time": [0.05, "plant.A=[1 0.05; -0.05 0.93]"],
    "plant.x0": ["[0.1, 1/3]"],
    "plant.states": ["[a, 'rate, rad/s']"],
    "plant.inputs": ["['null']"],
    "plant.outputs": ["['2']", "controller.track=2"],
    "plant.poles": ["[-2 ± 1j]"],
    "plant.K": ["[1 1]"],
    "plant.feedback": ["adaptive", "plant.K=[1 1]"],
    "plant.observer.Q": [2, *OBSERVER],
    "plant.observer.R": [2, *OBSERVER],
    "plant.ode": ["[x2, u - x1^3 - x1 - x2]", NO_MATRICES],
    "plant.define": ["{drag: v/3}", *ODE, "plant.ode.v=u - k*a - drag"],
    "plant.extra_states": ["{z: 0.1}", *ODE, "plant.ode.z=v - z"],
    "plant.equilibrium.x": ["[0.05, 0]", *ODE],
    "plant.equilibrium.u": [0.3, *ODE],
    "plant.equilibrium.hold": ["outputs", *ODE, "plant.equilibrium.x=[0.3, 0.1]"],
    "plant.absolute": [True, *ODE, "plant.equilibrium={x: [0.3, 0], hold: outputs}"],
    "plant.wrap": ["{y1: 2*pi}", "reference=6"],
    "plant.nominal": ["{k: 1.2}", *ODE],
    "plant.A_m": ["[0 1; -1 -1]", *ODE, "plant.B=[0, 1]"],
    "baseline.pid.kd": [0.2, "baseline.pid.kp=1"],
    "baseline.pid.derivative_lag": [0.1, "baseline.pid={kp: 1, kd: 0.2}"],
    "baseline.pid.b": [0.5, "baseline.pid.kp=1"],
    "baseline.pid.c": [0, "baseline.pid={kp: 1, kd: 0.2}"],
    "baseline.K": [1],
    **{f"baseline.{name}": [-0.5, "baseline={A: -1, B: 1, C: 1}"] for name in "ABCD"},
    "baseline.file": ["model.mat"],
    "baseline.name": ["p", "baseline.file=model.mat"],
    "baseline.sample_time": [0.05, "baseline.tf=0.01*z/(z - 1)"],
    "controller.feedforward": ["direct"],
    "controller.add_on": [True, "plant.lqr={}"],
    "controller.adapt": ["[sigma]"],
    "uncertainty.unmatched": ["[0.1*sin(t), 0]"],
    "uncertainty.parameter_ranges": ["{k: [0, 2]}", "parameters={k: 1}", "uncertainty.f=k*x1/9"],
    "filter.D": ["{poles: [0, -11], gain: 55}"],
    "filter.max_sensitivity": [1.6],
    "filter.max_noise_gain": [30],
    "filter.max_noise": [0.05, "hardware.noise=0.001", "controller.sample_time=0.01"],
    "filter.order": [3],
    "filter.Z": ["3/(s + 3)"],
    "filter.Z_pole": [3],
    "controller.gamma": ["[100, 200, 300]"],
    "controller.K_g": [0.5],
    "controller.track": ["[1]"],
    "controller.alpha": [20],
    "controller.epsilon_q": [0.5, "controller.Q=1"],
    "controller.K_v": ["[-3, -2]"],
    "controller.substeps": [7, "controller.sample_time=0.01"],
    "requirements": ["{x1: [-2, 2]}"],
    "simulation.t_end": ["null", "reference={file: log.csv}"],
}


@pytest.mark.parametrize("key", [key for key, entry in KEYS.items() if entry.kind != "section"])
def test_a_resolved_spec_repeats_its_run(key, tmp_path, monkeypatch):
    entry = KEYS[key]
    by_kind = not entry.default if entry.kind == "flag" else BY_KIND.get(entry.kind)
    value, *needed = BY_KEY.get(key, [by_kind])
    assert value is not None, f"give {key} an example in BY_KEY"
    monkeypatch.chdir(tmp_path)
    for name in ("spec.yaml", "base.yaml"):
        (tmp_path / name).write_text(BASE)
    (tmp_path / "log.csv").write_text("t,value\n0,0.8\n0.1,0.9\n0.3,0.7\n")
    scipy.io.savemat(
        "model.mat", {"p": {"A": [[0, 1], [-2, -3.1]], "B": [[0], [1.0]], "C": [[1, 0]]}}
    )

    settings = dict(map(parse_override, [*needed, f"{key}={value}"]))
    first = l1ctl.simulate(l1ctl.load_spec("spec.yaml", settings))
    for path in tmp_path.iterdir():
        path.unlink()
    second = l1ctl.simulate(first.spec)
    assert first.summary["status"] == "ok"
    assert second.spec.to_yaml() == first.spec.to_yaml()
    assert second.summary["certified"] == first.summary["certified"]
    assert second.signals.keys() == first.signals.keys()
    for name, signal in first.signals.items():
        np.testing.assert_allclose(
            second.signals[name], signal, rtol=1e-9, atol=1e-12, err_msg=name
        )
