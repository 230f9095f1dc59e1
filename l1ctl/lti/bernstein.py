"""Polynomials on [−1, 1] by their Bernstein coefficients, or control points.

A polynomial's values are convex combinations of its control points, the first and last of which
are its values at the ends. Its mean is their mean. Each function here gives a constant matrix,
which callers must not change.
"""

from functools import cache
from math import comb

import numpy as np

from l1ctl.arrays import Array


@cache
def from_powers(degree: int) -> Array:
    """Takes the coefficients of 1, x, x², … to control points."""

    def entry(i: int, j: int) -> float:
        terms = ((-1) ** (j - k) * comb(i, k) * comb(degree - i, j - k) for k in range(j + 1))
        return sum(terms) / comb(degree, j)

    return np.array([[entry(i, j) for j in range(degree + 1)] for i in range(degree + 1)])


@cache
def nodes(degree: int) -> Array:
    """The degree + 1 extrema of the Chebyshev polynomial, rising from −1 to 1."""
    return np.sin(np.pi / 2 * np.arange(-degree, degree + 1, 2) / degree)


@cache
def from_values(degree: int) -> Array:
    """Takes the values at `nodes` to control points."""
    x, k = (1 + nodes(degree)[:, None]) / 2, np.arange(degree + 1)
    basis: Array = _binomials(degree) * x**k * (1 - x) ** (degree - k)
    return np.linalg.inv(basis).astype(float)


@cache
def subdivision(degree: int, halvings: int) -> Array:
    """Entry [i, part] takes control points to the i-th one on that of 2^halvings equal parts."""
    left = np.array([[comb(i, j) / 2**i for j in range(degree + 1)] for i in range(degree + 1)])
    parts = [np.eye(degree + 1)]
    for _ in range(halvings):
        parts = [half @ part for part in parts for half in (left, left[::-1, ::-1])]
    return np.stack(parts, axis=1)


@cache
def product(degree: int) -> Array:
    """Takes the products a_i b_j of two sets of control points, flattened, to those of a·b."""
    k, weights = np.arange(degree + 1), _binomials(degree)
    chosen = np.add.outer(k, k).ravel() == np.arange(2 * degree + 1)[:, None]
    return chosen * np.outer(weights, weights).ravel() / _binomials(2 * degree)[:, None]


def _binomials(degree: int) -> Array:
    return np.array([comb(degree, k) for k in range(degree + 1)], dtype=float)
