"""Outward-rounded interval arithmetic on many cells at once.

An interval is a 2×N array of lower and upper ends; N = 1 broadcasts. An infinite end means
unbounded. NaN means that the function may be undefined in the cell, and it spreads, so that
tanh(1/x) does not pass for a harmless bounded function. Callers silence NumPy's warnings.
"""

import math
import sys
from collections.abc import Callable

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr.evaluate import UFUNCS

_EPS, _LARGEST = sys.float_info.epsilon, sys.float_info.max
_LIBRARY_ERROR = 16 * _EPS  # NumPy's elementary functions are good to 4 units in the last place
_UNDERFLOW = 1e-300  # added to a result that must not be mistaken for an exact zero
_OUTWARD = np.array([[-1.0], [1.0]])
_FLOOR, _CEILING = np.array([[-np.inf], [-_LARGEST]]), np.array([[_LARGEST], [np.inf]])


def between(low: float, high: float) -> Array:
    return np.array([[low], [high]], dtype=float)


def size(a: Array) -> Array:
    """The largest absolute value in each cell: inf where it may be undefined."""
    largest = np.abs(a).max(axis=0)
    return np.where(np.isnan(largest), np.inf, largest)


def hull(a: Array) -> Array:
    """Returns the smallest interval that holds all the cells."""
    return between(a[0].min(), a[1].max())


def union(a: Array, b: Array) -> Array:
    return np.array([np.minimum(a[0], b[0]), np.maximum(a[1], b[1])])


def intersect(a: Array, b: Array) -> Array:
    """Intersects two enclosures of one quantity. Where one is NaN, it returns the other."""
    a, b = (np.where(np.isnan(c).any(axis=0), np.nan, c) for c in (a, b))
    return np.array([np.fmax(a[0], b[0]), np.fmin(a[1], b[1])])


def add(a: Array, b: Array) -> Array:
    return _outward(a + b)


def multiply(a: Array, b: Array) -> Array:
    signs = np.sign(a)[:, None] * np.sign(b)
    products = np.where(signs == 0, 0.0, a[:, None] * b + signs * _UNDERFLOW).reshape(4, -1)
    return _outward(np.array([products.min(axis=0), products.max(axis=0)]))


def scale(a: Array, factor: float) -> Array:
    """The product with a number that is not zero: quicker than multiply, and exact for ±1."""
    a = a if factor > 0 else -a[::-1]
    return a if abs(factor) == 1 else _outward(a * abs(factor) + np.sign(a) * _UNDERFLOW)


def absolute(a: Array) -> Array:
    return np.array([np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])])


def power(a: Array, exponent: float) -> Array:
    if exponent % 2 == 0:
        a = absolute(a)
    ends = np.power(a, exponent) + np.sign(a) * _UNDERFLOW
    if exponent < 0:
        ends = np.where((a[0] > 0) | (a[1] < 0), ends[::-1], np.nan)
    if exponent % 1:
        ends = np.where(a[0] >= 0, ends, np.nan)
    return _outward(ends, _LIBRARY_ERROR)


def varying_power(a: Array, b: Array) -> Array:
    """a^b, which is monotone in each, so that its extremes are at the corners."""
    corners = (np.power(a[:, None], b) + np.sign(a)[:, None] * _UNDERFLOW).reshape(4, -1)
    defined = ((a[0] > 0) | ((a[0] == 0) & (b[0] >= 0))) & (a[0] <= a[1]) & (b[0] <= b[1])
    ends = np.array([corners.min(axis=0), corners.max(axis=0)])
    return _outward(np.where(defined, ends, np.nan), _LIBRARY_ERROR)


def atan2(y: Array, x: Array) -> Array:
    """Encloses the angle. It is NaN on a cell that touches the cut y = 0, x ≤ 0, where it jumps."""
    corners = np.atan2(y[:, None], x).reshape(4, -1)
    ends = np.array([corners.min(axis=0), corners.max(axis=0)])
    clear = (x[0] > 0) | (y[0] > 0) | (y[1] < 0)
    return _outward(np.where(clear, ends, np.nan), _LIBRARY_ERROR)


def exp(a: Array) -> Array:
    ends = _outward(np.exp(a) + _UNDERFLOW, _LIBRARY_ERROR)
    return np.where(a <= 0, np.minimum(ends, 1.0), np.maximum(ends, 1.0))


def _outward(a: Array, error: float = _EPS) -> Array:
    """Widen by a relative error. A zero stays exact, and no end changes its sign."""
    a = np.minimum(np.maximum(a, _FLOOR), _CEILING)
    magnitude = np.abs(a)
    return a + _OUTWARD * np.maximum(magnitude * error, np.minimum(magnitude, 1e10 * _UNDERFLOW))


def _reaches(a: Array, phase: float, period: float) -> Array:
    """Whether each cell may hold phase + k · period for some whole k."""
    turns = (a - phase) / period
    turns += _OUTWARD * (np.abs(turns) + 1) * _LIBRARY_ERROR
    return np.ceil(turns[0]) <= np.floor(turns[1])


def _wave(function: Callable, peak: float) -> Callable[[Array], Array]:
    def enclose(a: Array) -> Array:
        values = function(a)
        ends = _outward(union(values, values[::-1]), _LIBRARY_ERROR)
        turning = np.array([_reaches(a, peak + math.pi, math.tau), _reaches(a, peak, math.tau)])
        return _within_one(np.where(turning, _OUTWARD, ends))

    return enclose


def _within_one(a: Array) -> Array:
    return np.minimum(np.maximum(a, -1.0), 1.0)


def _rising(kind: type) -> Callable[[Array], Array]:
    return lambda a: _outward(UFUNCS[kind](a), _LIBRARY_ERROR)


FUNCTIONS: dict[type, Callable[[Array], Array]] = {
    **{kind: _rising(kind) for kind in (sympy.asin, sympy.atan, sympy.sinh)},
    sympy.sin: _wave(np.sin, math.pi / 2),
    sympy.cos: _wave(np.cos, 0.0),
    sympy.tan: lambda a: np.where(_reaches(a, math.pi / 2, math.pi), np.nan, _rising(sympy.tan)(a)),
    sympy.acos: lambda a: _rising(sympy.acos)(a[::-1]),
    sympy.cosh: lambda a: np.maximum(_rising(sympy.cosh)(absolute(a)), 1.0),
    sympy.tanh: lambda a: _within_one(_rising(sympy.tanh)(a)),
    sympy.log: lambda a: np.where(a[0] > 0, _rising(sympy.log)(a), np.nan),
    sympy.exp: exp,
    sympy.Abs: absolute,
    sympy.sign: np.sign,
    sympy.floor: np.floor,
}
