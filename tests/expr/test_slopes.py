"""Slopes at kinks, against closed forms and difference quotients."""

import numpy as np
import pytest

from l1ctl.expr.derivative import derivative
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.ranges.bounds import ranges_over
from l1ctl.expr.slopes import slope_at
from l1ctl.expr.symbols import parameter, state
from l1ctl.expr.table import Lookup, Table

X, Y, K = state(0), state(1), parameter("k")
DEAD_ZONES = [
    "E - sat(E, k)",
    "E - clip(E, -k, k)",
    "E - max(-k, min(k, E))",
    "max(E - k, 0) + min(E + k, 0)",
    "ramp(E - k) - ramp(-E - k)",
    "sign(E)*max(abs(E) - k, 0)",
    "E - sign(E)*min(abs(E), k)",
    "E + (abs(E - k) - abs(E + k))/2",
    "(E - k)*step(E - k) + (E + k)*step(-E - k)",
    "piecewise(E > k, E - k, E < -k, E + k, 0)",
    "piecewise(abs(E) <= k, 0, E - k*sign(E))",
    "piecewise(E^2 > k^2, E - k*sign(E), 0)",
]


@pytest.mark.parametrize("spelling", DEAD_ZONES)
def test_a_dead_zone_of_no_width_is_a_straight_line(read, spelling):
    f = read(spelling.replace("E", "(x1 - 3*x2)"))
    for x, y in ((0.0, 0.0), (1.5, 0.5), (0.3, 0.1)):  # 3*0.1 is 0.3 only to rounding
        for width, slopes in ((0.0, [1, -3]), (1e-12, [0, 0]), (0.5, [0, 0])):
            if "^" not in spelling or x != 0.3:
                assert [slope_at(f, v, {X: x, Y: y, K: width}) for v in (X, Y)] == slopes


@pytest.mark.parametrize("spelling", DEAD_ZONES)
def test_the_range_of_its_slope_holds_the_true_one(read, spelling):
    slope = derivative(read(spelling.replace("E", "x1")), X)
    for radius in (1e-9, 1.0):
        low, high = ranges_over([slope], {X: radius}, ((K, 0.0, 0.0),))[:, 0]
        assert low <= 1 <= high


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("abs(x1)", 0),
        ("max(x1, 0)", 1),
        ("max(x1, 0) + min(x1, 0)", 1),
        ("abs(x1)*sign(x1)", 1),
        ("sign(x1)*(2 + 3*abs(x1))", 3),
        ("x1*(floor(x1) - floor(-x1))*sign(x1)", 1),
        ("piecewise(x1 > 0, sqrt(x1), 0)", 0),
    ],
)
def test_closed_forms(read, text, slope):
    assert slope_at(read(text), X, {X: 0.0}) == slope


def test_two_tables_that_meet_at_a_knot():
    half = Table("half", [[-1, 0, 1]], [0, 0, 2])
    assert slope_at(Lookup(half, X), X, {X: 0.0}) == 2
    assert slope_at(Lookup(half, X) - Lookup(half, -X), X, {X: 0.0}) == 2


def test_random_kinks_against_difference_quotients(read):
    random = np.random.default_rng(0)
    forms = ["abs({})", "max({}, {})", "min({}, {})", "sat({}, k)", "({} + {})", "({} - 2*{})"]

    def text(depth):
        if not depth:
            return random.choice(["x1", "(-x1)", "(3*x1)", "k", "sin(x1)", "x2"])
        return random.choice(forms).format(text(depth - 1), text(depth - 1))

    for _ in range(80):
        f, rest = read(text(3)), {Y: 0.0, K: 0.0}
        steps = np.array([-1e-7, 1e-7])
        sides = evaluate(f, rest | {X: steps}) / steps
        assert sides.min() - 1e-6 <= slope_at(f, X, rest | {X: 0.0}) <= sides.max() + 1e-6
        low, high = ranges_over([derivative(f, X)], {X: 1e-6, Y: 0.0}, ((K, 0.0, 0.0),))[:, 0]
        assert low - 1e-6 <= sides.min() and sides.max() <= high + 1e-6
