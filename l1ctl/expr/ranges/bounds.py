"""The range of an expression for all t ≥ 0, on a box of states, over ranges of parameters.

Intervals overestimate where a variable appears twice. So each largest part that depends on one
variable alone is subdivided in it, once, and a call for a new box does little more than look up.
"""

import bisect
import functools
from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.nodes import symbols_of
from l1ctl.expr.ranges import interval
from l1ctl.expr.ranges.enclosure import Enclosure
from l1ctl.expr.ranges.tail import Tail
from l1ctl.expr.symbols import TIME

Ranges = tuple[tuple[sympy.Symbol, float, float], ...]  # each parameter, with its two ends

_STATE_EDGES = np.append(0.0, 2.0 ** np.linspace(-20, 30, 50 * 64 + 1))  # cells about 1% wide
_TIME_EDGES = np.append(0.0, 2.0 ** np.linspace(-20, 30, 50 * 8 + 1))
_TAIL_STARTS = (2.0**2, 2.0**5, 2.0**10, 2.0**30)  # the early ones forestall overflow in e^t
_ROUNDS, _SPLIT_CELLS, _PIECES = 12, 64, 16
_TOLERANCE = 1e-3


def ranges_over(
    expressions: Sequence[sympy.Basic], box: Mapping[sympy.Symbol, float], parameters: Ranges = ()
) -> Array:
    """A 2×k array of lower and upper bounds, for t ≥ 0 and each |symbol| ≤ box[symbol].

    Both are infinite where the expression may be undefined, but for the 0/0 in x_i/‖x‖.
    """
    ends = intervals_over(expressions, box, parameters)
    return np.where(np.isnan(ends), interval.between(-np.inf, np.inf), ends)


def intervals_over(
    expressions: Sequence[sympy.Basic], box: Mapping[sympy.Symbol, float], parameters: Ranges = ()
) -> Array:
    """Returns `ranges_over`, but with NaN for an expression that may be undefined."""
    with np.errstate(all="ignore"):
        enclosure = _OverBox(box, parameters)
        ends = np.hstack([np.empty((2, 0)), *map(enclosure.whole, expressions)])
    return np.where(np.isnan(ends).any(axis=0), np.nan, ends)


class _OverBox(Enclosure):
    def __init__(self, box: Mapping[sympy.Symbol, float], parameters: Ranges) -> None:
        self._box, self._parameters = box, parameters
        self._cells = _cells(parameters) | {s: interval.between(-r, r) for s, r in box.items()}
        super().__init__({**self._cells, TIME: interval.between(0, np.inf)})

    def whole(self, node: sympy.Basic) -> Array:
        try:
            result = self(node)
            if not np.isfinite(result).all() and self._may_be_tied_to_time(node):
                return interval.intersect(result, _over_time(node, self._cells, rounds=0))
        except ExpressionError:  # a constant overflowed while a part was rearranged
            return interval.between(np.nan, np.nan)
        return result

    def _may_be_tied_to_time(self, node: sympy.Basic) -> bool:
        """Whether it may pay to split t for the whole node, as in piecewise(t < 1, t*x1, x1)."""
        if TIME not in symbols_of(node) or _lone_variable(node, self._parameters) is TIME:
            return False
        at_start = Enclosure({**self._cells, TIME: interval.between(0, 0)})(node)
        return bool(np.isfinite(at_start).all())

    def operands(self, node: sympy.Basic) -> Sequence[sympy.Basic]:
        return _grouped(node, self._parameters)

    def compute(self, node: sympy.Basic) -> Array:
        variable = _lone_variable(node, self._parameters)
        if variable is TIME:
            return _range_in_time(node, self._parameters)
        if variable is None or _appearances(node, variable) < 2:
            return super().compute(node)
        # Whole cells come from the table. The outermost two are cut off at the box.
        radius = self._box[variable]
        count = np.searchsorted(_STATE_EDGES, radius, side="right") - 1
        edge = _STATE_EDGES[count]
        outermost = np.array([[edge, -radius], [radius, -edge]])
        rim = interval.hull(Enclosure({**self._cells, variable: outermost})(node))
        return interval.union(rim, _table(node, variable, self._parameters)[:, count, None])


def _cells(parameters: Ranges) -> dict[sympy.Symbol, Array]:
    return {symbol: interval.between(low, high) for symbol, low, high in parameters}


