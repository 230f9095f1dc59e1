"""A Monte Carlo's draw changes the true loop and never the controller, or a warning says so."""

import numpy as np
import pytest
import yaml

import l1ctl
from l1ctl.defaults.choose import design
from l1ctl.errors import SpecError
from l1ctl.memo import freeze
from l1ctl.spec.load import parse_spec
from l1ctl.study.sweep.designer import RowDesigner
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
    prepare = RowDesigner(study)
    assert not study.warnings
    for settings in map(study.settings, range(2)):
        row = prepare(settings)[1].design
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
        ({"plant.A.1.1": "-twice", "uncertainty.f": "k"}, "designed from plant.A.*plant.ode"),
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
    prepare = RowDesigner(study)
    first, *others = (prepare(study.settings(row))[0].chosen for row in range(3))
    assert others == [first, first]
