"""Lookup tables against NumPy's and SciPy's interpolation."""

import pickle

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from l1ctl.expr.derivative import derivative
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.lift import lift
from l1ctl.expr.ranges.bounds import ranges_over
from l1ctl.expr.ranges.jumps import possible_jump
from l1ctl.expr.symbols import TIME, state
from l1ctl.expr.syntax.parse import number, parse
from l1ctl.expr.table import Table

RANDOM = np.random.default_rng(3)
X, Y = (np.sort(RANDOM.uniform(-2, 2, size)) for size in (9, 6))
CURVE, MAP = RANDOM.normal(size=9), RANDOM.normal(size=(9, 6))
A, B = state(0), state(1)
NAMES = {
    "a": A,
    "b": B,
    "t": TIME,
    "curve": Table("curve", [X], CURVE),
    "map": Table("map", [X, Y], MAP),
    "stair": Table("stair", [[0, 1, 1, 3]], [0, 1, 5, 4]),
}


def on_map(a, b):
    held = np.broadcast_arrays(np.clip(a, X[0], X[-1]), np.clip(b, Y[0], Y[-1]))
    return RegularGridInterpolator((X, Y), MAP)(tuple(held))


def test_values_and_slopes():
    a, b = np.random.default_rng(0).uniform(-3, 3, (2, 500))
    expression = parse("curve(2*a) + b*map(a, a - b)", NAMES)

    def expected(a, b):
        return np.interp(2 * a, X, CURVE) + b * on_map(a, a - b)

    assert evaluate(expression, {A: a, B: b}) == pytest.approx(expected(a, b), abs=1e-13)
    for symbol, (da, db) in ((A, (1e-7, 0)), (B, (0, 1e-7))):
        secant = (expected(a + da, b + db) - expected(a - da, b - db)) / 2e-7
        found = evaluate(derivative(expression, symbol), {A: a, B: b})
        assert found == pytest.approx(secant, rel=1e-5, abs=1e-6)


def test_ends_are_held_a_repeated_knot_jumps_and_nan_spreads():
    points = np.array([-np.inf, 0.5, 1, 2, np.inf, np.nan])
    found = evaluate(parse("stair(a)", NAMES), {A: points})
    assert np.array_equal(found, [0, 0.5, 5, 4.5, 4, np.nan], equal_nan=True)
    assert np.isnan(NAMES["map"].over(np.array([[0.0], [1]]), np.array([[np.nan], [1]]))).all()
    assert number("2*stair(2)", {"stair": NAMES["stair"]}) == 9


def test_the_range_in_a_cell_is_the_true_one():
    random = np.random.default_rng(1)
    a, b = np.sort(random.uniform(-3, 3, (2, 2, 60)) * random.uniform(0, 1, 60), axis=1)
    found = NAMES["curve"].over(a), NAMES["map"].over(a, b)
    for k in range(60):
        along, across = (
            np.append(np.linspace(*cell[:, k], 20), np.clip(knots, *cell[:, k]))
            for cell, knots in ((a, X), (b, Y))
        )
        true = np.interp(along, X, CURVE), on_map(along[:, None], across)
        for (low, high), values in zip((ends[:, k] for ends in found), true, strict=True):
            assert values.min() - 1e-13 < low <= values.min()
            assert values.max() <= high < values.max() + 1e-13


def test_one_row_in_a_long_log_sets_the_bounds():
    t, values = np.arange(100_000) / 1000, np.zeros(100_000)
    values[76_543] = 7
    gust = parse("gust(t)*(1 + a)", NAMES | {"gust": Table("gust", [t], values)})
    ends = ranges_over([gust, derivative(gust, TIME)], {A: 1.0})
    assert ends == pytest.approx(np.array([[0, -14_000], [14, 14_000]]), abs=1e-4)
    wide = Table("gust", [t], values).over(np.tile([[1.0], [99.0]], 100))
    assert (wide[1] >= 7).all()


def test_only_a_table_with_a_jump_is_a_switch():
    smooth, stepped = parse("map(a, t) + curve(t)", NAMES), parse("a + stair(t)", NAMES)
    assert possible_jump(smooth) is None
    assert str(possible_jump(stepped)) == "stair(t)"
    assert possible_jump(derivative(smooth, A)) is not None


def test_code_does_not_depend_on_the_table():
    def form(rows):
        table = Table("log", [np.arange(rows)], np.arange(rows) ** 2)
        lifted = lift([parse("g(t) + a*g(a)", NAMES | {"g": table})], frozenset([A]))
        return lifted.expressions, lifted.timed  # all that code is generated from

    assert form(10) == form(100_000)
    assert not any(part.atoms(Table) for group in form(10) for part in group)


def test_a_table_survives_pickling_as_the_same_table():
    expression = parse("max(curve(a), 0)*(map(a, b) > 1)", NAMES)
    tables = pickle.loads(pickle.dumps(list(expression.atoms(Table))))
    assert {id(table) for table in tables} == {id(NAMES["curve"]), id(NAMES["map"])}


@pytest.mark.parametrize(
    ("text", "message"),
    [("curve", "write curve(a)"), ("map(a)", "write map(a, b)"), ("curv(a)", "mean curve?")],
)
def test_a_wrong_call(text, message):
    with pytest.raises(ExpressionError) as caught:
        parse(text, NAMES)
    assert message in str(caught.value)
