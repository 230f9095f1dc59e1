"""An expression evaluated in interval arithmetic, on cells that the caller chooses."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy
from numpy.typing import NDArray

from l1ctl.arrays import Array
from l1ctl.expr import nodes
from l1ctl.expr.ranges import interval
from l1ctl.expr.table import Lookup

_MOST_FACTORS = 12  # of a product that is searched for ratios: each one found is a recursion
_FOLDS: dict[type, Callable] = {
    sympy.Add: interval.add,
    sympy.Mul: interval.multiply,
    sympy.Min: np.minimum,
    sympy.Max: np.maximum,
    sympy.atan2: interval.atan2,
    sympy.And: np.minimum,
    sympy.Or: np.maximum,
}


class Enclosure:
    """Called with a node, it gives an interval for each cell that holds all the node's values.

    A condition has the ends (surely true, possibly true), each 0 or 1.
    """

    def __init__(self, cells: Mapping[sympy.Symbol, Array]) -> None:
        self._known = dict(cells)

    def __call__(self, node: sympy.Basic) -> Array:
        if (ends := self._known.get(node)) is None:
            ends = self._known[node] = self.compute(node)
        return ends

    def operands(self, node: sympy.Basic) -> Sequence[sympy.Basic]:
        return node.args

    def compute(self, node: sympy.Basic) -> Array:
        kind = node.func
        if not node.args:
            return _constant(node)
        if kind in interval.FUNCTIONS:
            return interval.FUNCTIONS[kind](self(node.args[0]))
        if kind is sympy.Pow:
            if node.exp.is_Number:
                return interval.power(self(node.base), float(node.exp))
            return interval.varying_power(self(node.base), self(node.exp))
        if kind is sympy.Piecewise:
            return self._piecewise(node)
        if kind is Lookup:
            return node.args[0].over(*map(self, node.args[1:]))
        if kind is sympy.Not:
            return 1 - self(node.args[0])[::-1]
        if node.is_Relational:
            return _truth(kind, self(node.lhs), self(node.rhs))
        first, *others = self.operands(node)
        if kind is sympy.Mul and first.is_Number:
            result = functools.reduce(interval.multiply, map(self, others))
            result = interval.scale(result, _constant(first).item(0))
        else:
            result = functools.reduce(_FOLDS[kind], map(self, others), self(first))
        if kind is sympy.Mul and (ratio := _ratio_to_norm(node)):
            total, excess, limits, rest = ratio
            applies = (self(excess)[0] >= 0) & _is_defined(self(total))
            bounded = interval.multiply(self(rest), limits)
            return interval.intersect(result, np.where(applies, bounded, np.nan))
        if kind is sympy.Add and (sawtooth := _sawtooth(node)):
            rest, teeth = sawtooth
            bounded = interval.add(self(rest), teeth)
            return interval.intersect(result, np.where(_is_defined(result), bounded, np.nan))
        return result

    def _piecewise(self, node: sympy.Piecewise) -> Array:
        result = self(node.args[-1][0])
        for value, condition in reversed(node.args[:-1]):
            (surely, possibly), first = self(condition), self(value)
            either = np.where(np.isnan(surely + possibly), np.nan, interval.union(first, result))
            result = np.where(surely == 1, first, np.where(possibly == 0, result, either))
        return result


@functools.lru_cache(maxsize=1 << 12)
def _constant(node: sympy.Basic) -> Array:
    value = float(node if isinstance(node, sympy.Expr) else bool(node))
    return interval.between(value, value)


def _is_defined(a: Array) -> NDArray[np.bool_]:
    return a[0] <= a[1]


def _truth(relation: type, left: Array, right: Array) -> Array:
    if relation in (sympy.Gt, sympy.Ge):
        return _truth(sympy.Lt if relation is sympy.Gt else sympy.Le, right, left)
    if relation is sympy.Ne:
        return 1 - _truth(sympy.Eq, left, right)[::-1]
    if relation is sympy.Eq:
        return np.minimum(_truth(sympy.Le, left, right), _truth(sympy.Le, right, left))
    holds = left[::-1] < right if relation is sympy.Lt else left[::-1] <= right
    return np.where(_is_defined(left) & _is_defined(right), holds, np.nan)


def _powers(product: sympy.Expr) -> dict[sympy.Expr, float]:
    """The exponent of each base in a product."""
    powers: dict[sympy.Expr, float] = {}
    for factor in sympy.Mul.make_args(product):
        base, exponent = factor.args if factor.is_Pow and factor.exp.is_Number else (factor, 1)
        powers[base] = powers.get(base, 0.0) + float(exponent)
    return powers


@functools.lru_cache(maxsize=1 << 12)
def _ratio_to_norm(product: sympy.Mul) -> tuple[sympy.Expr, sympy.Expr, Array, sympy.Expr] | None:
    """Write a product as rest · (u/√(c u² + excess))^k, where the ratio is within ±1/√c.

    That holds wherever excess ≥ 0, even at the origin, where ∂‖x‖/∂x_i is 0/0.
    Returns the sum under the root, the excess, the interval of the ratio's power, and the rest.
    """
    powers = _powers(product)
    totals = [base for base, e in powers.items() if e <= -0.5 and len(powers) <= _MOST_FACTORS]
    for total in totals:
        terms = nodes.linear_terms(total)
        for place, (weight, term) in enumerate(terms):
            u = {base: exponent / 2 for base, exponent in _powers(term).items()}
            if weight <= 0 or any(e % 1 or e <= 0 for e in u.values()):
                continue
            k = min(-2 * powers[total], *(powers.get(base, 0) / e for base, e in u.items())) // 1
            if k >= 1:
                left = {base: e - k * u.get(base, 0) for base, e in powers.items()}
                left[total] += k / 2
                rest = [nodes.power(base, nodes.constant(e)) for base, e in left.items() if e]
                limit = (1 + 1e-15) / math.sqrt(weight)
                return (
                    total,
                    nodes.combine(terms[:place] + terms[place + 1 :]),
                    interval.power(interval.between(-limit, limit), k),
                    nodes.multiply(*rest),
                )
    return None


@functools.lru_cache(maxsize=1 << 12)
def _sawtooth(total: sympy.Add) -> tuple[sympy.Expr, Array] | None:
    """Write c floor(q) in a sum as c q − c [0, 1], so that q − floor(q) is bounded."""
    terms = nodes.linear_terms(total)
    floors = [(weight, term) for weight, term in terms if term.func is sympy.floor]
    if not floors:
        return None
    smooth = [term for term in terms if term not in floors]
    teeth = interval.between(0, 0)
    for weight, floor in floors:
        smooth += nodes.linear_terms(floor.args[0], weight)
        teeth = interval.add(teeth, interval.between(min(0, -weight), max(0, -weight)))
    return nodes.combine(smooth), teeth
