import math
import pickle

import pytest
import sympy

from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.symbols import TIME, parameter, state
from l1ctl.expr.syntax.parse import number, parse

POINT = {state(0): 3.0, state(1): -4.0, state(2): 12.0, TIME: 1.5}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x1^2", -9),
        ("2^(x1^2)", 512),
        ("2**-x1", 0.125),
        ("x3/x1/2", 2),
        ("x3 - x1 - 1", 8),
        ("2.*x(1).^2./x(3)", 1.5),
        ("−x1\u00a0×\u20092 – 1·x2", -2),
        ("1e-3 + .5 + 010 + 5E2", 510.501),
        ("sin(pi*t)", -1),
        ("norm(x)", 13),
        ("norm(x, 1) + norm(x, 2) + norm(x, inf)", 19 + 13 + 12),
        ("norm(x1, x2) + norm([x1, x2], 1) + norm(x2)", 5 + 7 + 4),
        ("log10(100*x1/3) + ln(exp(t))", 3.5),
        ("atan2(x2, -x1)", math.atan2(-4, -3)),
        ("ceil(t) + 10*floor(-t)", -18),
        ("mod(x2, 2.5)", 1),
        ("sat(x2) + sat(x3, 5) + clip(x1, 0, 2)", 6),
        ("min(x1, x2, x3) * max(x1, t)", -12),
        ("step(t - 1.5) + 2*step(t - 2)", 1),
        ("pulse(t, 1.5, 2) + 2*pulse(t, 1, 1.5)", 1),
        ("ramp(t - 1) + ramp(t - 2)", 0.5),
        ("square(t) + 2*square(3*t) + 4*square(t, 10)", 1 - 2 - 4),
        ("piecewise(t < 1, 10, t < 2 and not x1 < 0, 20, 30)", 20),
        ("piecewise(t < 1 || x2 > 0, 10, 30)", 30),
        ("piecewise(step(t - 1) + step(t - 2) == 1, 10, 30)", 10),
        ("5*(1 < t <= 2) + (0 < t < 1)", 5),
    ],
)
def test_value(read, text, expected):
    assert evaluate(read(text), POINT) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "offset", "remedy"),
    [
        ("", 0, "empty"),
        ("1 + 2s", 5, "2*s"),
        ("s(s + 1)", 1, "s*("),
        ("x[1]", 1, "x(1)"),
        ("x(0)", 2, "counting from 1"),
        ("x(1.5)", 2, "x(3)"),
        ("2*x", 2, "norm(x)"),
        ("1 + sinn(t)", 4, "did you mean sin?"),
        ("X1", 0, "did you mean x1?"),
        ("e^t", 0, "exp(1)"),
        ("delta", 0, "unknown name delta"),
        ("sin + 1", 0, "sin(...)"),
        ("0,5", 1, "with a point"),
        ("s²", 1, "s^2"),
        ("|x1|", 0, "abs("),
        ("2*(t + 1", 2, "never closed"),
        ("t + 1)", 5, "brackets"),
        ("t +", 3, "missing at the end"),
        ("atan2(t)", 0, "atan2(y, x)"),
        ("norm(x1, 2)", 0, "norm([a, b])"),
        ("norm(x, 3)", 0, "1, 2 or inf"),
        ("piecewise(t < 1, 1)", 0, "otherwise"),
        ("piecewise(t, 1, 2)", 10, "comparison"),
        ("pulse(t, 2, 1)", 0, "not a duration"),
        ("clip(t, 1, -1)", 0, "lower limit"),
        ("t/0", 1, "divides by zero"),
        ("sqrt(-1)", 0, "not a real number"),
        ("log(0)", 0, "not a real number"),
        ("(-2)^t", 4, "positive base"),
        ("9^999", 1, "too large"),
        ("2^3^2", 3, "write (a^b)^c or a^(b^c)"),
        ("2^-x1^2", 5, "write (a^b)^c or a^(b^c)"),
        ("sind(x1)", 0, "sin(a*pi/180)"),
        ("5/t(t + 1)", 3, "around a whole divisor"),
        ("1ms", 1, "times are in seconds"),
        ("1e999", 0, "too large"),
        ("1e-999", 0, "too small"),
        ("nan", 0, "finite"),
        ("__import__('os')", 11, "cannot stand"),
        ("t.real", 1, "cannot stand"),
        pytest.param("(" * 1000 + "1" + ")" * 1000, 41, "nested", id="brackets"),
        pytest.param("-" * 1000 + "1", 41, "nested", id="signs"),
        pytest.param("1+" * 6000 + "1", 0, "limit is 10,000", id="length"),
    ],
)
def test_refusal_gives_place_and_remedy(read, text, offset, remedy):
    with pytest.raises(ExpressionError) as caught:
        read(text)
    assert remedy in caught.value.message
    assert caught.value.offset == offset


@pytest.mark.parametrize("name", ["gamma", "lambda", "I", "E", "on", "no", "pi", "step", "ω"])
def test_a_users_name_is_just_that_name(name):
    assert parse(name, {name: parameter(name)}) == parameter(name)
    assert number(f"2*{name}", {name: 4.0}) == 8


def test_numbers_keep_every_bit():
    assert number("-1/3", {}) == -1 / 3
    assert number("0.1 + 0.2", {}) == 0.1 + 0.2
    assert number("2*pi", {}) == math.tau


def test_changing_a_number_keeps_the_shape(read):
    one, two = read("1*x1^2"), read("2*x1^2")
    assert one.args == (sympy.Float(1), state(0) ** 2)
    assert two.args == (sympy.Float(2), state(0) ** 2)


def test_a_squared_norm_is_a_sum_of_squares(read):
    assert read("norm(x)^2") == state(0) ** 2 + state(1) ** 2 + state(2) ** 2


@pytest.mark.parametrize(
    ("text", "limit"), [("sin(a) + cos(a)", "20,000 terms"), ("sin(a)", "levels deep")]
)
def test_growth_through_names_is_limited(text, limit):
    expression = TIME
    with pytest.raises(ExpressionError, match=limit):
        for _ in range(100):
            expression = parse(text, {"a": expression})


def test_an_error_crosses_between_processes():
    copy = pickle.loads(pickle.dumps(ExpressionError("fault", 7)))
    assert (copy.message, copy.offset) == ("fault", 7)
