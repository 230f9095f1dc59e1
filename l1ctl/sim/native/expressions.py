"""Expressions as generated code. The result is NaN wherever `l1ctl.expr.evaluate` gives NaN."""

import functools
import math
import operator
from collections.abc import Callable

import sympy

from l1ctl.expr.nodes import ELEMENTARY
from l1ctl.expr.table import Lookup
from l1ctl.sim.native import elementary
from l1ctl.sim.native.ir import Function
from l1ctl.sim.native.lookup import lookup
from l1ctl.sim.native.values import FLAG, Value, constant, intrinsic, lane_by_lane, where

_FUNCTIONS: dict[type, Callable[..., Value]] = {
    **{getattr(sympy, name): functools.partial(lane_by_lane, name) for name in ELEMENTARY},
    sympy.atan2: functools.partial(lane_by_lane, "atan2"),
    sympy.tanh: elementary.tanh,
    sympy.sign: elementary.sign,
    sympy.Abs: abs,
    sympy.floor: functools.partial(intrinsic, "floor"),
    Lookup: lookup,
}
# The C library is the faster for one number at a time.
_IN_LANES = {
    getattr(sympy, name): getattr(elementary, name) for name in ("sin", "cos", "tan", "exp")
}
_EXTREMES = {
    sympy.Max: (elementary.larger, elementary.at_least),
    sympy.Min: (elementary.smaller, elementary.at_most),
}
_RELATIONS: dict[str, Callable[[Value, Value], Value]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": Value.equals,
    "!=": Value.differs,
}
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}


class Expressions:
    """Called with an expression, it writes the code for the parts that it has not met before."""

    def __init__(
        self,
        code: Function,
        lanes: int,
        read: Callable[[sympy.Symbol], Value],
        is_limit: Callable[[sympy.Symbol], bool] = lambda _: False,
    ) -> None:
        """`is_limit` tells the symbols that are never NaN, for which min and max are cheaper."""
        self.code, self.read, self.is_limit = code, read, is_limit
        self.functions = _FUNCTIONS | (_IN_LANES if lanes > 1 else {})
        self.known: dict[sympy.Basic, Value] = {}

    def __call__(self, node: sympy.Basic) -> Value:
        if node not in self.known:
            self.known[node] = self.compute(node)
        return self.known[node]

    def compute(self, node: sympy.Basic) -> Value:
        if node.is_Symbol:
            return self.read(node)
        if node.is_Atom:
            return constant(self.code, float(node))
        if node.is_Add:
            return functools.reduce(operator.add, map(self, node.args))
        if node.is_Mul or node.is_Pow:
            return self.quotient(sympy.Mul.make_args(node))
        if node.func in _EXTREMES:
            return self.extreme(node)
        if node.func is sympy.Piecewise:
            result = self(node.args[-1][0])
            for value, condition in reversed(node.args[:-1]):
                holds, fails = self.truth(condition)
                result = where(holds, self(value), where(fails, result, math.nan))
            return result
        return self.functions[node.func](*map(self, node.args))

    def extreme(self, node: sympy.Basic) -> Value:
        def is_limit(part: sympy.Basic) -> bool:
            return bool(part.is_Number or (part.is_Symbol and self.is_limit(part)))

        first, *others = sorted(node.args, key=is_limit)
        result = self(first)
        for part in others:
            result = _EXTREMES[node.func][is_limit(part)](result, self(part))
        return result

    def truth(self, node: sympy.Basic) -> tuple[Value, Value]:
        """Whether a condition holds, and whether it fails. With a NaN, it may do neither."""
        if node.is_Relational:
            sides = self(node.lhs), self(node.rhs)
            return _RELATIONS[node.rel_op](*sides), _RELATIONS[_OPPOSITE[node.rel_op]](*sides)
        if node.is_Atom:
            yes, no = (constant(self.code, k, FLAG) for k in (bool(node), not node))
            return yes, no
        holds, fails = zip(*map(self.truth, node.args), strict=True)
        if node.func is sympy.Not:
            return fails[0], holds[0]
        joins = (operator.and_, operator.or_)[:: 1 if node.func is sympy.And else -1]
        return functools.reduce(joins[0], holds), functools.reduce(joins[1], fails)

    def quotient(self, factors: tuple[sympy.Expr, ...]) -> Value:
        above, below = [], []
        for factor in factors:
            base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
            if exponent.is_Rational and exponent < 0:
                below.append(self.power(base, -exponent))
            elif factor is not sympy.S.NegativeOne:
                above.append(self.power(base, exponent))
        result = functools.reduce(operator.mul, above or [self(sympy.S.One)])
        if factors.count(sympy.S.NegativeOne) % 2:
            result = -result
        return result / functools.reduce(operator.mul, below) if below else result

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> Value:
        if exponent.is_Integer:
            return elementary.whole_power(self(base), int(exponent))
        if exponent is sympy.S.Half:
            return intrinsic("sqrt", self(base))
        a, b = self(base), self(exponent)
        return where(a.either_is_nan(b), math.nan, lane_by_lane("pow", a, b))  # as pow(1, NaN) = 1
