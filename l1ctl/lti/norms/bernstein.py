"""Polynomials on [−1, 1] by their Bernstein coefficients, or control points.

A polynomial's values are convex combinations of its control points, the first and last of which
are its values at the ends. Its mean is their mean. Each function here gives a constant matrix,
which callers must not change. See "Bernstein bounds" in docs/theory/norms.md.
"""

from functools import cache
from math import comb

import numpy as np

from l1ctl.arrays import Array


@cache
def from_powers(degree: int) -> Array:
    """Return the map from the coefficients of 1, x, x², … to control points."""
    # x = −(1 − s) + s and 1 = (1 − s) + s, for s in [0, 1]; the integers stay exact.
    ones = [_binomials(k) for k in range(degree + 1)]
    powers = [
        np.convolve(ones[j] * (-1) ** np.arange(j, -1, -1), ones[-1 - j]) for j in range(degree + 1)
    ]
    return np.array(powers).T / ones[-1][:, None]


@cache
def nodes(degree: int) -> Array:
    """Return the degree + 1 extrema of the Chebyshev polynomial, rising from −1 to 1."""
    return np.sin(np.pi / 2 * np.arange(-degree, degree + 1, 2) / degree)


@cache
def from_values(degree: int) -> Array:
    """Return the map from the values at `nodes` to control points."""
    return np.linalg.inv(_basis(degree, nodes(degree))).astype(float)


@cache
def quadrature(degree: int) -> Array:
    """Return the map from control points to numbers whose squares sum to the mean square."""
    points, weights = np.polynomial.legendre.leggauss(degree + 1)
    return np.sqrt(weights / 2)[:, None] * _basis(degree, points)


@cache
def subdivision(degree: int, halvings: int) -> Array:
    """Return M, where M[i, part] gives control point i on that one of 2^halvings equal parts."""
    left = np.array([[comb(i, j) / 2**i for j in range(degree + 1)] for i in range(degree + 1)])
    parts = [np.eye(degree + 1)]
    for _ in range(halvings):
        parts = [half @ part for part in parts for half in (left, left[::-1, ::-1])]
    return np.stack(parts, axis=1)


@cache
def product(degree: int) -> Array:
    """Return the map from the flattened products a_i b_j of control points to those of a·b."""
    k, weights = np.arange(degree + 1), _binomials(degree)
    chosen = np.add.outer(k, k).ravel() == np.arange(2 * degree + 1)[:, None]
    return chosen * np.outer(weights, weights).ravel() / _binomials(2 * degree)[:, None]


def _basis(degree: int, points: Array) -> Array:
    """Return the map from control points to the values at these points."""
    x, k = (1 + points[:, None]) / 2, np.arange(degree + 1)
    return _binomials(degree) * x**k * (1 - x) ** (degree - k)


def _binomials(degree: int) -> Array:
    return np.array([comb(degree, k) for k in range(degree + 1)], dtype=float)
