"""Numbers, matrices and names as people write them."""

import json
import math

import numpy as np
import pytest
import yaml
from locations import SPECS

from l1ctl.expr import symbols
from l1ctl.spec.load import load_spec, parse_spec

ACADEMIC = (SPECS / "academic.yaml").read_text(encoding="utf-8")


def with_A(written):
    return f"plant:\n  A: {written}\n  B: [0, 1]\nuncertainty: {{omega_range: [1, 2]}}\n"


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("1e-3", 0.001), ("1.0e5", 1e5), ("5E2", 500), ("-.5", -0.5), ("010", 10), ("+3.", 3),
        ("'2.5'", 2.5), ("−2", -2), ("-1/3", -1 / 3), ("2*pi", 2 * math.pi), ("1 -2", -1),
    ],
)  # fmt: skip
def test_numbers(load, written, value):
    assert load(f"uncertainty.omega={written}").omega == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    "written",
    [
        "[0 1; -1 -1.4]",
        "'[0 1; -1 -1.4]'",
        '"[0, 1; -1, -1.4]"',
        "[0, 1; -1, -1.4]",
        "[0,1;-1,-1.4]",
        "[0 1; -1 -1.4];",
        "[0 -1; 1 -1.4]'",
        "[ 0\t1 ; −1 –1.4 ; ]",
        "[0 1\n      -1 -1.4]",
        "[0 1; % it's the rate\n      -1 ...\n -1.4]",
        "[[0, 1],  # first: position\n      [-1, -1.4],]",
        "[[ 0.   1. ]\n [-1.  -1.4]]",
        "[[0 1]; [-1 -1.4]]",
        "[[0, '1'], [-1, -1.4]]",
        "|\n    0   1\n    -1  -1.4",
        "|\n    0,\t1\n\n    -1,\t-1.4  # damping",
        ">\n    0 1\n    -1 -1.4",
        "\n    0 1\n    -1 -1.4",
        "'0 1\n    -1 -1.4'",
        "0 1; -1 -1.4",
        "\n    - [0, 1]\n    - [-1, -1.4]",
        "\n    - 0 1\n    - -1 -1.4",
        "\n    - - 0\n      - 1\n    - - -1\n      - -1.4",
        "[1 - 1  max(0, 1); -2 / 2  -(1 + 1)*0.7]",
        "[[0, max(0, 1)], [-1, '-1.4']]",
    ],
)
def test_each_spelling_of_one_matrix(load, written):
    assert load(text=with_A(written)).plant.A.tolist() == [[0, 1], [-1, -1.4]]


@pytest.mark.parametrize("written", ["[0, 1]", "[0 1]", "[0; 1]", "[[0], [1]]", "[0 1]'"])
def test_a_single_input_is_a_row_or_a_column(load, written):
    spec = load(*(f"plant.{key}={written}" for key in ("B", "x0")))
    assert spec.plant.B.tolist() == [[0], [1]]
    assert spec.x0.tolist() == [0, 1]


def test_a_space_decides_between_a_sign_and_a_difference(load, refusal):
    assert load("plant.x0=[1 -2]").x0.tolist() == [1, -2]
    assert load("plant.x0=[1 - 2, 3]").x0.tolist() == [-1, 3]
    assert "has 1 entry, but the plant has 2 states" in refusal("plant.x0=[1 - 2]")


@pytest.mark.parametrize(
    "name", ["on", "no", "gamma", "lambda", "I", "E", "y", "true", "null", "θ"]
)
def test_names_that_other_languages_reserve(load, name):
    as_state = load(f"plant.states=[{name}, v]", f"uncertainty.f=-{name}")
    assert as_state.plant.states == (name, "v")
    assert as_state.uncertainty.f == (-symbols.state(0),)
    as_parameter = load(f"parameters={{{name}: 3}}", f"plant.x0=[{name} 2*{name}]")
    assert as_parameter.x0.tolist() == [3, 6]


@pytest.mark.parametrize("name", ["010", "1:10", "no", "2024-01-02", "1e3", "it's 50%"])
def test_a_name_is_never_a_number(load, name):
    assert load(f"name={name}").name == name


def test_commas_inside_parentheses_split_nothing(load):
    x1 = symbols.state(0)
    for written in ("[min(x1, 1), 2]", "[min(x1, 1), '2']", "[min(x(1), 1); 2]"):
        first, second = load("plant.B=[1 0; 0 1]", f"uncertainty.f={written}").uncertainty.f
        assert [float(first.subs(x1, 0.25)), float(first.subs(x1, 7)), float(second)] == [
            0.25,
            1,
            2,
        ]
    assert load("parameters={a: max(1, 2, 3), b: a}", "uncertainty.omega=b").omega == 3


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("utf-32"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace(": ", ":\t").replace("\n", " \t\n").encode(),
        lambda text: text.replace(" ", "\xa0").encode(),
        lambda text: f"# Größe … 5 °C\n{text}\x1a".encode("cp1252"),
        lambda text: text.replace("20\n", "20  # 制御ソフト\n").encode("cp932"),
        lambda text: f"---\n{text}...\n---\n".encode(),
        lambda text: json.dumps(yaml.safe_load(text), indent="\t").encode(),
        lambda text: yaml.safe_dump(yaml.safe_load(text), width=30).encode(),
    ],
)
def test_each_way_to_save_a_spec(tmp_path, encode):
    path = tmp_path / "saved.yaml"
    path.write_bytes(encode(ACADEMIC))
    assert load_spec(path) == parse_spec(ACADEMIC)


def test_small_coefficients_and_wide_scales_are_kept(load):
    assert load("filter.Z={num: 1, den: [1e-10, 1, 1]}").filter.Z[0][0].den == (1e-10, 1, 1)
    plant = load("plant={A: [0 1 0; 0 0 1e4; 0 -1 -1e3], B: [0; 0; 1e3], C: [1 0 0]}").plant
    assert np.array_equal(plant.A, [[0, 1, 0], [0, 0, 1e4], [0, -1, -1e3]])
    assert np.array_equal(plant.C, [[1, 0, 0]])


def test_aliases(load):
    spec = load("plant={B: &b [3, 4], x0: *b}")
    assert spec.x0.tolist() == [3, 4]
