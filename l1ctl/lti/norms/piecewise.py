"""Lower and upper bounds on norms of piecewise polynomial curves, by subdivision.

`points[k, curve, cell]` is the k-th control point of a curve on a cell of length `widths[cell]`.
The curve's components are `points @ mix`. Each function returns one lower and one upper bound a
curve, about rtol·lower + atol apart or closer. See "Bernstein bounds" in docs/theory/norms.md.
"""

from collections.abc import Callable

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.norms import bernstein

Pair = tuple[Array, Array]

_HALVINGS = 3
_PARTS = 2**_HALVINGS
_ROUNDS = 12
_MOST_NUMBERS = 2**22  # in the pieces that are split in one round
_FEW = 8  # with more components than this, it pays to check whether the mix is the identity
_TINY = np.finfo(float).tiny


def absolute_area(points: Array, mix: Array, widths: Array, rtol: float, atol: Array) -> Pair:
    """Bracket ∫ Σ_j |g_j| dt."""

    def means(pieces: Array) -> Pair:
        return np.abs(_mean(pieces)), _mean(np.abs(pieces))

    mix = _merged(mix)
    pieces = _components(points, mix).reshape(len(points), -1)
    return _integrate(means, pieces, np.repeat(widths, mix.shape[1]), rtol, atol)


def absolute_peak(points: Array, mix: Array, widths: Array, rtol: float, atol: Array) -> Pair:
    """Bracket sup_t Σ_j |g_j|."""
    mix = _merged(mix)
    pieces = _components(points, mix)
    curve = np.repeat(np.arange(len(atol)), len(widths))
    lower, upper = np.zeros(len(atol)), np.zeros(len(atol))
    for rounds_left in reversed(range(_ROUNDS)):
        magnitudes = np.abs(pieces).reshape(-1, mix.shape[1])
        sizes = (magnitudes @ np.ones(mix.shape[1])).reshape(len(pieces), -1)
        top = sizes.max(axis=0)
        np.maximum.at(lower, curve, np.maximum(sizes[0], sizes[-1]))
        split = top > (lower * (1 + rtol) + atol)[curve]
        if not (rounds_left and 0 < split.sum() * pieces[:, 0].size <= _MOST_NUMBERS):
            break
        np.maximum.at(upper, curve[~split], top[~split])
        pieces, curve = _split(pieces[:, split]), np.tile(curve[split], _PARTS)
    np.maximum.at(upper, curve, top)
    return lower, upper


def euclidean_area(points: Array, mix: Array, widths: Array, rtol: float, atol: Array) -> Pair:
    """Bracket ∫ ‖g‖₂ dt."""

    def means(squares: Array) -> Pair:
        # The root is concave, so its mean is at most the root of the mean. It is at least the mean
        # of the control points' roots or, where one is negative, the value on the root's chord.
        mean = np.maximum(_mean(squares), 0)
        roots = np.sqrt(np.maximum(squares, 0))
        chord = mean / np.maximum(roots.max(axis=0), _TINY)
        return np.where(squares.min(axis=0) >= 0, _mean(roots), chord), np.sqrt(mean)

    if len(mix) == 1:
        return absolute_area(points, np.hypot.reduce(np.abs(mix), 1)[:, None], widths, rtol, atol)
    squares, unit = _squares(points, mix)
    lower, upper = _integrate(means, squares, widths, rtol, atol / unit)
    return lower * unit, upper * unit


def root_energy(points: Array, mix: Array, widths: Array, rtol: float, atol: Array) -> Pair:
    """Bracket √(∫ ‖g‖₂² dt), which needs no subdivision."""
    vectors, unit = _scaled(points, mix)
    samples = bernstein.quadrature(len(points) - 1) @ vectors.reshape(len(points), -1)
    squares = np.einsum("kp,kp->p", samples, samples).reshape(len(unit), len(widths), -1)
    value = unit * np.sqrt((widths @ squares).sum(axis=1))
    return value, value


def _integrate(
    means: Callable[[Array], Pair], pieces: Array, widths: Array, rtol: float, atol: Array
) -> Pair:
    """Sum, curve by curve, the bounds that `means` gives on each piece's mean."""
    curves = len(atol)
    curve, widths = np.repeat(np.arange(curves), len(widths)), np.tile(widths, curves)
    settled, settled_gap = np.zeros(curves), np.zeros(curves)
    for rounds_left in reversed(range(_ROUNDS)):
        low, high = means(pieces)
        low, gaps = low * widths, np.maximum(high - low, 0) * widths
        lower = settled + np.bincount(curve, low, curves)
        gap = settled_gap + np.bincount(curve, gaps, curves)
        allowed = rtol * lower + atol
        # Pieces that are left whole use at most half of the tolerance that remains.
        share = (allowed - settled_gap) / (2 * np.bincount(curve, gaps > 0, curves) + 1)
        split = np.flatnonzero(gaps > np.where(gap > allowed, share, np.inf)[curve])
        if not (rounds_left and 0 < len(split) * len(pieces) <= _MOST_NUMBERS):
            break
        low[split], gaps[split] = 0, 0
        settled += np.bincount(curve, low, curves)
        settled_gap += np.bincount(curve, gaps, curves)
        pieces = _split(pieces[:, split])
        curve, widths = np.tile(curve[split], _PARTS), np.tile(widths[split] / _PARTS, _PARTS)
    return lower, lower + gap


def _mean(pieces: Array) -> Array:
    return np.full(len(pieces), 1 / len(pieces)) @ pieces


def _split(pieces: Array) -> Array:
    count = len(pieces)
    matrix = bernstein.subdivision(count - 1, _HALVINGS).reshape(-1, count)
    return (matrix @ pieces.reshape(count, -1)).reshape(count, -1, *pieces.shape[2:])


def _merged(mix: Array) -> Array:
    """Return the mix with multiples of a single component merged, which keeps Σ_j |g_j|."""
    return np.abs(mix).sum(keepdims=True) if len(mix) == 1 else mix


def _components(points: Array, mix: Array) -> Array:
    """Return the control points of the components, as [k, piece, component]."""
    if mix.shape == (1, 1):
        return (points * mix[0, 0]).reshape(len(points), -1, 1)
    if len(mix) > _FEW and np.array_equal(mix, np.eye(len(mix))):
        return points.reshape(len(points), -1, len(mix))
    return np.dot(points.reshape(-1, len(mix)), mix).reshape(len(points), -1, mix.shape[1])


def _scaled(points: Array, mix: Array) -> Pair:
    """Return components whose 2-norm is that of g / unit, and units that prevent underflow."""
    count, curves = points.shape[:2]
    narrow = np.linalg.qr(mix.T).R.T if mix.shape[1] > len(mix) else mix
    scaled = _components(points, narrow).reshape(count, curves, -1)
    unit = np.maximum(np.abs(scaled).max(axis=0).max(axis=1), _TINY)
    return (scaled / unit[:, None]).reshape(count, -1, narrow.shape[1]), unit


def _squares(points: Array, mix: Array) -> Pair:
    """Return the control points of ‖g / unit‖₂², and each curve's unit."""
    vectors, unit = _scaled(points, mix)
    vectors = vectors.transpose(1, 0, 2)
    products = vectors @ np.ascontiguousarray(vectors.transpose(0, 2, 1))
    return bernstein.product(len(points) - 1) @ products.reshape(len(products), -1).T, unit
