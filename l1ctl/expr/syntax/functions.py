"""The functions that an expression may call, each written in the few nodes that kernels print."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy

from l1ctl.expr import logic, nodes
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.logic import compare
from l1ctl.expr.nodes import add, call, constant, divide, multiply, negate, power


class Function(NamedTuple):
    build: Callable[..., sympy.Expr]
    usage: str
    fewest: int = 1
    most: float = 1


def indicator(condition: sympy.Basic) -> sympy.Expr:
    """1 where the condition holds, else 0."""
    return logic.piecewise([(constant(1), condition), (constant(0), sympy.true)])


def norm(entries: Sequence[sympy.Expr], order: float) -> sympy.Expr:
    """The vector norm of order 1, 2 or inf."""
    if order == 2 and len(entries) > 1:
        return power(add(*(power(entry, constant(2)) for entry in entries)), nodes.HALF)
    sizes = [call(sympy.Abs, entry) for entry in entries]
    return call(sympy.Max, *sizes) if order == math.inf and len(sizes) > 1 else add(*sizes)


def _fraction(value: sympy.Expr) -> sympy.Expr:
    return nodes.subtract(value, call(sympy.floor, value))


def _mod(value: sympy.Expr, period: sympy.Expr) -> sympy.Expr:
    ratio = divide(value, period)
    if value.is_Number and period.is_Number:
        return constant(float(value) % float(period))
    return multiply(period, _fraction(ratio))


def _clip(value: sympy.Expr, *limits: sympy.Expr) -> sympy.Expr:
    high = limits[-1] if limits else constant(1)
    low = limits[0] if len(limits) == 2 else negate(high)
    if compare(sympy.Gt, low, high) is sympy.true:
        raise ExpressionError(
            f"the lower limit {float(low):g} is above the upper limit {float(high):g}; "
            "write sat(value, limit) or sat(value, low, high)"
        )
    return call(sympy.Min, call(sympy.Max, value, low), high)


def _pulse(time: sympy.Expr, start: sympy.Expr, end: sympy.Expr) -> sympy.Expr:
    if compare(sympy.Ge, start, end) is sympy.true:
        raise ExpressionError(
            "this pulse ends before it starts; write pulse(t, start, end), not a duration"
        )
    started, running = compare(sympy.Ge, time, start), compare(sympy.Lt, time, end)
    return indicator(logic.connect(sympy.And, started, running))


def _square(phase: sympy.Expr, duty: sympy.Expr | None = None) -> sympy.Expr:
    share = constant(0.5) if duty is None else divide(duty, constant(100))
    high = compare(sympy.Lt, _fraction(divide(phase, constant(math.tau))), share)
    return logic.piecewise([(constant(1), high), (constant(-1), sympy.true)])


def _plain(function: type, usage: str, fewest: int = 1, most: float = 1) -> Function:
    return Function(functools.partial(call, function), usage, fewest, most)


# norm and piecewise take vectors and conditions, so the parser reads their arguments itself.
FUNCTIONS = {
    **{name: _plain(getattr(sympy, name), "a") for name in (*nodes.ELEMENTARY, "sign", "floor")},
    "ln": _plain(sympy.log, "a"),
    "abs": _plain(sympy.Abs, "a"),
    "atan2": _plain(sympy.atan2, "y, x", 2, 2),
    "min": _plain(sympy.Min, "a, b, ...", 2, math.inf),
    "max": _plain(sympy.Max, "a, b, ...", 2, math.inf),
    "log10": Function(lambda a: divide(call(sympy.log, a), constant(math.log(10))), "a"),
    "sqrt": Function(lambda a: power(a, nodes.HALF), "a"),
    "ceil": Function(lambda a: negate(call(sympy.floor, negate(a))), "a"),
    "mod": Function(_mod, "a, period", 2, 2),
    "sat": Function(_clip, "a), sat(a, limit) or sat(a, low, high", 1, 3),
    "clip": Function(_clip, "a, low, high", 3, 3),
    "step": Function(lambda a: indicator(compare(sympy.Ge, a, constant(0))), "t - start"),
    "ramp": Function(lambda a: call(sympy.Max, a, constant(0)), "t - start"),
    "pulse": Function(_pulse, "t, start, end", 3, 3),
    "square": Function(_square, "2*pi*t/period) or square(2*pi*t/period, percent", 1, 2),
}
CALLABLE = (*FUNCTIONS, "norm", "piecewise")