@functools.lru_cache(maxsize=1 << 14)
def _lone_variable(node: sympy.Basic, parameters: Ranges) -> sympy.Symbol | None:
    variables = symbols_of(node).difference(symbol for symbol, _, _ in parameters)
    if len(variables) != 1 or not isinstance(node, sympy.Expr):
        return None
    return TIME if TIME in variables else next(iter(variables))


@functools.lru_cache(maxsize=1 << 14)
def _appearances(node: sympy.Basic, symbol: sympy.Symbol) -> int:
    return 1 if node == symbol else sum(_appearances(part, symbol) for part in node.args)


@functools.lru_cache(maxsize=1 << 14)
def _grouped(node: sympy.Basic, parameters: Ranges) -> tuple[sympy.Basic, ...]:
    """The operands of a sum or product, with those of the same lone variable joined."""
    groups: dict[sympy.Basic, list[sympy.Basic]] = {}
    for k, part in enumerate(node.args):
        groups.setdefault(_lone_variable(part, parameters) or k, []).append(part)
    if len(groups) == 1 or not (node.is_Add or node.is_Mul):
        return node.args
    return tuple(node.func(*group, evaluate=False) for group in groups.values())


@functools.lru_cache(maxsize=512)
def _table(node: sympy.Expr, variable: sympy.Symbol, parameters: Ranges) -> Array:
    """Returns a table whose column k bounds the node where |variable| ≤ _STATE_EDGES[k]."""
    cells = np.array([np.append(0.0, _STATE_EDGES[:-1]), _STATE_EDGES])
    sides = [Enclosure({**_cells(parameters), variable: c})(node) for c in (cells, -cells[::-1])]
    low, high = np.broadcast_to(interval.union(*sides), cells.shape)
    return np.array([np.minimum.accumulate(low), np.maximum.accumulate(high)])


@functools.lru_cache(maxsize=1 << 12)
def _range_in_time(node: sympy.Expr, parameters: Ranges) -> Array:
    if _appearances(node, TIME) < 2:
        return Enclosure({**_cells(parameters), TIME: interval.between(0, np.inf)})(node)
    return _over_time(node, _cells(parameters), _ROUNDS)


def _tails(node: sympy.Basic, others: Mapping[sympy.Symbol, Array]) -> dict[float, Array]:
    """Returns ranges for t ≥ start at a few starts, which include the earliest finite one."""
    tails: dict[float, Array] = {}

    def is_bounded(start: float) -> bool:
        tails[start] = Tail(start, others).eventually(node)
        return bool(np.isfinite(tails[start]).all())

    first, *_, last = map(is_bounded, _TAIL_STARTS)
    if last and not first:
        bisect.bisect(_TIME_EDGES[_TAIL_STARTS[0] < _TIME_EDGES], False, key=is_bounded)
    return tails


def _over_time(node: sympy.Basic, others: Mapping[sympy.Symbol, Array], rounds: int) -> Array:
    """The range for t ≥ 0, splitting again and again the cells that overshoot the most."""
    tails = _tails(node, others)

    def enclose(cells: Array) -> Array:
        values = Enclosure({**others, TIME: cells})(node)
        for start, tail in tails.items():
            values = np.where(cells[0] >= start, interval.intersect(values, tail), values)
        return values

    cells = np.array([_TIME_EDGES[:-1], _TIME_EDGES[1:]])
    values, last = enclose(cells), functools.reduce(interval.intersect, tails.values())
    reached = last  # no splitting can bring the result inside this
    for _ in range(rounds):
        reached = interval.union(reached, interval.hull(enclose(cells[[0, 0]])))
        if not np.isfinite(reached).all():
            break
        excess = np.maximum(reached[0] - values[0], values[1] - reached[1])
        worst = np.argsort(excess)[-_SPLIT_CELLS:]  # NaN sorts last
        worst = worst[~(excess[worst] <= _TOLERANCE * interval.size(reached))]
        if not worst.size:
            break
        edges = np.linspace(cells[0, worst], cells[1, worst], _PIECES + 1)
        pieces = np.array([edges[:-1].ravel(), edges[1:].ravel()])
        cells = np.hstack([np.delete(cells, worst, axis=1), pieces])
        values = np.hstack([np.delete(values, worst, axis=1), enclose(pieces)])
    return interval.union(interval.hull(values), last)
