import math

import mpmath
import numpy as np
import pytest
import sympy

from l1ctl.expr.derivative import derivative
from l1ctl.expr.ranges import interval
from l1ctl.expr.ranges.bounds import ranges_over
from l1ctl.expr.ranges.jumps import possible_jump
from l1ctl.expr.symbols import TIME, parameter, state

pytestmark = pytest.mark.filterwarnings("error")
K = ((parameter("k"), 1.0, 2.0),)


def largest(expression, radius=10.0):
    box = {state(index): radius for index in range(3)}
    return np.abs(ranges_over([expression], box, K)).max()


@pytest.mark.parametrize(
    ("text", "size", "rate"),
    [
        ("0.8*(1 - exp(-0.7*t))", 0.8, 0.56),
        ("sin(3*t)", 1, 3),
        ("t*exp(-t)", 1 / math.e, 1),
        ("x1*t*exp(-k*t)", 10 / math.e, 10),
        ("t*exp(-t/1000)", 1000 / math.e, 1),
        ("t/(1 + t)", 1, 1),
        ("1/(1 + t)", 1, 1),
        ("t^2/(1 + t^2)", 1, 3 * math.sqrt(3) / 8),
        ("exp(t)/(1 + exp(t))", 1, 0.25),
        ("1/cosh(t)", 1, 0.5),
        ("exp(-((t - 100)/0.1)^2)", 1, 10 * math.sqrt(2 / math.e)),
        ("min(t, 1)", 1, 1),
        ("piecewise(t < 5, t/5, 1)", 1, 0.2),
        ("piecewise(t < 1, t*x1, x1)", 10, 10),
        ("0.3*ramp(t - 40) - 0.3*ramp(t - 42)", 0.6, 0.3),
        ("(t - 1)*step(t - 1) - (t - 3)*step(t - 3)", 2, 1),
        ("mod(t, 3)", 3, 1),
        ("square(t)", 1, 0),
        ("t", math.inf, 1),
        ("log(1 + t)", math.inf, 1),
        ("exp(t/1e12)", math.inf, math.inf),
        ("sin(t^2)", 1, math.inf),
        ("sqrt(1 - exp(-t))", 1, math.inf),
        ("tanh(1/(t - 3))", math.inf, math.inf),
        ("mod(1/(t - 3), 1)", math.inf, math.inf),
    ],
)
def test_bounds_for_all_time_are_true_and_tight(read, text, size, rate):
    expression = read(text)
    assert size * (1 - 1e-15) <= largest(expression) <= 1.02 * size
    assert rate * (1 - 1e-15) <= largest(derivative(expression, TIME)) <= 1.05 * rate


@pytest.mark.parametrize(
    ("text", "radius", "slope"),
    [
        ("x1/(1 + x1^2)", 1000, 1),
        ("x1*abs(x1)", 10, 20),
        ("x1^3 - 3*x1", 1, 3),
        ("norm(x)", 10, 1),
        ("norm(x)", 0, 1),
        ("norm([x1 - x2, x3])", 10, 1),
        ("norm(x, inf)", 10, 1),
        ("x1*norm(x)", 1, math.sqrt(3) + 1),
        ("tanh(5*x1)", 1e6, 5),
        ("sat(2*x1)", 10, 2),
        ("abs(x1)^1.5", 4, 3),
        ("tan(x1)", 1, 1 / math.cos(1) ** 2),
        ("tan(x1)", 2, math.inf),
        ("sqrt(abs(x1))", 1, math.inf),
        ("x1/norm(x)", 1, math.inf),
    ],
)
def test_slopes(read, text, radius, slope):
    assert largest(derivative(read(text), state(0)), radius) == pytest.approx(slope, rel=0.02)


@pytest.mark.parametrize(
    "text",
    [
        "abs(x1) + sat(x2) + max(t, x3)",
        "x1^2*sign(x1)",
        "sign(x1)*max(abs(x1) - 1, 0)",
        "piecewise(abs(x1) < 1, x1, sign(x1))",
        "piecewise(t < 0.3, x1*t/0.3, t >= 0.3 and t < 1, x1, x1/t)",
        "piecewise(t < k, t/k, 1)",
        "piecewise(x1 > x2, x1, x2)",
        "step(t - 1)*(1 - exp(1 - t))",
        "pulse(t, 0, 1)*sin(pi*t)",
        "step(t)*x1",
        "sign(1 + x1^2) + sign(k - 1.5)",
    ],
)
def test_continuous(read, text):
    assert possible_jump(read(text), K) is None


@pytest.mark.parametrize(
    "text",
    [
        "sign(x1)",
        "x2*sign(x1)",
        "step(t - 1)",
        "step(t - 1e9)",
        "floor(x1)",
        "mod(t, 1)",
        "square(t)",
        "piecewise(t < 1, t, 1.000001)",
        "piecewise(t < k, t, 1)",
        "piecewise(abs(x1) < 1, x1, 1)",
        "1e12*x1^5 + 1e-9*sign(x2)",
        "step(x1)*step(x1^3)*(1 - step(-x1))*(1 - step(-x1^3))",
        "sign(x1)*sign(x2)",
    ],
)
def test_jumps(read, text):
    assert possible_jump(read(text), K) is not None


@pytest.mark.parametrize("kind", [kind for kind in interval.FUNCTIONS if kind is not sympy.Abs])
def test_rounding_is_outward(kind):
    random = np.random.default_rng(1)
    points = random.choice([-1, 1], 200) * 10 ** random.uniform(-12, 3, 200)
    with np.errstate(all="ignore"):
        ends = interval.FUNCTIONS[kind](np.array([points, points]))
    defined = ~np.isnan(ends).any(axis=0)
    assert defined.sum() > 50
    with mpmath.workdps(50):
        for point, (low, high) in zip(points[defined], ends.T[defined], strict=True):
            assert float(low) <= getattr(mpmath, kind.__name__)(float(point)) <= float(high)


def test_underflow_is_not_taken_for_zero(read):
    assert largest(read("exp(-1000 - x1^2)*x2^400"), 1e3) == math.inf
