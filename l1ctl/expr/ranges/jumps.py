"""Prove that an expression has no jumps, which its derivative would hide.

A switch is a comparison, sign, floor or a table with a jump. It is harmless if it never switches,
or if the whole expression is the same just below, on and just above its surface, as in x*sign(x).
"""

import math
import sys
from collections.abc import Callable

import sympy

from l1ctl.expr import nodes
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.logic import compare, is_switch, substitute
from l1ctl.expr.ranges.bounds import Ranges, ranges_over
from l1ctl.expr.table import Lookup

MAX_SWITCHES = 50  # the proof takes time in the square of their number
_STEPPED = (sympy.floor, Lookup)  # these switch at many levels
_ROUNDING = 8 * sys.float_info.epsilon


def switches(expression: sympy.Basic) -> list[sympy.Basic]:
    return list(dict.fromkeys(filter(is_switch, sympy.preorder_traversal(expression))))


def possible_jump(expression: sympy.Expr, parameters: Ranges = ()) -> sympy.Basic | None:
    """Returns a switch at which continuity is not proved for all t ≥ 0 and states, or None."""
    fixed = {symbol for symbol, _, _ in parameters}
    everywhere = dict.fromkeys(nodes.symbols_of(expression) - fixed, math.inf)
    varying = [switch for switch in switches(expression) if nodes.symbols_of(switch) - fixed]
    ends = ranges_over(varying, everywhere, parameters)
    for switch, (low, high) in zip(varying, ends.T, strict=True):
        if low == high:
            continue
        if switch.func in _STEPPED or len(varying) > MAX_SWITCHES:
            return switch
        if not _continuous(expression, _level(switch)):
            return switch
    return None


def _level(switch: sympy.Basic) -> sympy.Expr:
    """The function whose sign decides the switch."""
    if switch.is_Relational:
        return sympy.Add(switch.lhs, nodes.negate(switch.rhs), evaluate=False)
    return switch.args[0]


def _continuous(expression: sympy.Expr, level: sympy.Expr, unfold: bool = True) -> bool:
    """Whether the expression is proved continuous across level = 0."""
    try:
        terms = nodes.linear_terms(_add(level))
        for k, (weight, part) in enumerate(terms):
            if part.is_Number:
                continue
            root = nodes.combine((-c / weight, u) for c, u in terms[:k] + terms[k + 1 :])
            if _sides_agree(expression, level, part, root):
                return True
            if unfold and part.func is sympy.Abs:
                halves = [{part: part.args[0]}, {part: nodes.negate(part.args[0])}]
                if all(
                    _continuous(substitute(expression, half), substitute(level, half), False)
                    for half in halves
                ):
                    return True
    except ExpressionError:  # a side has no value on the surface
        pass
    return False


def _sides_agree(
    expression: sympy.Expr, level: sympy.Expr, part: sympy.Expr, root: sympy.Expr
) -> bool:
    """Whether the expression has one value as `part` comes to `root` from below, on and above."""
    if root.has(part) or not nodes.is_zero(_settle(level, {part: root})):
        return False
    slopes = {}
    for switch in switches(expression):
        if switch.func not in _STEPPED and nodes.is_zero(_settle(_level(switch), {part: root})):
            terms = [(c, u) for c, u in nodes.linear_terms(_add(_level(switch))) if u.has(part)]
            if [u for _, u in terms] != [part]:
                return False
            slopes[switch] = math.copysign(1, terms[0][0])
    below, on, above = (
        _settle(expression, {part: root} | {s: _outcome(s, side * k) for s, k in slopes.items()})
        for side in (-1, 0, 1)
    )
    return all(nodes.is_zero(_add(on, nodes.negate(other))) for other in (below, above))


def _outcome(switch: sympy.Basic, level: float) -> sympy.Basic:
    if switch.is_Relational:
        return compare(switch.func, nodes.constant(level), nodes.constant(0))
    return nodes.constant(level)


def _settle(expression: sympy.Expr, replacements: dict) -> sympy.Expr:
    """Substitute, taking as zero what cancels to rounding, such as 0.1*3 − 0.3 and sin(pi)."""
    builders = {sympy.Add: _add, sympy.sin: _wave(sympy.sin), sympy.cos: _wave(sympy.cos)}
    return substitute(expression, replacements, builders)


def _add(*terms: sympy.Expr) -> sympy.Expr:
    weights: dict[sympy.Expr, list[float]] = {}
    for term in terms:
        for weight, part in nodes.linear_terms(term):
            weights.setdefault(part, []).append(weight)
    return nodes.combine(
        (sum(summands), part)
        for part, summands in weights.items()
        if not abs(sum(summands)) < _ROUNDING * max(map(abs, summands))
    )


def _wave(function: type) -> Callable[[sympy.Expr], sympy.Expr]:
    def build(angle: sympy.Expr) -> sympy.Expr:
        value = nodes.call(function, angle)
        noise = min(_ROUNDING * abs(float(angle)), 1e-12) if angle.is_Number else 0
        return nodes.constant(0) if noise and abs(float(value)) < noise else value

    return build
