"""verify as a user meets it: a proof, a spec that breaks a requirement, or a plain refusal."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from shipped import invoke

import l1ctl
from l1ctl.spec.load import parse_spec
from l1ctl.study.verify import verdict as verdict_module

SPEC = """
name: spring
parameters: {k: 1, stiffness: 2*k}
plant:
  inputs: [force]
  ode: {p: v, v: -stiffness*(p - 3) - v + 0.5*(p - 3)^2 + force - 1}
  equilibrium: {x: [3, 0], u: 1}
  poles: [-3, -4]
uncertainty: {omega_range: [0.8, 1.2], rho_0: 0.2, parameter_ranges: {k: [0.8, 1.3]}}
filter: {D: 10/s}
controller: {gamma: 300, alpha: 40, theta_max: 0.02, sigma_max: 50}
reference: 0.5
simulation: {t_end: 1.5, output_dt: 0.005}
"""


def spec_with(changes):
    return l1ctl.Spec(parse_spec(SPEC, changes))


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_proof_bounds_runs_that_it_never_saw():
    wanted = {"p": [2.75, 3.6], "force": ["-inf", 12], "y1": [-0.25, 0.6]}
    spec, parts = spec_with({"requirements": wanted}), []
    found = l1ctl.verify(spec, progress=parts.append)
    data = found.to_dict()
    assert found.verified and found.counterexample is None and data["reason"] is None
    assert [r["status"] for r in data["requirements"]] == ["proved"] * 3
    assert data["t_proved"] == data["t_end"] == 1.5 and "every k from 0.8 to 1.3" in data["covers"]
    assert [r["origin"] for r in data["requirements"]] == [0, 0, 3]
    assert "y1 − 3" in found.report() and "measured from the equilibrium" in found.report()
    assert parts == sorted(parts) and parts[-1] == 1
    assert (np.divide(data["x_max"], data["runs"]["x_max"]) < 1.3).all()

    tube, generator = found.tube, np.random.default_rng(1)
    for omega, k, p, v in generator.uniform([0.8, 0.8, 2.8, -0.2], [1.2, 1.3, 3.2, 0.2], (4, 4)):
        case = {"uncertainty.omega": omega, "parameters.k": k, "plant.x0": [p, v]}
        run = l1ctl.simulate(spec.with_overrides(case | {"plant.nominal.k": 1})).signals
        spans = np.minimum(tube["t"].searchsorted(run["t"], "right"), len(tube["x"])) - 1
        for name in ("x", "y", "u", "u_applied"):
            low, high = tube[name][spans].swapaxes(0, 1)
            assert ((low <= run[name]) & (run[name] <= high)).all()


def test_a_counterexample_breaks_the_requirement_when_it_is_simulated():
    setting = "requirements.v=[-1, 0.8]"
    own = l1ctl.simulate(spec_with({}))
    assert own.signals["x"][:, 1].max() < 0.8
    result = invoke("verify", "-", "--set", setting, "--json", "--out", "out", input=SPEC)
    data = json.loads(result.stdout, parse_constant=pytest.fail)
    assert (result.exit_code, data["verified"], data["status"]) == (3, False, "broken")
    assert data["x_max"] is None and data == json.loads(Path("out/verify.json").read_text())
    assert Path("out/tube.png").read_bytes()[1:4] == b"PNG"

    breaking = l1ctl.load_spec("out/counterexample.yaml")
    assert l1ctl.simulate(breaking).signals["x"][:, 1].max() > 0.8
    settings = data["counterexample"]["settings"]
    assert 0.8 <= settings["uncertainty.omega"] <= 1.2 and 0.8 <= settings["parameters.k"] <= 1.3
    assert np.abs(np.subtract(settings["plant.x0"], [3, 0])).max() <= 0.2 + 1e-12
    before, after = (l1ctl.design_controller(s).to_dict() for s in (spec_with({}), breaking))
    assert before["controller"] == after["controller"]


def test_a_run_that_diverges_is_a_counterexample():
    result = invoke("verify", "-", "--set", "uncertainty.rho_0=60", input=SPEC)
    assert result.exit_code == 3 and "FAILS" in result.stdout and "diverges" in result.stdout
    (path,) = Path("l1ctl-out").glob("*/counterexample.yaml")
    assert invoke("simulate", path, "--no-plots").exit_code == 4


FIRST_ORDER = """
plant: {A: -1, B: 1}
uncertainty: {omega_range: [0.9, 1.1]}
filter: {D: 10/s}
controller: {theta_max: 0, gamma: 100, sigma_max: 1000}
reference: 0
simulation: {t_end: 1}
"""


def first_order(changes):
    return l1ctl.verify(l1ctl.Spec(parse_spec(FIRST_ORDER, changes)), effort=0.01)


def test_an_actuator_that_is_stuck_off_centre_drives_the_plant_from_the_start():
    """The command stays below the limit, so ẋ = −x + 0.01 ω."""
    stuck = {"saturation": {"min": 0.01, "max": 1}, "actuator_lag": 0.5, "input_delay": 0.1}
    data = first_order({"effects": stuck, "controller.sample_time": 0.01}).to_dict()
    assert data["verified"]
    assert 1 <= data["x_max"][0] / (0.011 * (1 - np.exp(-1))) < 1.05


def test_a_counterexample_keeps_the_trim_of_a_stated_model():
    plant = {"ode": {"p": "-p - k + u"}, "A_m": -1, "equilibrium": {"x": 0, "u": 1, "hold": "p"}}
    changes = {"plant": plant | {"A": None}, "parameters.k": 1, "requirements.p": [-0.02, 0.02]}
    found = first_order(changes | {"uncertainty.parameter_ranges.k": [0.5, 1.5]})
    assert l1ctl.design_controller(found.counterexample).to_dict()["equilibrium"]["u"] == [1]
    assert np.abs(l1ctl.simulate(found.counterexample).signals["x"]).max() > 0.02


def test_a_run_beyond_the_stated_ranges_is_not_said_to_be_within_them():
    beyond = {"plant.x0": 0.5, "uncertainty.rho_0": 0.1}
    outside = first_order(beyond | {"requirements.x1": [-1, 0.4]}).to_dict()
    assert outside["status"] == "broken" and "outside its ranges" in outside["reason"]
    inside = first_order(beyond | {"requirements.x1": [-0.09, 0.4]}).to_dict()
    assert "within the ranges" in inside["reason"]
    assert abs(inside["counterexample"]["settings"]["plant.x0"][0]) <= 0.1


def test_a_broken_requirement_is_seen_where_u_is_only_rounding_noise():
    plant = {"A": None, "B": None, "ode": {"p": "3 - p + u"}, "equilibrium": {"x": 3, "u": 0}}
    data = first_order({"plant": plant, "plant.x0": 3.5, "requirements.p": [2.9, 3.1]}).to_dict()
    assert data["status"] == "broken" and data["runs"]["u_max"][0] < 1e-9


def test_noise_with_no_bound_is_taken_to_three_deviations_and_the_verdict_says_so():
    noisy = {"controller.sample_time": 0.01, "effects.noise": 0.01}
    assumed, stated = first_order(noisy), first_order(noisy | {"effects.noise_bound": 0.03})
    assert assumed.verified and assumed.tube["x"] == pytest.approx(stated.tube["x"])
    assert "three standard deviations (0.03)" in assumed.report().split("\n\n")[0]
    assert "deviations" not in stated.report()


def test_no_plots_and_one_job():
    result = invoke("verify", "-", "--jobs", 1, "--no-plots", "--out", "out", input=FIRST_ORDER)
    assert result.exit_code == 0 and [path.name for path in Path("out").iterdir()] == [
        "verify.json"
    ]


def test_a_run_that_leaves_an_expressions_domain_is_not_said_to_diverge():
    data = first_order({"uncertainty.f": "sqrt(0.5 - x1)", "reference": 1}).to_dict()
    assert data["status"] == "broken" and "has no value" in data["reason"]


def test_a_proof_says_that_it_passed_over_declared_bounds():
    found = first_order({"uncertainty": {"b_0": 1, "d": 1, "b": 1}, "reference": None})
    assert "f = 0, whatever bounds on f are declared, and a default" in found.to_dict()["covers"][0]


def test_a_pulse_far_shorter_than_a_step_is_in_the_tube():
    """Its area is 0.1."""
    data = first_order({"uncertainty.f": "1e4*pulse(t, 0.30001, 0.30002)"}).to_dict()
    assert data["verified"] and data["x_max"][0] >= 0.1


def test_a_requirement_between_the_runs_and_the_tube_is_not_decided():
    point = {"uncertainty": {"rho_0": 0, "parameter_ranges": None}, "simulation.t_end": 0.6}
    seen = l1ctl.verify(spec_with(point)).to_dict()["runs"]["x_max"][1]
    found = l1ctl.verify(spec_with(point | {"requirements.v": [-1, seen * 1.0005]}), effort=0.01)
    data = found.to_dict()
    assert (data["status"], data["reason_key"]) == ("unknown", "requirements.v")
    assert data["x_max"][1] > seen * 1.0005 and "NOT VERIFIED" in found.report()


def test_nothing_is_proved_once_sigma_may_leave_its_set_and_the_advice_works():
    small = {"controller.sigma_max": 0.3, "uncertainty.rho_0": 0, "simulation.t_end": 0.8}
    data = l1ctl.verify(spec_with(small), effort=0.01).to_dict()
    assert data["reason_key"] == "controller.sigma_max"
    assert data["x_max"] is None and data["t_proved"] < 0.8
    advised = re.search(r"raise that to (\S+)", data["reason"])[1]
    assert l1ctl.verify(spec_with(small | {"controller.sigma_max": float(advised)})).verified


def test_a_sampled_sigma_hat_is_followed_onto_its_limit():
    """σ̂ stays within 0.21, so ẋ ≥ −x + 0.79, where the linear law would cancel f."""
    held = {"uncertainty": {"omega_range": [1, 1], "f": 1}, "simulation.t_end": 0.4}
    sampled = {"sample_time": 0.01, "substeps": 4, "sigma_max": 0.2}
    data = l1ctl.verify(
        l1ctl.Spec(parse_spec(FIRST_ORDER, held | {"controller": sampled}))
    ).to_dict()
    assert data["verified"] and 1 <= data["x_max"][0] / (0.79 * (1 - np.exp(-0.4))) < 2


def test_a_linear_law_may_have_many_substeps():
    linear = {"sample_time": 0.05, "substeps": 100, "adapt": ["sigma"]}
    assert first_order({"controller": linear, "reference": 1}).verified


@pytest.mark.parametrize("section", ["hardware", "effects"])
def test_a_rate_limit_with_no_lag_is_verified(section):
    limited = {f"{section}.rate_limit": 30, "controller.sample_time": 0.02, "reference": 1}
    assert first_order(limited).verified


def test_advice_on_noise_is_followed_and_works():
    held = {"controller.adapt": ["sigma"], "controller.sample_time": 0.02}
    noisy = held | {"hardware.noise": 0.01, "requirements.u1": [-0.1, 0.1]}
    reason = first_order(noisy).to_dict()["reason"]
    key, value = re.search("passes with `(.*): (.*)`", reason).groups()
    assert key == "hardware.noise_bound" and first_order(noisy | {key: json.loads(value)}).verified


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"effects.rate_limit": 50}, "effects.actuator_lag"),  # the baseline jumps at the start
        ({"effects.actuator_lag": "0.01*stiffness"}, "effects.actuator_lag"),
        (
            {"effects": {"input_delay": 0.01, "measurement_delay": "0.003*pi"}},
            "effects.input_delay",
        ),
        ({"controller": {"sample_time": 0.01, "substeps": 65}}, "controller.substeps"),
        ({"controller.sample_time": 0.0005, "effects.input_delay": 0.06}, "size"),
    ],
)
def test_what_a_tube_cannot_follow_is_refused(changes, key):
    data = l1ctl.verify(spec_with(changes | {"simulation.t_end": 0.2})).to_dict()
    assert (data["verified"], data["reason_key"], data["x_max"]) == (False, key, None)


def test_several_cores_give_the_result_of_one(monkeypatch):
    spec, tubes = spec_with({"simulation.t_end": 0.5, "requirements.v": [-1, 0.9]}), []
    monkeypatch.setattr(verdict_module, "_FEWEST_CELLS", 1)
    for cores in (1, 2):
        monkeypatch.setattr(verdict_module.workers, "cores", lambda count=cores: count)
        found = l1ctl.verify(spec)
        assert found.to_dict()["cells"] > 1
        tubes.append(found.tube["x"])
    assert tubes[0] == pytest.approx(tubes[1], rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    ("requirements", "words"),
    [
        ({"forse": [0, 1]}, "did you mean force"),
        ({"drift": [0, 1]}, "is an extra state"),
        ({"p": [2, 1]}, "reversed"),
        ({"p": 2}, "a range has two"),
        ({"p": [1, 1]}, "leaves no room"),
    ],
)
def test_a_bad_requirement_is_named(requirements, words):
    with pytest.raises(l1ctl.SpecError, match=words):
        extra = {"plant.ode.drift": "-drift", "plant.extra_states.drift": 1}
        spec_with(extra | {"requirements": requirements})


@pytest.mark.parametrize("effort", ["0", "-1", "nan", "inf"])
def test_a_bad_effort_is_refused(effort):
    result = invoke("verify", "-", "--effort", effort, input=SPEC)
    assert result.exit_code == 2 and "positive number" in result.stderr
