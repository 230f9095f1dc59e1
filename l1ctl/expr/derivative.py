"""Derivatives that hold almost everywhere, in the same nodes as the expression.

sign, floor, the switch of a piecewise value and the jump of a table contribute nothing: `jumps`
tells where that hides an impulse.
"""

import functools
from collections.abc import Callable

import sympy

from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.logic import compare, piecewise
from l1ctl.expr.nodes import (
    HALF,
    MINUS_ONE,
    ONE,
    add,
    call,
    constant,
    divide,
    is_zero,
    lookup,
    multiply,
    negate,
    power,
    subtract,
    symbols_of,
)
from l1ctl.expr.table import Lookup, slope

MAX_OPERANDS = 60  # the derivative grows with the square of their number


def _square(node: sympy.Expr) -> sympy.Expr:
    return power(node, constant(2))


def _asin_slope(u: sympy.Expr) -> sympy.Expr:
    return power(subtract(ONE, _square(u)), -HALF)


_SLOPES: dict[type, Callable[[sympy.Expr], sympy.Expr]] = {
    sympy.sin: lambda u: call(sympy.cos, u),
    sympy.cos: lambda u: negate(call(sympy.sin, u)),
    sympy.tan: lambda u: add(ONE, _square(call(sympy.tan, u))),
    sympy.asin: _asin_slope,
    sympy.acos: lambda u: negate(_asin_slope(u)),
    sympy.atan: lambda u: divide(ONE, add(ONE, _square(u))),
    sympy.sinh: lambda u: call(sympy.cosh, u),
    sympy.cosh: lambda u: call(sympy.sinh, u),
    # Unlike 1 − tanh², this does not drown in rounding for a large argument.
    sympy.tanh: lambda u: power(call(sympy.cosh, u), constant(-2)),
    sympy.exp: lambda u: call(sympy.exp, u),
    sympy.log: lambda u: divide(ONE, u),
    sympy.Abs: lambda u: call(sympy.sign, u),
    sympy.sign: lambda u: constant(0),
    sympy.floor: lambda u: constant(0),
}


@functools.lru_cache(maxsize=1 << 14)
def derivative(expression: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
    """∂expression/∂symbol. At a kink it is one of the slopes on either side, or between them."""
    if symbol not in symbols_of(expression):
        return constant(0)
    if expression == symbol:
        return constant(1)
    kind, args = expression.func, expression.args
    if kind is sympy.Piecewise:
        return piecewise((derivative(value, symbol), condition) for value, condition in args)
    if kind is not sympy.Add and sum(symbol in symbols_of(a) for a in args) > MAX_OPERANDS:
        raise ExpressionError(
            f"a product, min or max has over {MAX_OPERANDS} parts in one variable; simplify it"
        )
    if kind is sympy.Mul:
        return _product_rule(args, symbol)
    if kind is Lookup:
        table, *inner = args
        return add(
            *(
                multiply(lookup(slope(table, axis), *inner), derivative(argument, symbol))
                for axis, argument in enumerate(inner)
                if symbol in symbols_of(argument)
            )
        )
    slopes = [derivative(argument, symbol) for argument in args]
    if kind is sympy.Add:
        return add(*slopes)
    if kind is sympy.Pow:
        return _power_rule(expression, symbol, *slopes)
    if kind is sympy.atan2:
        (y, x), (dy, dx) = args, slopes
        return divide(subtract(multiply(x, dy), multiply(y, dx)), add(_square(x), _square(y)))
    if kind in (sympy.Min, sympy.Max):
        relation = sympy.Le if kind is sympy.Min else sympy.Ge
        cases = [
            (rate, compare(relation, args[k], call(kind, *args[:k], *args[k + 1 :])))
            for k, rate in enumerate(slopes)
            if not is_zero(rate)
        ]
        otherwise = cases.pop()[0] if len(cases) == len(args) else constant(0)
        return piecewise([*cases, (otherwise, sympy.true)])
    return multiply(_SLOPES[kind](args[0]), slopes[0])


def _product_rule(factors: tuple[sympy.Expr, ...], symbol: sympy.Symbol) -> sympy.Expr:
    """Returns a product's derivative. Unrelated factors stay outside, for tighter bounds."""
    involved = frozenset().union(*(used for used in map(symbols_of, factors) if symbol in used))
    inner = [factor for factor in factors if symbols_of(factor) & involved]
    outer = [factor for factor in factors if not symbols_of(factor) & involved]
    terms = [
        _distribute(derivative(factor, symbol), *inner[:k], *inner[k + 1 :])
        for k, factor in enumerate(inner)
    ]
    return multiply(*outer, add(*terms))


def _power_rule(
    node: sympy.Pow, symbol: sympy.Symbol, base_slope: sympy.Expr, exponent_slope: sympy.Expr
) -> sympy.Expr:
    base, exponent = node.args
    lowered = exponent - 1 if exponent.is_Rational else add(exponent, MINUS_ONE)
    factor = constant(float(exponent)) if exponent.is_Number else exponent
    result = _distribute(base_slope, factor, power(base, lowered))
    if symbol in symbols_of(exponent):
        return add(result, multiply(node, call(sympy.log, base), exponent_slope))
    return result


def _distribute(total: sympy.Expr, *factors: sympy.Expr) -> sympy.Expr:
    """Multiplies out, so that x_i stays beside 1/‖x‖ and their ratio can be bounded."""
    return add(*(multiply(term, *factors) for term in sympy.Add.make_args(total)))
