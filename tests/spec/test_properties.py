"""Whatever is written either loads, and then survives a dump, or is refused with a message."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from locations import SPECS

from l1ctl.errors import SpecError
from l1ctl.spec.keys import KEYS
from l1ctl.spec.load import dump_spec, parse_override, parse_spec, with_overrides

pytestmark = pytest.mark.filterwarnings("error")
thorough = settings(max_examples=5 * settings().max_examples)

BASES = [
    (SPECS / "academic.yaml").read_text(encoding="utf-8"),
    "parameters: {k: 2}\nplant: {tf: [1/(s + k), {num: 1, den: [1 2 0]}], lqr: {}}\n"
    "uncertainty: {omega_range: [1, 2], parameter_ranges: {k: [1, 3]}}\n",
    "parameters: {k: 2}\nplant:\n  ode: {p: v, v: u - a, z: -z}\n  define: {a: k*z}\n"
    "  extra_states: {z: 1}\n  poles: [-1+j, -1-j]\nuncertainty: {omega_range: [1, 2]}\n",
]
PIECES = [
    *"[]{}(),;'\"#%&*!|>:-+/^.0123 \t\n\\±jkstz", ": ", ", ", "- ", "\n  ", "...", "1e308", "nan",
    "inf", "null", "num", "den", "min", "diag(", "x1", "u2", "0.5", "[1 2]", "[1 0; 0 1]", "auto",
]  # fmt: skip

scraps = st.lists(st.sampled_from(PIECES), max_size=10).map("".join)
numbers = st.floats(allow_nan=False, allow_infinity=False)
data = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.complex_numbers() | scraps,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(PIECES), inner, max_size=2)
    ),
    max_leaves=6,
)
steps = st.lists(st.sampled_from(["1", "2", "0", "k", "p", "z", "num", "min", ""]), max_size=2)
paths = st.builds(lambda key, rest: ".".join([key, *rest]), st.sampled_from(list(KEYS)), steps)
keys = st.sampled_from(list(KEYS)) | paths


def assert_round_trip(make):
    spec = None
    with contextlib.suppress(SpecError):
        spec = make()
    if spec is not None:
        assert parse_spec(dump_spec(spec)) == spec == with_overrides(spec, spec.chosen)


@thorough
@given(st.sampled_from(BASES), st.integers(0, 1000), st.integers(0, 8), scraps)
def test_edited_files(text, at, cut, scrap):
    at %= len(text)
    assert_round_trip(lambda: parse_spec(text[:at] + scrap + text[at + cut :]))


@thorough
@given(st.sampled_from(BASES), st.lists(st.tuples(keys, scraps), max_size=2))
def test_overrides_as_text(text, settings):
    assignments = [f"{key}={scrap}" for key, scrap in settings]
    assert_round_trip(lambda: parse_spec(text, dict(map(parse_override, assignments))))


@thorough
@given(st.sampled_from(BASES), st.dictionaries(keys, data, max_size=2))
def test_overrides_as_python_data(text, overrides):
    assert_round_trip(lambda: parse_spec(text, overrides))


@thorough
@given(scraps)
def test_matrix_text(scrap):
    assert_round_trip(
        lambda: parse_spec(BASES[0], {"controller.K_g": f"[{scrap}]", "reference": 1})
    )


@given(
    rows=st.lists(st.lists(numbers, min_size=2, max_size=2), min_size=1, max_size=4),
    gap=st.sampled_from([" ", "\t", ", ", " , "]),
    end=st.sampled_from([";", "; ", "\n", ";\n", " % note\n"]),
)
def test_matlab_matrices_keep_every_digit(load, rows, gap, end):
    spec = load(f"plant.C=[{end.join(gap.join(map(repr, row)) for row in rows)}]")
    assert spec.plant.C.tolist() == parse_spec(dump_spec(spec)).plant.C.tolist() == rows


@thorough
@given(text=(st.text() | scraps).filter(bool))
def test_any_name_survives_a_dump(load, text):
    spec = with_overrides(load(), {"name": text, "plant.outputs": [text, text + "2"]})
    again = parse_spec(dump_spec(spec))
    assert (again.name, again.plant.outputs) == (text, (text, text + "2"))
