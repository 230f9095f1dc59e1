"""Random text, and random well-formed formulas, through the whole layer."""

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from l1ctl.expr.derivative import derivative
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.nodes import lookup
from l1ctl.expr.ranges.affine import Planes
from l1ctl.expr.ranges.bounds import ranges_over
from l1ctl.expr.ranges.jumps import possible_jump
from l1ctl.expr.rational import rational
from l1ctl.expr.symbols import TIME, parameter, state
from l1ctl.expr.syntax.parse import RESERVED
from l1ctl.expr.table import Table

pytestmark = pytest.mark.filterwarnings("error")

PRINTABLE = {
    *("Symbol", "Float", "Integer", "Rational", "One", "NegativeOne", "Half", "Add", "Mul", "Pow"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "exp", "log"),
    *("Abs", "sign", "Min", "Max", "floor", "Piecewise", "ExprCondPair", "BooleanTrue"),
    *("And", "Or", "Not", "Equality", "Unequality"),
    *("LessThan", "StrictLessThan", "GreaterThan", "StrictGreaterThan"),
}
WORDS = [*sorted(RESERVED), *"()[],+-*/^<>=.&|~ ", "x", "x1", "t", "s", "0", "9", "1e308", "inf"]
UNARY = ["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "sqrt"]
UNARY += ["abs", "sign", "floor", "ceil", "sat", "step", "ramp", "square"]
FORMS = [f"{name}(A)" for name in UNARY] + ["(A)^2", "(A)^3", "abs(A)^1.5", "exp(-t)*(A)"]
FORMS += ["(A + B)", "(A - B)", "(A)*(B)"] * 4
FORMS += ["(A)/(B)", "(A)/(1 + (B)^2)", "(A)^(B)", "min(A, B)", "max(A, B)", "norm([A, B])"]
FORMS += ["atan2(A, B)", "mod(A, B)", "piecewise(A < B, A, B)", "piecewise(A < 1 or B > 2, B, A)"]
FORMS += ["(A)*sign(B)", "(A)*(A == B)"]
LEAVES = ["t", "x1", "x2", "t", "x1", "k", "0", "1", "2", "(-0.3)", "(t - 5)", "norm(x)"]
formulas = st.recursive(
    st.sampled_from(LEAVES),
    lambda parts: st.builds(
        lambda form, a, b: form.replace("A", a).replace("B", b),
        st.sampled_from(FORMS),
        parts,
        parts,
    ),
    max_leaves=10,
)
VARIABLES = [TIME, state(0), state(1), state(2)]
K = ((parameter("k"), 0.5, 2.0),)


def node_names(expression):
    return {type(node).__name__ for node in sympy.preorder_traversal(expression)}


def valid(read, text):
    try:
        expression = read(text)
        return expression, [derivative(expression, variable) for variable in VARIABLES]
    except ExpressionError:
        assume(False)


def samples(radius, count=400):
    random = np.random.default_rng(0)
    values = {x: radius * np.clip(random.uniform(-1.2, 1.2, count), -1, 1) for x in VARIABLES}
    times = np.append(random.uniform(0, 10, count // 2), np.geomspace(1e-6, 1e12, count // 2))
    return values | {TIME: times, parameter("k"): random.uniform(0.5, 2, count)}


@settings(max_examples=400)
@given(st.text() | st.lists(st.sampled_from(WORDS)).map("".join) | formulas)
def test_any_text_is_read_or_refused(read, text):
    try:
        expression = read(text)
        assert node_names(expression) <= PRINTABLE
        assert np.isfinite(np.concatenate(rational(expression, {parameter("k"): 2.0}))).all()
    except ExpressionError as error:
        assert 0 <= error.offset <= len(text)


@settings(max_examples=120)
@given(formulas, st.sampled_from([0.0, 0.4, 3.0, 50.0]))
def test_no_sample_exceeds_the_bounds(read, text, radius):
    expression, slopes = valid(read, text)
    ends = ranges_over([expression, *slopes], dict.fromkeys(VARIABLES[1:], radius), K)
    for part, (low, high) in zip([expression, *slopes], ends.T, strict=True):
        assert node_names(part) <= PRINTABLE
        values = evaluate(part, samples(radius))
        values = values[np.isfinite(values)]
        noise = 1e-9 * (1 + np.abs(values))
        assert (low <= values + noise).all() and (values - noise <= high).all()


@settings(max_examples=120)
@given(formulas, st.sampled_from([0.4, 3.0]))
def test_without_jumps_the_slope_bounds_are_lipschitz_constants(read, text, radius):
    expression, slopes = valid(read, text)
    box = dict.fromkeys(VARIABLES[1:], radius)
    size, *limits = np.abs(ranges_over([expression, *slopes], box, K)).max(axis=0)
    assume(np.isfinite(size) and possible_jump(expression, K) is None)
    lines = {symbol: values[:8, None] for symbol, values in samples(radius).items()}
    for variable, limit in zip(VARIABLES, limits, strict=True):
        line = np.linspace(0, 8, 801) if variable is TIME else np.linspace(-radius, radius, 801)
        steps = np.abs(np.diff(evaluate(expression, lines | {variable: line})))
        assert not (steps > limit * (line[1] - line[0]) + 1e-9 * (1 + size)).any()


@pytest.mark.parametrize("form", sorted(set(FORMS)))
def test_derivative_matches_differences(read, form):
    expression = read(form.replace("A", "(0.3*x1 + 0.1*x1^2)").replace("B", "cos(x1)"))
    x = np.array([0.37, 0.81, 1.23])
    ahead, behind = (evaluate(expression, {state(0): x + h, TIME: 1.0}) for h in (1e-6, -1e-6))
    slope = evaluate(derivative(expression, state(0)), {state(0): x, TIME: 1.0})
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-6, abs=1e-8)


@settings(max_examples=300)
@given(text=formulas, seed=st.integers(0, 99))
def test_a_plane_and_its_error_hold_every_value(read, text, seed):
    try:
        expression = read(text)
    except ExpressionError:
        assume(False)
    check_plane(expression, seed)


@pytest.mark.parametrize("seed", range(12))
def test_a_plane_holds_every_value_of_a_table(read, seed):
    """With one axis or two, with and without a jump, and beyond the last knots."""
    generator = np.random.default_rng(seed)
    axes = np.sort(generator.normal(0, 1.5, (1 + seed % 2, 6)))
    if seed % 3 == 0:
        axes[-1, 3] = axes[-1, 2]
    table = Table("drag", axes, generator.normal(size=(6,) * len(axes)))
    arguments = map(read, ["x1*k - sin(t)", ["x2^2 - x1", "0.3"][seed % 4 == 3]][: len(axes)])
    assert check_plane(lookup(table, *arguments), seed).all()


def check_plane(expression, seed):
    """Returns the boxes on which the expression has a plane."""
    generator, symbols = np.random.default_rng(seed), [*VARIABLES, parameter("k")]
    centres = generator.normal(0, 1.5, (len(symbols), 60))
    radii = 10 ** generator.uniform(-3, 0.5, 60) * generator.random(centres.shape)
    moves = np.clip(generator.uniform(-1.5, 1.5, (50, *radii.shape)), -1, 1) * radii
    with np.errstate(all="ignore"):
        form = Planes(symbols, np.array([centres - radii, centres + radii]))(expression)
        points = dict(zip(symbols, (centres + moves).swapaxes(0, 1), strict=True))
        values = evaluate(expression, points)
        parts = form[1:-1] * moves
        rounding = 1e-9 * (1 + abs(values) + abs(parts).sum(axis=1))
        holds = abs(values - form[0] - parts.sum(axis=1)) <= form[-1] + rounding
    has_plane = np.isfinite(form).all(axis=0)
    assert holds[:, has_plane].all()
    return has_plane


@pytest.mark.parametrize(
    ("text", "error"),
    [("x1*x2", 0.01), ("x1^2", 0.005), ("abs(x1 - 1)", 0.05), ("exp(x1)", 0.0076)],
)
def test_a_plane_misses_little_more_than_it_must(read, text, error):
    form = Planes(VARIABLES, np.array([0.9, 1.1])[:, None, None].repeat(4, axis=1))(read(text))
    assert form[-1, 0] == pytest.approx(error, rel=0.02)
