import numpy as np
import pytest

from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.rational import rational
from l1ctl.expr.symbols import LAPLACE, parameter

VALUES = {parameter("k"): 2.0}


@pytest.mark.parametrize(
    ("text", "top", "bottom"),
    [
        ("0", (0,), (1,)),
        ("sqrt(8*k)", (4,), (1,)),
        ("1/(1e-10*s^2 + s + 1)", (1,), (1e-10, 1, 1)),
        ("5/(s*(s/4 + 1))", (5,), (0.25, 1, 0)),
        ("k/(s + k)^k", (2,), (1, 4, 4)),
        ("1/s + 1/(s*(s + 1))", (1, 2), (1, 1, 0)),
        ("1/s + 1/(s^2 + s)", (1, 2), (1, 1, 0)),
        ("1/(s + 1) + s/(s + 1)^2", (2, 1), (1, 2, 1)),
        ("1/(1 + 1/s)", (1, 0), (1, 1)),
        ("(s + 1)^2 - s^2", (2, 1), (1,)),
        ("(s + 1)/(s + 1.0000000001)", (1, 1), (1, 1.0000000001)),
    ],
)
def test_coefficients(read, text, top, bottom):
    assert rational(read(text), VALUES) == (top, bottom)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("exp(-s)/s", "delay"),
        ("1/sqrt(s)", "whole powers"),
        ("2^s", "whole powers"),
        ("sin(s)", "ratio of polynomials"),
        ("1/(s + 1)^41", "degree"),
        ("(s + 1)^1e15", "degree"),
        ("((s + 1)^30 + 1)^30", "degree"),
        ("s/(k - 2)", "divides by zero"),
        ("1/((s + 1)^2 - s^2 - 2*s - 1)", "divides by zero"),
        ("(1e-200*s + 1)^2", "rescale"),
    ],
)
def test_refusals(read, text, reason):
    with pytest.raises(ExpressionError, match=reason):
        rational(read(text), VALUES)


@pytest.mark.parametrize("seed", range(10))
def test_coefficients_give_the_expressions_values(read, seed):
    a, b, c, d = np.random.default_rng(seed).uniform(0.1, 9, 4)
    expression = read(f"{a}/(s + {b})^3 + (s + {c})/(s^2/{d} + 1/(s + {b})) + {c}/s")
    top, bottom = rational(expression, {})
    s = np.geomspace(0.01, 100, 9)
    expected = evaluate(expression, {LAPLACE: s})
    assert np.polyval(top, s) / np.polyval(bottom, s) == pytest.approx(expected, rel=1e-12)
