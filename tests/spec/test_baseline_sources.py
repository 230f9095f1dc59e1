"""A baseline is the same controller whether it is typed, read from a file or given as a system."""

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal

import l1ctl
from l1ctl.api.specs import unwrapped
from l1ctl.spec.dump import dump_spec
from l1ctl.spec.load import parse_spec
from l1ctl.spec.ranged import ranged_uses

PLANT = {"plant": {"A": [[0, 1], [-1, -1]], "B": [0, 1]}, "uncertainty": {"omega_range": [1, 2]}}
POINT = 0.3 + 0.8j


def gains(spec):
    """From (r, y1, y2), at one value of s or z."""
    G = spec.baseline.system
    return control.ss(G.A, G.B, G.C, G.D)(POINT).ravel()


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(
    ("weights", "wanted"), [([1], [1, -1, 0]), ([1, 3], [1, -1, -3]), ([2, -1, -3], [2, -1, -3])]
)
def test_the_number_of_inputs_says_what_it_reads(tmp_path, dt, weights, wanted):
    tf = control.tf([[[2 * w, w] for w in weights]], [[[1, -0.5]] * len(weights)], dt)
    matrices = {"A": 0.5, "B": [weights], "C": 2, "D": [2 * np.array(weights)]}
    system = control.ss(*matrices.values(), dt)
    scipy.io.savemat(tmp_path / "m.mat", {"mine": matrices | {"Ts": dt}, "other": matrices})
    letter = "z" if dt else "s"
    forms = [
        tf,
        system,
        {"tf": tf},
        {"system": system},
        scipy.signal.StateSpace(*matrices.values(), **({"dt": dt} if dt else {})),
        {"file": tmp_path / "m.mat", "name": "mine"},
        {"tf": [f"{w}*(2*{letter} + 1)/({letter} - 0.5)" for w in weights], "sample_time": dt},
    ]
    earlier = l1ctl.build_spec(PLANT | {"baseline": {"pid": {"kp": 1}, "sample_time": 3}})
    specs = [l1ctl.build_spec(PLANT | {"baseline": form}) for form in forms]
    specs += [earlier.with_overrides({key: system}) for key in ("baseline", "baseline.system")]
    for spec in map(unwrapped, specs):
        assert gains(spec) == pytest.approx(np.array(wanted) * (2 * POINT + 1) / (POINT - 0.5))
        assert spec.baseline.sample_time == spec.adaptation.sample_time == (dt or None)
        assert parse_spec(dump_spec(spec)) == spec


def test_a_system_with_no_states_is_a_gain():
    spec = unwrapped(l1ctl.build_spec(PLANT | {"baseline": control.ss([], [], [], 3)}))
    assert spec.baseline.system.D.tolist() == [[3, -3, 0]]


def test_an_override_changes_the_file_alone(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for k in (1, 2):
        scipy.io.savemat(f"{k}.mat", {"pi": {"A": 0, "B": 1, "C": k}, "plant": {"A": 1, "B": 1}})
    spec = load("baseline={file: 1.mat, name: pi}", "baseline.file=2.mat")
    assert gains(spec) == pytest.approx([2 / POINT, -2 / POINT, 0])


def test_a_delay_operator(load):
    spec = load("baseline={tf: (2 - z^-1)/(1 - z^-1), sample_time: 0.1}")
    assert gains(spec)[0] == pytest.approx((2 * POINT - 1) / (POINT - 1))


def test_a_ranged_gain_only_shapes_the_controller(load):
    spec = load("parameters.k=2", "baseline.pid.kp=k", "uncertainty.parameter_ranges.k=[1, 3]")
    assert [use.role for use in ranged_uses(spec)] == ["design"]


@pytest.mark.parametrize(
    ("baseline", "remedy"),
    [
        ("{tf: z/(z - 1)}", "give its period as baseline.sample_time"),
        ("{tf: 1 + 1/s, sample_time: 0.1}", "controller.sample_time"),
        ("{tf: z + 1, sample_time: 0.1}", "yet to come"),
        ("{A: 0, B: [[1, 1, 1, 1]], C: 1}", "or 3 for each reference and then each output"),
        ("{kp: 1, ki: 2}", "baseline.pid.kp"),
        ("{pid: {kp: 1, Ti: 2}}", "ki = kp/Ti"),
        ("{pid: {P: 1, I: 2, D: 1, N: 100}}", "did you mean kd?"),
        ("{pid: {kp: 1, kd: 1, Tf: 0.1}}", "derivative_lag"),
        ("{pid: [1, 2, 3]}", "`kp: "),
        ("{num: [1], den: [1, 0]}", "baseline.tf"),
        ("2 + 1/s", "`tf: "),
    ],
)
def test_usual_slips_get_their_remedy(refusal, baseline, remedy):
    assert remedy in refusal(f"baseline={baseline}")
