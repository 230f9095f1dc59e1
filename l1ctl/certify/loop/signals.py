"""The parts of a term that hold no state, as signals within ranges, and what an envelope scales.

See sections 2 and 9 of docs/theory/loop-certificate.md.
"""

from dataclasses import dataclass

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr import nodes
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.lift import lift
from l1ctl.expr.logic import substitute
from l1ctl.expr.nodes import symbols_of
from l1ctl.expr.ranges.bounds import Ranges, intervals_over
from l1ctl.expr.symbols import TIME
from l1ctl.memo import memoized

Variables = frozenset[sympy.Symbol]
SignalRanges = dict[sympy.Symbol, Array]
_LOAD = sympy.Symbol("load", real=True)


@dataclass(frozen=True)
class Scale:
    """Any share up to `size` of the reference, the start and the disturbances."""

    size: float
    of_factors: bool = False  # whether the change of a factor in time counts as a disturbance


CALM = Scale(0.0, of_factors=True)


def with_signals(
    g: sympy.Expr, z: Variables, parameters: Ranges
) -> tuple[sympy.Expr, SignalRanges]:
    """Return g with a symbol for each largest part that is free of z, and their ranges."""
    g, parts = _named_parts(g, z)
    return g, {symbol: _range(part, parameters) for symbol, part in parts.items()}


def with_scaled_signals(
    g: sympy.Expr, z: Variables, parameters: Ranges, scale: Scale, is_load: bool
) -> tuple[sympy.Expr, SignalRanges]:
    """Like `with_signals`, with ranges that hold each disturbance at every share up to the scale.

    A part φ(t) becomes φ(0) + share · (φ(t) − φ(0)). Where g `is_load`, as f is, its own terms of
    t alone are multiplied by the share instead.
    """
    terms = nodes.linear_terms(g)
    loads = [term for term in terms if is_load and _is_of_time_alone(term[1], z)]
    g, parts = _named_parts(nodes.combine(term for term in terms if term not in loads), z)
    # A part may be both added and a factor, and is then scaled in one of those places only.
    added = {
        symbol: _slot("added", k)
        for k, symbol in enumerate(parts)
        if TIME in symbols_of(parts[symbol])
    }
    g = substitute(g, {}, {sympy.Add: lambda *terms: nodes.add(*(added.get(t, t) for t in terms))})
    g, ranges = added.get(g, g), {}
    for symbol, part in parts.items():
        whole = ranges[symbol] = _range(part, parameters)
        if symbol in added:
            scaled = ranges[added[symbol]] = _between(
                _at_start(part, parameters), whole, scale.size
            )
            ranges[symbol] = scaled if scale.of_factors else whole
    if loads:
        ranges[_LOAD] = _between(np.zeros(2), _range(nodes.combine(loads), parameters), scale.size)
        g = nodes.add(g, _LOAD)
    return g, ranges


def disturbances_in(g: sympy.Expr, z: Variables) -> set[str]:
    """Return the ways in which parts of g depend on t alone: `added`, as a `factor`, or neither."""
    if TIME not in symbols_of(g):
        return set()
    lifted = lift([g], z)
    slots = {_slot("timed", k) for k in range(len(lifted.timed))}
    ways = {"added"} if lifted.expressions[0] in slots else set()
    for node in sympy.preorder_traversal(lifted.expressions[0]):
        if slots.intersection(node.args):
            ways.add("added" if node.is_Add else "factor")
    return ways


def starts_away_from_zero(g: sympy.Expr, z: Variables, parameters: Ranges) -> bool:
    """Whether any part of g that depends on t alone may be other than zero at t = 0."""
    timed = (part for part in _named_parts(g, z)[1].values() if TIME in symbols_of(part))
    return any(_at_start(part, parameters).any() for part in timed)


def _between(calm: Array, whole: Array, size: float) -> Array:
    """Return a range for (1 − share) calm + share · whole. A part with no bound is not scaled."""
    if not np.isfinite([calm, whole]).all():
        return whole
    far = calm + size * (whole - calm)
    return np.array([min(calm[0], far[0]), max(calm[1], far[1])])


def _at_start(part: sympy.Expr, parameters: Ranges) -> Array:
    try:
        return _range(substitute(part, {TIME: nodes.constant(0)}), parameters)
    except ExpressionError:
        return np.full(2, np.nan)


def _is_of_time_alone(term: sympy.Expr, z: Variables) -> bool:
    return TIME in symbols_of(term) and not symbols_of(term) & z


def _named_parts(g: sympy.Expr, z: Variables) -> tuple[sympy.Expr, dict[sympy.Symbol, sympy.Expr]]:
    """Return g with a symbol for each largest part that is free of z, and those parts."""
    lifted = lift([g], z)
    numbers = {_slot("number", k): number for k, number in enumerate(lifted.numbers)}
    timed = {_slot("timed", k): substitute(part, numbers) for k, part in enumerate(lifted.timed)}
    parts = numbers | timed
    names: dict[sympy.Expr, sympy.Symbol] = {}
    for slot in sorted(symbols_of(lifted.expressions[0]) - z, key=str):
        if symbols_of(parts[slot]):
            parts[slot] = names.setdefault(parts[slot], _slot("signal", len(names)))
    return substitute(lifted.expressions[0], parts), {name: part for part, name in names.items()}


def _range(part: sympy.Expr, parameters: Ranges) -> Array:
    # Each part gets only its own parameters, so that one which recurs is bounded once.
    return _own_range(part, tuple(r for r in parameters if r[0] in symbols_of(part)))


@memoized
def _own_range(part: sympy.Expr, parameters: Ranges) -> Array:
    return intervals_over([part], {}, parameters)[:, 0]


def _slot(name: str, k: int) -> sympy.Symbol:
    return sympy.Symbol(f"{name}[{k}]", real=True)
