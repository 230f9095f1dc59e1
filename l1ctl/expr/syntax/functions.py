"""The functions that an expression may call, each written in the few nodes that kernels print."""

import difflib
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy

from l1ctl.expr import logic, nodes
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.logic import compare
from l1ctl.expr.nodes import add, call, constant, divide, multiply, negate, power
from l1ctl.expr.syntax.tokens import Token

_OTHER_SPELLINGS = {
    "e": "exp(1)", "heaviside": "step", "sgn": "sign", "pow": "a^b", "power": "a^b",
    "arcsin": "asin", "arccos": "acos", "arctan": "atan", "if": "piecewise", "where": "piecewise",
    "sind": "sin(a*pi/180)", "cosd": "cos(a*pi/180)", "tand": "tan(a*pi/180)",
    **dict.fromkeys(("interp", "interp1", "interp2", "lookup"), "a name listed under tables"),
    **dict.fromkeys(("tf", "zpk"), "an expression in s, or {num: [...], den: [...]}"),
}  # fmt: skip
_UNITS = ("ms", "us", "µs", "μs", "sec", "Hz", "kHz", "deg", "rad")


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


def missing_operator(before: Token, after: Token, in_divisor: bool) -> str:
    if before.kind == "number" and after.text in _UNITS:
        return "a number takes no unit; times are in seconds, and angles in radians"
    if before.kind == "number" and after.text.startswith("_"):
        return "a number takes no _; write its digits together"
    hint = f"an operator is missing; for a product, write {before.text}*{after.text}"
    return hint + (", and put brackets around a whole divisor" if in_divisor else "")


def unknown_name(name: str, called: bool, known: list[str], tables: list[str]) -> str:
    """The message for `name`, which is `called` if a bracket follows it."""
    if name in CALLABLE:
        return f"{name} is a function; write {name}(...)"
    if name.lower() in ("inf", "nan"):
        return f"{name} is not allowed; give a finite number"
    by_lower = {word.lower(): word for word in (*CALLABLE, *(tables if called else known))}
    close = [by_lower[word] for word in difflib.get_close_matches(name.lower(), by_lower, 1)]
    nearest = _OTHER_SPELLINGS.get(name.lower()) or next(iter(close), None)
    kind, options = ("function", [*tables, *sorted(CALLABLE)]) if called else ("name", known)
    if nearest:
        return f"unknown {kind} {name}; did you mean {nearest}?"
    listing = ", ".join(options if called or len(options) < 13 else [*options[:12], "..."])
    return f"unknown {kind} {name}; known here: {listing}"
