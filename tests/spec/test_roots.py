"""Transfer functions by their zeros and poles."""

from pathlib import Path

import numpy as np
import pytest

from l1ctl.lti.system import Rational
from l1ctl.spec.load import dump_spec, parse_spec, with_overrides

# 2 (s + 3) / (s² + 2 s + 5)
FORMS = [
    "{zeros: [-3], poles: [-1+2j, -1-2j], gain: 2}",
    "{zeros: -3, poles: [-1 ± 2i], gain: 4/2}",
    "2*(s + 3)/((s+1+2j)*(s+1-2j))",
    "4*(s + 3)/(2*s + 2 + 4*j)/(s + 1 - 2 i)",
    "2*(s + 3)/((s + 1 + j)*(s + 1 - j) + 3)",
    "2*(s + 3)/((s - (-1+2j))*(s - (-1-2j)))",
]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_wherever_a_transfer_function_stands(load, form):
    spec = load(
        "plant={A: null, B: null}",
        *(f"{key}={form}" for key in ("plant.tf", "hardware.actuator", "filter.Z")),
    )
    s = 0.3 + 0.7j
    found = [np.polyval(spec.filter.Z[0][0].num, s) / np.polyval(spec.filter.Z[0][0].den, s)]
    for G in (spec.plant, spec.hardware.actuator):
        found.append((G.C @ np.linalg.solve(s * np.eye(2) - G.A, G.B)).item())
    assert found == pytest.approx([2 * (s + 3) / (s**2 + 2 * s + 5)] * 3, rel=1e-13)
    assert parse_spec(dump_spec(spec)) == spec


def test_repeated_pairs_dead_time_and_a_parameter_called_j(load):
    (entry,) = load("filter.D=1/((s + j)^2*(s - j)^2)").filter.D[0]
    assert entry.den == (1, 0, 2, 0, 1)
    assert load("parameters={j: 2}", "filter.D=1/(s + j)").filter.D[0][0].den == (1, 2)
    late = load("plant={A: null, B: null, tf: exp(-2*s)/((s+1+j)*(s+1-j))}").plant
    assert np.poly(late.A) == pytest.approx([1, 2, 2]) and late.dead_time is not None


def test_one_form_replaces_the_other_and_takes_overrides(load):
    spec = load("filter.D={num: 1, den: [1, 0]}", "filter.D={zeros: [], poles: [0, -2], gain: 3}")
    assert spec.filter.D[0][0] == Rational((3,), (1, 2, 0))
    assert parse_spec(dump_spec(spec)) == spec
    changes = {"filter.D.gain": 5, "filter.D.poles.2": -4, "filter.D.zeros": np.array([1j, -1j])}
    assert with_overrides(spec, changes).filter.D[0][0] == Rational((5, 0, 5), (1, 4, 0))
    rows = load("plant.B=[1 0; 0 1]", "filter.D=[{poles: [0], gain: 2}, {num: 3, den: [1, 0]}]")
    assert parse_spec(dump_spec(rows)).filter.D[1][1] == Rational((3,), (1, 0))


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ("{poles: [-1+2j], gain: 1}", "without its conjugate; add -1-2j"),
        ("{zeros: [1], poles: [0, 1]}", "needs poles and gain"),
        ("{poles: [0], gain: 1, num: 1}", "mixes two forms"),
        ("{poles: [1e200, 1e200], gain: 1}", "past 1.8e308"),
        ("{zero: [1], poles: [0], gain: 1}", "did you mean zeros?"),
        ("1/((s + 1 + 2j)*(s + 1 - 3j))", "is not real"),
        ("1/(s + 2j) + oops", "unknown name oops"),
    ],
)
def test_refusals(refusal, form, message):
    assert message in refusal(f"filter.D={form}")


@pytest.mark.parametrize(
    "written", ["[-2 +- 3j]", "-2 +- 3j", "[-2+-3j]", "[-2 +-3j]", "[-2 +/- 3j]", "[-2+3j, -2+-3j]"]
)
def test_a_pair_in_ascii(load, written):
    assert load(f"plant.poles={written}").plant.poles == (-2 + 3j, -2 - 3j)


def test_a_real_pair_has_both_signs(load):
    assert load("plant.poles=[-2 ± 1]").plant.poles == (-1, -3)


def test_the_shipped_specs_survive_any_shell():
    specs = list((Path(__file__).parents[2] / "specs").glob("*.yaml"))
    assert specs and [spec.name for spec in specs if not spec.read_bytes().isascii()] == []
