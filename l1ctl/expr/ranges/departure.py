"""How far an expression departs from a plane over a box, by subdivision.

On each cell, the plain interval value is cut down by the mean value theorem, whose excess shrinks
with the square of the cell. The cells that overshoot the values seen are then halved again.
"""

import functools
from collections.abc import Sequence

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr.derivative import derivative
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.ranges import interval
from l1ctl.expr.ranges.enclosure import Enclosure
from l1ctl.expr.ranges.jumps import possible_jump

_FIRST_HALVINGS, _ROUNDS, _SPLIT_CELLS, _HALVINGS = 8, 5, 128, 2
_TOLERANCE = 0.02  # of the range's width


@np.errstate(all="ignore")
def departure(
    expression: sympy.Expr, symbols: Sequence[sympy.Symbol], ends: Array, slopes: Array
) -> Array:
    """The two ends of a range that holds expression − slopes · symbols on the box `ends`, 2×k.

    They are infinite where the expression may be undefined. A symbol with an infinite end must
    have no slope.
    """
    active = np.flatnonzero(np.isfinite(ends).all(axis=0) & (ends[0] < ends[1]))
    (low, high), grid = ends[:, active, None], _unit_grid(len(active))
    widths, cells = high - low, np.repeat(ends[:, :, None], grid.shape[2], axis=2)
    cells[:, active] = low * (1 - grid) + high * grid
    settled = seen = np.array([np.inf, -np.inf])
    for rounds_left in reversed(range(_ROUNDS)):
        values, middles, shares = _enclosed(expression, tuple(symbols), cells, slopes, active)
        seen = interval.union(seen, interval.hull(middles)[:, 0])
        excess = np.maximum(seen[0] - values[0], values[1] - seen[1])
        worst = np.argsort(excess)[-_SPLIT_CELLS:]  # NaN sorts last
        worst = worst[~(excess[worst] <= _TOLERANCE * (seen[1] - seen[0]))]
        if not (rounds_left and len(worst) and len(active) and np.isfinite(seen).all()):
            break
        if len(rest := np.delete(values, worst, axis=1).T):
            settled = interval.union(settled, interval.hull(rest.T)[:, 0])
        cells, shares = cells[:, :, worst], shares[:, worst]
        has_no_slopes = ~(np.isfinite(shares).all(axis=0) & shares.any(axis=0))
        shares = np.where(has_no_slopes, np.diff(cells[:, active], axis=0)[0] / widths, shares)
        for _ in range(_HALVINGS):
            chosen = shares.argmax(axis=0)
            shares[chosen, np.arange(len(chosen))] /= 2
            cells, shares = _halved(cells, active[chosen]), np.tile(shares, 2)
    whole = interval.union(settled, interval.hull(values)[:, 0])
    return np.array([-np.inf, np.inf]) if np.isnan(whole).any() else whole


def _enclosed(
    expression: sympy.Expr,
    symbols: tuple[sympy.Symbol, ...],
    cells: Array,
    slopes: Array,
    active: np.ndarray,
) -> tuple[Array, Array, Array]:
    """Returns the range on each cell and at its middle, and each symbol's share of the former."""
    middles = cells.copy()
    middles[:, active] = cells[:, active].mean(axis=0)
    both, count = np.concatenate([cells, middles], axis=2), cells.shape[2]
    enclosure = Enclosure({symbol: both[:, k] for k, symbol in enumerate(symbols)})
    ranges = np.broadcast_to(enclosure(expression), (2, 2 * count))
    for k in np.flatnonzero(slopes):
        ranges = interval.add(ranges, interval.scale(both[:, k], -slopes[k]))
    plain, middle = ranges[:, :count], ranges[:, count:]
    gradient = _gradient(expression, symbols)
    if gradient is None:
        return plain, middle, np.zeros((len(active), count))
    centred, shares = middle, np.zeros((len(active), count))
    for row, k in enumerate(active):
        slope = np.broadcast_to(enclosure(gradient[k]), (2, 2 * count))[:, :count]
        step = interval.add(cells[:, k], -middles[:, k])
        change = interval.multiply(interval.add(slope, -slopes[k]), step)
        centred, shares[row] = interval.add(centred, change), interval.size(change)
    # A slope can stay finite where the value jumps or ends, as in atan(tan(x)).
    is_defined = ~np.isnan(plain).any(axis=0)
    return np.where(is_defined, interval.intersect(plain, centred), np.nan), middle, shares


@functools.lru_cache(maxsize=256)
def _gradient(
    expression: sympy.Expr, symbols: tuple[sympy.Symbol, ...]
) -> tuple[sympy.Expr, ...] | None:
    """Returns the gradient, or None if the expression may jump, as slopes then bound nothing."""
    try:
        if possible_jump(expression) is None:
            return tuple(derivative(expression, symbol) for symbol in symbols)
    except ExpressionError:
        pass
    return None


@functools.cache
def _unit_grid(dimensions: int) -> Array:
    cells = np.multiply.outer([0.0, 1.0], np.ones((dimensions, 1)))
    for k in range(_FIRST_HALVINGS if dimensions else 0):
        cells = _halved(cells, np.full(cells.shape[2], k % dimensions))
    return cells


def _halved(cells: Array, axes: np.ndarray) -> Array:
    """Each cell cut in two across its axis: all the lower halves, then all the upper."""
    lower, upper, every = cells.copy(), cells.copy(), np.arange(cells.shape[2])
    lower[1, axes, every] = upper[0, axes, every] = cells[:, axes, every].mean(axis=0)
    return np.concatenate([lower, upper], axis=2)
