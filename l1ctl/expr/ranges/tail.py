"""Enclosures for all t ≥ T, where plain intervals meet ∞ · 0 in t e^(−t) and t/(1 + t).

Each node is also held as I · e^(a t) t^p, with an interval I and an exact order (a, p). Orders add
in a product, and a sum takes the order of its fastest term.
"""

import functools
from collections.abc import Callable, Mapping
from fractions import Fraction

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr import nodes
from l1ctl.expr.logic import RELATIONS, compare, substitute
from l1ctl.expr.ranges import interval
from l1ctl.expr.ranges.enclosure import Enclosure
from l1ctl.expr.symbols import TIME

Order = tuple[Fraction, Fraction]  # (a, p), which compare as their growth does
Growth = tuple[Array, Order]
_BOUNDED: Order = (Fraction(0), Fraction(0))
_LARGEST_ORDER = 1e100
_HOMOGENEOUS: dict[type, Callable] = {
    sympy.Add: interval.add,
    sympy.Min: np.minimum,
    sympy.Max: np.maximum,
}


class Tail(Enclosure):
    """An enclosure over all t ≥ start ≥ 1, with one interval for each other symbol."""

    def __init__(self, start: float, cells: Mapping[sympy.Symbol, Array]) -> None:
        super().__init__({**cells, TIME: interval.between(start, np.inf)})
        self._start = start
        self._growths = {TIME: (interval.between(1, 1), (Fraction(0), Fraction(1)))}

    def eventually(self, node: sympy.Basic) -> Array:
        """Encloses the node with its past kinks resolved, so that two ramps can cancel."""
        builders: dict[type, Callable] = {
            sympy.Add: lambda *terms: nodes.combine(nodes.linear_terms(nodes.add(*terms))),
            sympy.Abs: self._unsigned,
            **{kind: functools.partial(self._winner, kind) for kind in (sympy.Min, sympy.Max)},
            **{kind: functools.partial(self._decided, kind) for kind in RELATIONS},
        }
        return interval.intersect(self(node), self(substitute(node, {}, builders)))

    def _decided(self, relation: type, left: sympy.Expr, right: sympy.Expr) -> sympy.Basic:
        condition = compare(relation, left, right)
        surely, possibly = self(condition)[:, 0]
        return sympy.true if surely == 1 else sympy.false if possibly == 0 else condition

    def _unsigned(self, u: sympy.Expr) -> sympy.Expr:
        low, high = self(u)[:, 0]
        return u if low >= 0 else nodes.negate(u) if high <= 0 else nodes.call(sympy.Abs, u)

    def _winner(self, kind: type, *rivals: sympy.Expr) -> sympy.Expr:
        ends = np.hstack([self(rival) for rival in rivals])
        low, high = ends if kind is sympy.Max else -ends[::-1]
        best = low.argmax()
        is_clear = (np.delete(high, best) <= low[best]).all()
        return rivals[best] if is_clear else nodes.call(kind, *rivals)

    def compute(self, node: sympy.Basic) -> Array:
        plain = super().compute(node)
        growth = self._derive(node) if TIME in nodes.symbols_of(node) else None
        if growth is None or not np.isfinite(growth[0]).all():
            return plain
        if max(map(abs, growth[1])) > _LARGEST_ORDER:
            return plain
        if growth[1] <= _BOUNDED or not np.isfinite(plain).all():
            self._growths[node] = growth
        return interval.intersect(plain, self._relative(growth, _BOUNDED))

    def _growth(self, node: sympy.Expr) -> Growth:
        values = self(node)
        return self._growths.get(node, (values, _BOUNDED))

    def _derive(self, node: sympy.Basic) -> Growth | None:
        kind = node.func
        if kind is sympy.Mul:
            factors, orders = zip(*map(self._growth, node.args), strict=True)
            a, p = (sum(column, Fraction(0)) for column in zip(*orders, strict=True))
            return functools.reduce(interval.multiply, factors), (a, p)
        if kind in _HOMOGENEOUS:
            growths = [self._growth(argument) for argument in node.args]
            fastest = max(order for _, order in growths)
            parts = [self._relative(growth, fastest) for growth in growths]
            return functools.reduce(_HOMOGENEOUS[kind], parts), fastest
        if kind is sympy.Pow and node.exp.is_Number:
            (factor, (a, p)), k = self._growth(node.base), float(node.exp)
            return interval.power(factor, k), (a * Fraction(k), p * Fraction(k))
        if kind is sympy.Abs:
            factor, order = self._growth(node.args[0])
            return interval.absolute(factor), order
        if kind is sympy.exp:
            return self._exponential(node.args[0])
        if kind in (sympy.cosh, sympy.sinh):
            u, weight = node.args[0], 0.5 if kind is sympy.cosh else -0.5
            up, down = nodes.call(sympy.exp, u), nodes.call(sympy.exp, nodes.negate(u))
            return self._growth(nodes.combine([(0.5, up), (weight, down)]))
        if kind is sympy.Piecewise:
            value, condition = next(case for case in node.args if self(case[1])[1] != 0)
            return self._growth(value) if self(condition)[0] == 1 else None
        return None

    def _exponential(self, argument: sympy.Expr) -> Growth | None:
        terms = nodes.linear_terms(argument)
        rate = sum((Fraction(weight) for weight, term in terms if term == TIME), Fraction(0))
        factor = interval.exp(self(nodes.combine(pair for pair in terms if pair[1] != TIME)))
        if rate and np.isfinite(factor).all():
            return factor, (rate, Fraction(0))
        slope, (a, p) = self._growth(argument)
        if a >= 0 and p >= 1 and slope[1, 0] < 0:
            return interval.between(0, 1), (Fraction(slope[1, 0]), Fraction(0))
        return None

    def _relative(self, growth: Growth, order: Order) -> Array:
        """The values of `growth`, divided by e^(a t) t^p of `order`."""
        factor, (a, p) = growth[0], (growth[1][0] - order[0], growth[1][1] - order[1])
        if a == p == 0:
            return factor
        largest = np.inf
        if a <= 0 and p + a * Fraction(self._start) <= 0:  # falling from the start on
            start = interval.between(self._start, self._start)
            logarithm = interval.add(
                interval.multiply(_around(a), start),
                interval.multiply(_around(p), interval.FUNCTIONS[sympy.log](start)),
            )
            largest = interval.exp(logarithm)[1, 0]
        return interval.multiply(factor, interval.between(0, largest))


def _around(value: Fraction) -> Array:
    return np.nextafter(float(value), interval.between(-np.inf, np.inf))
