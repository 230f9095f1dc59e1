"""Build sympy trees without sympy's automatic evaluation.

That evaluation brings in nodes that no kernel can print (re, cot, ITE, complex constants), and can
take exponential time on nested functions. These builders only fold constants, in double precision,
and merge like terms and factors. A constant that is not real and finite raises ExpressionError.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import sympy

from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.table import Lookup, Table

MAX_INTEGER_EXPONENT = 64  # larger ones stay floats, so that no printer multiplies them out

ZERO, ONE, MINUS_ONE, HALF = sympy.S.Zero, sympy.S.One, sympy.S.NegativeOne, sympy.S.Half

# These functions of one argument have the same names in sympy, math, NumPy and C.
ELEMENTARY = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log")
SCALAR: dict[type, Callable[..., float]] = {
    **{getattr(sympy, name): getattr(math, name) for name in (*ELEMENTARY, "atan2")},
    sympy.Abs: abs,
    sympy.sign: lambda value: (value > 0) - (value < 0),
    sympy.floor: math.floor,
    sympy.Min: lambda *values: min(values),
    sympy.Max: lambda *values: max(values),
}


def constant(value: float) -> sympy.Expr:
    return sympy.Float(_finite(value))


def is_zero(node: sympy.Expr) -> bool:
    return bool(node.is_Number) and float(node) == 0


def add(*terms: sympy.Expr) -> sympy.Expr:
    coefficients: dict[sympy.Expr, list[sympy.Expr]] = {}
    for term in _flatten(sympy.Add, terms):
        coefficient, rest = _split_coefficient(term)
        coefficients.setdefault(rest, []).append(coefficient)
    merged = [
        multiply(factors[0] if len(factors) == 1 else constant(sum(map(float, factors))), rest)
        for rest, factors in coefficients.items()
    ]
    return _join(sympy.Add, [term for term in merged if not is_zero(term)], constant(0))


def subtract(left: sympy.Expr, right: sympy.Expr) -> sympy.Expr:
    return add(left, negate(right))


def negate(node: sympy.Expr) -> sympy.Expr:
    return multiply(MINUS_ONE, node)


def multiply(*factors: sympy.Expr) -> sympy.Expr:
    numbers: list[sympy.Expr] = []
    exponents: dict[sympy.Expr, sympy.Expr] = {}
    for factor in _flatten(sympy.Mul, factors):
        if factor.is_Number:
            numbers.append(factor)
        else:
            base, exponent = factor.args if _is_exact_power(factor) else (factor, ONE)
            exponents[base] = exponents.get(base, ZERO) + exponent
    if any(map(is_zero, numbers)):
        return constant(0)
    value = math.prod(map(float, numbers))
    if value == 0:
        raise ExpressionError("this is too small for a number; keep it above 1e-308")
    # A bare sign stays an integer, and a written 1 a float, so 1*x and 2*x have one shape.
    exact = abs(value) == 1 and all(number.is_Integer for number in numbers)
    coefficient = sympy.Integer(int(value)) if exact else constant(value)
    powers = [power(base, exponent) for base, exponent in exponents.items() if exponent != 0]
    if any(factor.is_Mul for factor in powers):
        return multiply(coefficient, *powers)
    return _join(sympy.Mul, powers if coefficient is ONE else [coefficient, *powers], ONE)


def divide(top: sympy.Expr, bottom: sympy.Expr) -> sympy.Expr:
    if top.is_Number and bottom.is_Number and not is_zero(bottom):
        return constant(float(top) / float(bottom))
    return multiply(top, power(bottom, MINUS_ONE))


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if exponent is ONE:
        return base
    if not exponent.is_Number:
        if base.is_Number and float(base) <= 0:
            raise ExpressionError("a varying power needs a positive base")
        return sympy.Pow(base, exponent, evaluate=False)
    value = float(exponent)
    if base.is_Number:
        return _constant_power(base, value)
    if not value.is_integer() or abs(value) > MAX_INTEGER_EXPONENT:
        exact = exponent.is_Rational and abs(value) <= MAX_INTEGER_EXPONENT
        return sympy.Pow(base, exponent if exact else constant(value), evaluate=False)
    if value in (0, 1):
        return base if value else constant(1)
    whole = sympy.Integer(int(value))
    if _is_exact_power(base):
        return power(base.base, base.exp * whole)
    if base.is_Mul:
        return multiply(*(power(factor, whole) for factor in base.args))
    if base.func is sympy.Abs and value % 2 == 0:
        return power(base.args[0], whole)
    return sympy.Pow(base, whole, evaluate=False)


def call(function: type, *arguments: sympy.Expr) -> sympy.Expr:
    """Builds a call to one of the functions in SCALAR, or its value for constant arguments."""
    if not all(argument.is_Number for argument in arguments):
        return function(*arguments, evaluate=False)
    values = [float(argument) for argument in arguments]
    try:
        return constant(SCALAR[function](*values))
    except OverflowError:
        return constant(math.inf)
    except ValueError:
        raise ExpressionError(
            f"{function.__name__}({values[0]:g}) is not a real number; check its argument"
        ) from None


def lookup(table: sympy.Expr, *arguments: sympy.Expr) -> sympy.Expr:
    """A table's value. In lifted expressions, a symbol stands for the table."""
    if isinstance(table, Table):
        if not np.ptp(table.values):
            return constant(table.values.flat[0])
        if all(argument.is_Number for argument in arguments):
            return constant(float(table.at(*map(float, arguments))))
    return Lookup(table, *arguments, evaluate=False)


