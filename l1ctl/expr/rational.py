"""An expression in s to the coefficients of its numerator and denominator.

The arithmetic is exact on the given doubles, and rounds once at the end, so no coefficient is
dropped for being small. Factors cancel, or are shared by a sum, only where they are identical.
"""

from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy

from l1ctl.expr import logic, nodes
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.symbols import LAPLACE

MAX_DEGREE = 40
_MAX_BITS = 1 << 14  # of one exact coefficient; past it, a fraction is rounded to a double

Polynomial = tuple[Fraction, ...]  # highest power first
_S: Polynomial = (Fraction(1), Fraction(0))


class _Ratio(NamedTuple):
    """gain · Π top / Π bottom, each factor with its multiplicity."""

    gain: Fraction
    top: Counter[Polynomial]
    bottom: Counter[Polynomial]


def rational(
    expression: sympy.Expr, values: Mapping[sympy.Symbol, float]
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """(numerator, denominator), highest power first, with `values` for the symbols other than s.

    Raises ExpressionError unless the expression is a ratio of polynomials in s.
    """
    numbers = {symbol: nodes.constant(value) for symbol, value in values.items()}
    gain, top, bottom = _ratio(logic.substitute(expression, numbers))
    return (
        tuple(map(_rounded, _expand(gain, top))),
        tuple(map(_rounded, _expand(Fraction(1), bottom))),
    )


def split_dead_time(expression: sympy.Expr) -> tuple[sympy.Expr, float]:
    """`expression` without its factors exp(−τ s), and the sum of their τ."""
    if expression.is_Mul and expression.has(sympy.exp):
        parts, times = zip(*map(split_dead_time, expression.args), strict=True)
        return nodes.multiply(*parts), sum(times)
    if expression.is_Pow and expression.exp.is_Number and expression.has(sympy.exp):
        base, seconds = split_dead_time(expression.base)
        return nodes.power(base, expression.exp), seconds * float(expression.exp)
    if expression.func is sympy.exp and expression.has(LAPLACE):
        top, bottom = rational(expression.args[0], {})
        if len(top) != 2 or top[1] or len(bottom) != 1:
            raise ExpressionError("a dead time is written exp(-tau*s), with a constant tau")
        return nodes.ONE, -top[0] / bottom[0]
    return expression, 0.0


def split_power(expression: sympy.Expr) -> tuple[sympy.Expr, int]:
    """`expression` without its factors s^k, and the sum of their k. In z they are a pure delay."""
    if expression.is_Mul:
        parts, powers = zip(*map(split_power, expression.args), strict=True)
        return nodes.multiply(*parts), sum(powers)
    if expression.is_Pow and expression.exp.is_Number and float(expression.exp).is_integer():
        base, power = split_power(expression.base)
        return nodes.power(base, expression.exp), power * int(expression.exp)
    return (nodes.ONE, 1) if expression == LAPLACE else (expression, 0)


def _ratio(node: sympy.Expr) -> _Ratio:
    if node == LAPLACE:
        return _Ratio(Fraction(1), Counter([_S]), Counter())
    if node.is_number:
        return _Ratio(Fraction(float(node)), Counter(), Counter())
    if node.is_Add:
        return _sum([_ratio(term) for term in node.args])
    if node.is_Mul:
        return _product([_ratio(factor) for factor in node.args])
    if node.is_Pow and node.exp.is_Number and float(node.exp).is_integer():
        _check_degree(abs(float(node.exp)))
        gain, top, bottom = _ratio(node.base)
        if float(node.exp) < 0:
            if gain == 0:
                raise ExpressionError("this divides by zero; check the denominator")
            gain, top, bottom = 1 / gain, bottom, top
        return _product([_Ratio(gain, top, bottom)] * abs(int(node.exp)))
    if node.func is sympy.exp:
        reason = (
            "exp(...) of s is a dead time, which stands only as a factor of a whole entry of "
            "plant.tf; for an actuator or a sensor, use hardware.input_delay or measurement_delay"
        )
    elif node.is_Pow:
        reason = "use only whole powers of s"
    else:
        reason = "use only numbers, s, + - * / and whole powers"
    raise ExpressionError(f"a transfer function must be a ratio of polynomials in s: {reason}")


def _product(factors: list[_Ratio]) -> _Ratio:
    gain, top, bottom = Fraction(1), Counter[Polynomial](), Counter[Polynomial]()
    for factor in factors:
        gain, top, bottom = _short(gain * factor.gain), top + factor.top, bottom + factor.bottom
    if gain == 0:
        return _Ratio(gain, Counter(), Counter())
    top, bottom = top - bottom, bottom - top
    _check_degree(max(_degree(top), _degree(bottom)))
    return _Ratio(gain, top, bottom)


def _sum(terms: list[_Ratio]) -> _Ratio:
    common = Counter[Polynomial]()
    for term in terms:
        common |= term.bottom
    _check_degree(_degree(common))
    total = np.array([Fraction(0)])
    for gain, top, bottom in terms:
        total = np.polyadd(total, _expand(gain, top + (common - bottom)))
    coefficients = tuple(np.trim_zeros(total, "f"))
    if len(coefficients) < 2:
        return _product([_Ratio(sum(coefficients, Fraction(0)), Counter(), common)])
    # Roots at zero become factors of their own, so that s^2 + s shares one with s.
    rest = tuple(np.trim_zeros(coefficients, "b"))
    top = Counter({_S: len(coefficients) - len(rest)})
    if len(rest) == 1:
        return _product([_Ratio(rest[0], top, common)])
    return _product([_Ratio(Fraction(1), top + Counter([rest]), common)])


def _expand(gain: Fraction, factors: Counter[Polynomial]) -> np.ndarray:
    _check_degree(_degree(factors))
    result = np.array([gain])
    for factor in factors.elements():
        result = np.array([_short(c) for c in np.convolve(result, np.array(factor))])
    return result


def _degree(factors: Counter[Polynomial]) -> int:
    return sum((len(factor) - 1) * count for factor, count in factors.items())


def _check_degree(degree: float) -> None:
    if degree > MAX_DEGREE:
        raise ExpressionError(
            f"the transfer function's degree is over {MAX_DEGREE}; use a lower order, "
            "or give a plant in state space"
        )


def _short(value: Fraction) -> Fraction:
    bits = value.numerator.bit_length() + value.denominator.bit_length()
    return Fraction(_rounded(value)) if bits > _MAX_BITS else value


def _rounded(value: Fraction) -> float:
    if value and not 1e-300 < abs(value) < 1e300:
        raise ExpressionError(
            "a coefficient of the transfer function lies outside 1e-300 to 1e300; "
            "rescale it, as in (s/1000 + 1) for (s + 1000)"
        )
    return float(value)
