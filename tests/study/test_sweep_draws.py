"""A Monte Carlo's draw changes the true loop and never the controller, or a warning says so."""

import json

import h5py
import numpy as np
import pytest
import yaml
from shipped import invoke

import l1ctl
from l1ctl.defaults.choose import design
from l1ctl.errors import SpecError
from l1ctl.memo import freeze
from l1ctl.spec.load import parse_spec
from l1ctl.study.sweep.designer import row_loops
from l1ctl.study.sweep.plan import plan_study

PAIR = """
parameters: {k: 1, twice: 2*k}
plant: {A: [[-1, 0], [0, -1]], B: [[1, 0], [0, 1]]}
uncertainty: {omega_range: [0.5, 1.5], parameter_ranges: {k: [0.5, 1.5]}}
reference: [1, 0]
simulation: {t_end: 15}
"""


@pytest.mark.parametrize(
    ("changes", "drawn_k"),
    [
        ({"uncertainty.omega": "k"}, lambda run: run.omega),
        ({"uncertainty.omega": ["k", 1]}, lambda run: 2 * run.omega - 1),
        ({"plant.x0": [0, "twice"]}, lambda run: run.x0[1] / 2),
        ({"plant.A.1.1": "-twice"}, lambda run: -run.plant.A[0, 0] / 2),
        ({"plant.B.2.2": "k", "plant.poles": ["-k", -3]}, lambda run: run.plant.B[1, 1]),
        ({"plant.C": [["k", 0], [0, 1]]}, lambda run: run.plant.C[0, 0]),
        ({"hardware.input_delay": "k/100"}, lambda run: 100 * run.effects.input_delay[0]),
        ({"hardware.saturation": {"max": "twice"}}, lambda run: run.effects.saturation[0, 1] / 2),
        (
            {
                "uncertainty.f": "k",
                "plant.poles": ["-twice ± 1j"],
                "filter.D": "10*k/s",
                "uncertainty.rho_0": "k",
                "uncertainty.parameter_ranges.k": ["0.5*k", "1.5*k"],
            },
            lambda run: run.parameters["k"],
        ),
    ],
)
def test_a_draw_reaches_the_true_loop_and_not_the_controller(changes, drawn_k):
    spec = parse_spec(PAIR, changes)
    study, own = plan_study(spec, {}, samples=2), design(spec)
    draws = [*map(study.settings, range(2))]
    assert not study.warnings
    for settings, (loop, _) in zip(draws, row_loops(study, draws), strict=True):
        row = loop.design
        assert drawn_k(row.spec) == pytest.approx(settings["parameters.k"])
        assert freeze(row.controller) == freeze(own.controller)
        assert row.adaptation == own.adaptation


def test_the_input_makes_up_for_a_drawn_gain():
    spec = l1ctl.build_spec(yaml.safe_load(PAIR)).with_overrides(
        {"uncertainty.omega": "k", "filter.D": "2/s"}
    )
    rows = l1ctl.sweep(spec, samples=3, jobs=1)
    assert np.allclose([row["u_peak"] * row["parameters.k"] for row in rows], 1, atol=0.01)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"plant.wrap.y1": "10*twice", "uncertainty.f": "k"}, "designed from plant.wrap"),
        ({"controller.gamma": "100*k"}, "true loop does not depend on it"),
        ({}, "true loop does not depend on it"),
    ],
)
def test_a_range_that_cannot_be_drawn_is_named(changes, words):
    with pytest.warns(UserWarning, match=f"k is not drawn.*{words}"):
        (row,) = l1ctl.sweep(
            l1ctl.build_spec(yaml.safe_load(PAIR)).with_overrides(changes), samples=1, jobs=1
        )
    assert "parameters.k" not in row
    with pytest.raises(SpecError, match=f"nothing to draw.*{words}"):
        plan_study(parse_spec(PAIR, changes | {"uncertainty.omega": [1, 0.9]}), {}, samples=1)


def test_a_sweep_over_a_limit_that_the_designer_does_not_know_meets_one_controller():
    # Only the unscaled gains can be proved to stay within 133.
    spec = "plant: {tf: 0.42/(s + 2.08)}\nreference: 16.73\n"
    spec += "uncertainty: {omega_range: [0.662, 1.225], f: 2.369 + 0.0045*x1, rho_0: 1}"
    study = plan_study(parse_spec(spec), {"effects.saturation": [100, 133, 10000]})
    loops = row_loops(study, [*map(study.settings, range(3))])
    first, *others = (loop.design.chosen for loop, _ in loops)
    assert others == [first, first]


@pytest.mark.parametrize(
    "plant",
    [
        "{A: -k, B: 2}",
        "{A: -1, B: 2/k}",
        "{A: -1, B: 2, C: 1/k}",
        "{tf: 2/(s + k)}",
        "{tf: (s + 20)/((s + k)*(s + 10))}",
        "{tf: 2*exp(-0.05*k*s)/(s + k)}",
        "{ode: {a: -a + 2*u}, C: 1/k}",
    ],
)
def test_a_drawn_plant_meets_the_one_controller_and_replays(plant, tmp_path):
    # Each has a gain of 2/k at rest, so y = 1 takes u = k/2.
    spec = f"parameters: {{k: 1}}\nplant: {plant}\nreference: 1\nsimulation: {{t_end: 30}}\n"
    spec += "uncertainty: {omega_range: [0.5, 1.5], parameter_ranges: {k: [0.7, 1.4]}}"
    options = "--vary=uncertainty.omega=1", "--format=json", "--no-plots", f"--out={tmp_path}"
    result = invoke("sweep", "-", "--samples=3", "--jobs=1", *options, input=spec)
    row = json.loads(result.stdout)[2]
    assert "not drawn" not in result.stderr and not row["certified"]
    replay = invoke("simulate", tmp_path / "study.h5", "--row=3", "--json", *options[2:])
    summary = json.loads(replay.stdout)
    assert summary["u_rms"] == pytest.approx(row["u_rms"], rel=1e-9)
    assert not summary["certified"]
    with h5py.File(tmp_path / "run.h5") as run:
        assert run["u"][-1, 0] == pytest.approx(row["parameters.k"] / 2, rel=2e-3)
    study = plan_study(parse_spec(spec), {}, samples=1)
    ((loop, _),) = row_loops(study, [study.settings(0)])
    assert freeze(loop.design.controller) == freeze(design(parse_spec(spec)).controller)


def test_a_drawn_transfer_function_keeps_the_states_of_its_model():
    spec = "parameters: {k: 1}\nplant: {tf: k/(s^2 + 3*k*s + 100*k^2)}\n"
    spec += "uncertainty: {omega_range: [0.5, 1.5], parameter_ranges: {k: [0.1, 10]}}"
    study, model = plan_study(parse_spec(spec), {}, samples=6), parse_spec(spec).plant
    for loop, _ in row_loops(study, [*map(study.settings, range(6))]):
        true, k = loop.design.spec.plant, loop.design.spec.parameters["k"]
        response = true.C @ np.linalg.solve(2j * np.eye(2) - true.A, true.B)
        assert response.item() == pytest.approx(k / (-4 + 6j * k + 100 * k**2))
        # A state stands for the same y and ẏ in both.
        assert np.allclose([true.C, true.C @ true.A], [model.C, model.C @ model.A])
