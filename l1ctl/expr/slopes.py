"""The slope of an expression at one point, which may lie on a kink.

`derivative` holds almost everywhere. Exactly on a kink each of its parts picks a side for itself,
and their sum may be no slope of the function: x − sat(x, 0) would get 0. Here every switch is
settled for the same side, first the left and then the right.
"""

import functools
import math
import sys
from collections.abc import Mapping

import numpy as np
import sympy

from l1ctl.expr.derivative import derivative
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.logic import RELATIONS, is_switch
from l1ctl.expr.nodes import negate, symbols_of
from l1ctl.expr.table import Lookup

Point = Mapping[sympy.Symbol, float]

_ROUNDING = 8 * sys.float_info.epsilon
_PROBE = 1e-6  # a relative step, for a switch that is only touched, as x² > 0 is at zero


def slope_at(expression: sympy.Expr, variable: sympy.Symbol, point: Point) -> float:
    """∂expression/∂variable. At a kink it lies between the function's left and right slopes.

    A jump adds nothing to it.
    """
    formula = derivative(expression, variable)
    point = {symbol: point[symbol] for symbol in symbols_of(expression)}
    slope = float(evaluate(formula, point))
    if not _switches(formula, variable):
        return slope
    left, right = (_OneSide(point, variable, side).limit(formula) for side in (-1, 1))
    if math.isnan(left) or math.isnan(right):
        return slope
    return right if math.isnan(slope) else sorted([left, slope, right])[1]


@functools.lru_cache(maxsize=1 << 14)
def _switches(node: sympy.Basic, variable: sympy.Symbol) -> tuple[sympy.Basic, ...]:
    """The parts that may jump as the variable moves, the inner ones first."""
    if variable not in symbols_of(node):
        return ()
    inner = dict.fromkeys(switch for part in node.args for switch in _switches(part, variable))
    return (*inner, node) if is_switch(node) else tuple(inner)


class _OneSide:
    """Takes limits as the variable comes to the point from the left (−1) or the right (1)."""

    def __init__(self, point: Point, variable: sympy.Symbol, side: int) -> None:
        self._point, self._variable, self._side = point, variable, side
        self._settled: dict[sympy.Basic, float] = {}

    def limit(self, expression: sympy.Basic) -> float:
        for switch in _switches(expression, self._variable):
            if switch not in self._settled:
                self._settled[switch] = self._outcome(switch)
        return float(evaluate(expression, {**self._point, **self._settled}))

    def _outcome(self, switch: sympy.Basic) -> float:
        if switch.is_Relational:
            sign = self._sign(sympy.Add(switch.lhs, negate(switch.rhs), evaluate=False), 0.0)
            return sign if math.isnan(sign) else float(RELATIONS[switch.func](sign, 0))
        if switch.func is Lookup:
            table, *arguments = switch.args
            return float(table.at(*map(self._beside_knot, arguments, table.axes)))
        if switch.func is sympy.sign:
            return self._sign(switch.args[0], 0.0)
        whole = float(np.round(self.limit(switch.args[0])))
        return whole - (self._sign(switch.args[0], whole) < 0)

    def _beside_knot(self, argument: sympy.Expr, knots: np.ndarray) -> float:
        """The argument's value, moved off a knot to the side that it comes from."""
        value = self.limit(argument)
        knot = float(knots[abs(knots - value).argmin()])
        if self._sign(argument, knot) < 0:
            return min(value, math.nextafter(knot, -math.inf))
        return max(value, knot)

    def _sign(self, level: sympy.Expr, threshold: float) -> float:
        """The sign of level − threshold just beside the point."""
        terms = [*map(self.limit, _terms(level)), -threshold]
        gap = sum(terms)
        if not (math.isfinite(gap) and abs(gap) <= _ROUNDING * max(map(abs, terms))):
            return float(np.sign(gap))
        rate = self._side * self.limit(derivative(level, self._variable))
        if rate and not math.isnan(rate):
            return math.copysign(1.0, rate)
        start = self._point[self._variable]
        beside = {**self._point, self._variable: start + self._side * _PROBE * (abs(start) or 1)}
        return float(np.sign(evaluate(level, beside) - threshold))


def _terms(node: sympy.Expr) -> list[sympy.Expr]:
    return [term for part in node.args for term in _terms(part)] if node.is_Add else [node]
