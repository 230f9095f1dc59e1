"""Build sympy trees without sympy's automatic evaluation.

That evaluation brings in nodes that no kernel can print (re, cot, ITE, complex constants), and can
take exponential time on nested functions. These builders only fold constants, in double precision,
and merge like terms and factors. They raise ExpressionError where a constant is not real and finite.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence

import sympy

from l1ctl.expr.tokens import ExpressionError

MAX_INTEGER_EXPONENT = 64  # larger ones stay floats, so that no printer multiplies them out
MAX_CASES = 6  # piecewise parts in one comparison: each at least doubles it

ZERO, ONE, MINUS_ONE, HALF = sympy.S.Zero, sympy.S.One, sympy.S.NegativeOne, sympy.S.Half

SCALAR: dict[type, Callable[..., float]] = {
    sympy.sin: math.sin,
    sympy.cos: math.cos,
    sympy.tan: math.tan,
    sympy.asin: math.asin,
    sympy.acos: math.acos,
    sympy.atan: math.atan,
    sympy.atan2: math.atan2,
    sympy.sinh: math.sinh,
    sympy.cosh: math.cosh,
    sympy.tanh: math.tanh,
    sympy.exp: math.exp,
    sympy.log: math.log,
    sympy.Abs: abs,
    sympy.sign: lambda value: (value > 0) - (value < 0),
    sympy.floor: math.floor,
    sympy.Min: min,
    sympy.Max: max,
}
RELATIONS: dict[type, Callable] = {
    sympy.Lt: operator.lt,
    sympy.Le: operator.le,
    sympy.Gt: operator.gt,
    sympy.Ge: operator.ge,
    sympy.Eq: operator.eq,
    sympy.Ne: operator.ne,
}


def constant(value: float) -> sympy.Expr:
    if not math.isfinite(value):
        raise ExpressionError("this is too large for a number; keep it under 1e308")
    return sympy.Float(float(value))


def is_zero(node: sympy.Expr) -> bool:
    return bool(node.is_Number) and float(node) == 0


def add(*terms: sympy.Expr) -> sympy.Expr:
    coefficients: dict[sympy.Expr, list[sympy.Expr]] = {}
    for term in _flatten(sympy.Add, terms):
        coefficient, rest = split_coefficient(term)
        coefficients.setdefault(rest, []).append(coefficient)
    merged = [
        multiply(found[0] if len(found) == 1 else constant(sum(map(float, found))), rest)
        for rest, found in coefficients.items()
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
    """One of the functions in SCALAR."""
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


def compare(relation: type, left: sympy.Expr, right: sympy.Expr) -> sympy.Basic:
    """One of RELATIONS. A piecewise operand is split into cases, or sympy would make an ITE."""
    if left.is_Number and right.is_Number:
        return sympy.true if RELATIONS[relation](float(left), float(right)) else sympy.false
    whole = relation(left, right, evaluate=False)
    parts = [n for n in sympy.preorder_traversal(whole) if isinstance(n, sympy.Piecewise)]
    if not parts:
        return whole
    if sum(len(part.args) - 1 for part in set(parts)) > MAX_CASES:
        raise ExpressionError(
            f"a condition can depend on at most {MAX_CASES} steps or piecewise cases; "
            "compare their arguments instead"
        )
    result = sympy.false
    for value, condition in reversed(parts[0].args):
        case = substitute(whole, {parts[0]: value})
        result = connect(
            sympy.Or,
            connect(sympy.And, condition, case),
            connect(sympy.And, invert(condition), result),
        )
    return result


def connect(connective: type, *conditions: sympy.Basic) -> sympy.Basic:
    """And or Or."""
    neutral = sympy.true if connective is sympy.And else sympy.false
    kept = list(dict.fromkeys(c for c in conditions if c is not neutral))
    if invert(neutral) in kept:
        return invert(neutral)
    return connective(*kept, evaluate=False) if len(kept) > 1 else (*kept, neutral)[0]


def invert(condition: sympy.Basic) -> sympy.Basic:
    return sympy.Not(condition, evaluate=not condition.args)


def piecewise(cases: Iterable[tuple[sympy.Expr, sympy.Basic]]) -> sympy.Expr:
    """The first value whose condition holds. The last condition must be true."""
    kept = [(value, condition) for value, condition in cases if condition is not sympy.false]
    if kept[0][1] is sympy.true or all(value == kept[0][0] for value, _ in kept):
        return kept[0][0]
    return sympy.Piecewise(*kept, evaluate=False)


def substitute(expression: sympy.Basic, replacements: dict) -> sympy.Basic:
    """Like sympy's xreplace, but through the builders above, so the result keeps to their nodes."""

    @functools.cache
    def visit(node: sympy.Basic) -> sympy.Basic:
        if node in replacements:
            return replacements[node]
        if isinstance(node, sympy.Piecewise):
            cases = [(value, visit(condition)) for value, condition in node.args]
            return piecewise((visit(value), c) for value, c in cases if c is not sympy.false)
        if not node.args:
            return node
        arguments = map(visit, node.args)
        if node.func in _OPERATORS:
            return _OPERATORS[node.func](*arguments)
        builder = call if node.func in SCALAR else compare if node.is_Relational else connect
        return builder(node.func, *arguments)

    return visit(expression)


_OPERATORS: dict[type, Callable] = {
    sympy.Add: add,
    sympy.Mul: multiply,
    sympy.Pow: power,
    sympy.Not: invert,
}


def split_coefficient(term: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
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