def linear_terms(node: sympy.Expr, scale: float = 1.0) -> list[tuple[float, sympy.Expr]]:
    """Pairs (c, u) with scale · node = Σ c u, multiplied out. A constant has u = 1."""
    terms = []
    for term in sympy.Add.make_args(node):
        coefficient, rest = _split_coefficient(term)
        weight = _finite(scale * float(coefficient))
        terms += linear_terms(rest, weight) if rest.is_Add else [(weight, rest)]
    return terms


def combine(terms: Iterable[tuple[float, sympy.Expr]]) -> sympy.Expr:
    """Σ c u, the inverse of linear_terms."""
    return add(*(multiply(constant(weight), rest) for weight, rest in terms))


@functools.lru_cache(maxsize=1 << 16)
def symbols_of(node: sympy.Basic) -> frozenset[sympy.Symbol]:
    """Like free_symbols, but a shared part is visited once."""
    return frozenset([node] if node.is_Symbol else ()).union(*map(symbols_of, node.args))


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise ExpressionError("this is too large for a number; keep it under 1e308")
    return float(value)


def _split_coefficient(term: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """A term's numeric factor, and the rest of it."""
    first, *rest = sympy.Mul.make_args(term)
    return (first, _join(sympy.Mul, rest, ONE)) if first.is_Number else (ONE, term)


def _constant_power(base: sympy.Expr, exponent: float) -> sympy.Expr:
    if base is MINUS_ONE and exponent.is_integer():
        return MINUS_ONE if exponent % 2 else ONE
    try:
        return constant(math.pow(float(base), exponent))
    except OverflowError:
        return constant(math.inf)
    except ValueError:
        if is_zero(base):
            raise ExpressionError("this divides by zero; check the denominator") from None
        raise ExpressionError(
            f"({float(base):g})^{exponent:g} is not a real number; "
            "a root needs an argument that is not negative"
        ) from None


def _is_exact_power(node: sympy.Expr) -> bool:
    return bool(node.is_Pow and node.exp.is_Rational)


def _flatten(kind: type, nodes: Iterable[sympy.Expr]) -> list[sympy.Expr]:
    return [part for node in nodes for part in (node.args if node.func is kind else (node,))]


def _join(kind: type, parts: Sequence[sympy.Expr], empty: sympy.Expr) -> sympy.Expr:
    """A sum or product in sympy's own order: the number first."""
    if len(parts) < 2:
        return parts[0] if parts else empty
    ordered = sorted(parts, key=functools.cmp_to_key(sympy.Basic.compare))
    return kind(*sorted(ordered, key=lambda part: not part.is_Number), evaluate=False)
