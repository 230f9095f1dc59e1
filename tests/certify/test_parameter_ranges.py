"""A parameter with a range is covered wherever it stands, or the verdict says why it is not."""

import pytest
import yaml

import l1ctl
from l1ctl.defaults.choose import design
from l1ctl.memo import freeze
from l1ctl.spec.load import parse_spec

LAG = """
parameters: {k: 1, half: k/2}
tables: {curve: {x: [0, 4], values: [0, 4]}}
plant: {A: -1, B: 1}
uncertainty: {omega_range: [0.8, 1.2], parameter_ranges: {k: [0.9, 1.1]}}
reference: 1
simulation: {t_end: 1}
"""
RANGE = "uncertainty.parameter_ranges.k"
ODE = {"plant": None, "plant.ode": {"p": "-p + u"}}
# A distillation column, whose two valves nearly cancel.
COLUMN = """
plant: {A: [-1/75, 0; 0, -1/75], B: [87.8/75, -86.4/75; 108.2/75, -109.6/75]}
uncertainty: {omega_range: [0.8, 1.2]}
controller: {sample_time: 1}
reference: [1, 0]
"""


def lag(changes):
    return design(parse_spec(LAG, changes))


def verified(changes):
    return l1ctl.verify(l1ctl.build_spec(yaml.safe_load(LAG)).with_overrides(changes))


@pytest.mark.parametrize(
    ("key", "value", "others"),
    [
        ("plant.A", "-k", {}),
        ("plant.A", "-2*half", {}),
        ("plant.B", "curve(k)", {}),
        ("plant.C", "k", {}),
        ("plant.C", "k", ODE),
        ("plant.tf", "exp(-0.01*k*s)/(s + 1)", {"plant": None}),
        ("plant.extra_states", {"z": "k - 1"}, ODE | {"plant.ode": {"p": "z - p + u", "z": "-z"}}),
        ("hardware.input_delay", "0.01*k", {}),
        ("hardware.actuator", "1/(0.01*k*s + 1)", {}),
        ("hardware.saturation", {"min": "-100*k", "max": 100}, {}),
        ("effects.measurement_delay", "0.01*k", {}),
        ("uncertainty.rho_0", "k", {}),
        ("uncertainty.r_max", "2*k", {}),
        ("uncertainty.omega_range", [0.8, "1.2*k"], {}),
    ],
)
def test_a_range_that_no_proof_follows_is_refused(key, value, others):
    changes = others | {key: value}
    assert lag(changes | {RANGE: [1, 1]}).certified
    ranged = lag(changes)
    (reason,) = (reason for reason in ranged.reasons if reason.key == key)
    assert not ranged.certified and "only k = 1" in reason.text
    assert verified(changes).to_dict()["reason"] == reason.text


@pytest.mark.parametrize(
    "changes",
    [
        {"filter.D": "10*k/s", "controller.gamma": "500*half"},
        {"plant.poles": ["-2*k"], "simulation.t_end": "k"},
        {"hardware.input_delay": "0.01*k", "effects.input_delay": 0.01},
        {"hardware.noise": "0.001*k", "hardware.noise_bound": 0.003},
        {"uncertainty.rho_0": "k", "parameters.k": 1.1},
        {RANGE: ["0.9*k", "1.1*k"], "uncertainty.f": "0.1*k*x1"},
        {"uncertainty.omega": "2*half"},
        {"plant.x0": "half", "uncertainty.rho_0": 0.55},
        ODE | {"plant.A_m": "-k", "plant.B": "k", "plant.inputs": ["u"]},
    ],
)
def test_a_range_that_is_covered_or_leaves_the_true_loop_alone_is_certified(changes):
    assert lag(changes).certified


def test_a_gain_whose_range_goes_beyond_omega_range():
    changes = {"uncertainty.omega": "k", RANGE: [0.2, 8], "hardware.input_delay": 0.04}
    changes |= {"controller.sample_time": 0.02, "simulation.t_end": 5, "filter.D": "8/s"}
    assert "[0.2, 8]" in lag(changes).why_not_certified
    outcome = verified(changes | {"requirements.x1": [-3, 3]})
    assert outcome.to_dict()["status"] == "broken"


def test_the_default_rho_0_holds_every_start_and_a_stated_one_is_checked():
    start = ODE | {"plant.ode": {"p": "3 - p + u"}, "plant.equilibrium.x": 3, "plant.x0": "2 + k"}
    start |= {RANGE: [0.25, 1.5], "reference": 0.1}
    covered = lag(start)
    assert covered.spec.uncertainty.rho_0 == pytest.approx(0.75)
    assert covered.guarantee.x_max[0] >= 0.75
    narrow = start | {"uncertainty.rho_0": 0.5}
    assert "0.75" in lag(narrow).why_not_certified
    assert verified(narrow | {"requirements.p": [2.4, 4]}).to_dict()["status"] == "broken"


def test_the_bounds_hold_for_a_gain_on_each_input():
    gains = {"parameters": {"a": 1, "b": 1}, "uncertainty.omega": ["a", "b"]}
    gains["uncertainty.parameter_ranges"] = {"a": [0.8, 1.2], "b": [0.8, 1.2]}
    shared, separate = design(parse_spec(COLUMN)), design(parse_spec(COLUMN, gains))
    assert any("same on all inputs" in text for text in shared.guarantee.covers)
    assert not any("same on all inputs" in text for text in separate.guarantee.covers)
    # The exported C reaches 1.998 with the gains (1.2, 0.8), in another simulator.
    assert shared.guarantee.x_max[1] < 1.998 < separate.guarantee.x_max[1]


@pytest.mark.parametrize(
    ("key", "changes"),
    [
        ("uncertainty.d", {"uncertainty.f": "0.1*k*x1", "uncertainty.d": 0.105}),
        ("uncertainty.r_max", {"reference": "k", "uncertainty.r_max": 1.05}),
    ],
)
def test_a_declaration_is_held_against_the_whole_range(key, changes):
    assert lag(changes | {RANGE: [0.9, 1.05]}).certified
    assert [(r.key, r.text[:13]) for r in lag(changes).reasons] == [(key, "with k = 1.1,")]


@pytest.mark.parametrize("rate", ["-k*p + u", "-p + k*u"])
def test_an_ode_has_the_papers_form_over_the_whole_range(rate):
    changes = {"plant": None, "plant.ode": {"p": rate}, "uncertainty.b_0": 0.1}
    changes |= {"uncertainty.d": 0.11, "uncertainty.b": 0.1}
    assert lag(changes).certificates["sharp"].applies
    assert not lag(changes | {RANGE: [-5, 1.1]}).certified


def test_a_counterexample_keeps_a_controller_that_is_written_with_the_parameter():
    changes = {"uncertainty.f": "k - 1", "filter.D": "10*half/s", "requirements.x1": [-1, 0.52]}
    example = verified(changes | {RANGE: [1, 3]}).counterexample
    breaking, own = parse_spec(example.to_yaml()), lag(changes)
    assert breaking.parameters["k"] > 1
    assert freeze(design(breaking).controller.D) == freeze(own.controller.D)
