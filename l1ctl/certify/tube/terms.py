"""All of the loop that is not linear, as terms v that enter a linear system.

A signal is a matrix with a column for each state and each term. A term reads only signals that are
made of the states and of earlier terms.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr.affine import Planes, hinge
from l1ctl.expr.nodes import is_zero, symbols_of
from l1ctl.expr.symbols import TIME

# The kinds of terms. What each adds to the tube is kept apart, as they spread in different ways.
ADAPTIVE, BOUNDED, PLANAR = range(3)
_ROUNDING = 1e-13


class Relation(NamedTuple):
    """|v − level − drift · (t − t_middle) − slopes · arguments| ≤ error, for each cell."""

    level: Array  # cells × planar terms
    drift: Array
    slopes: Array  # cells × planar terms × arguments
    error: Array  # cells × all terms; those that are not planar have only this


class Terms:
    """Built up term by term, and then asked for relations."""

    def __init__(self, states: int, most: int) -> None:
        self.n, self._units = states, np.eye(states + most)
        self.kinds: list[int] = []
        self.bounds: list[float] = []
        self.signals = self._units[:0]
        self.expressions: dict[int, sympy.Expr] = {}
        self._symbols: dict[sympy.Symbol, int] = {}
        self._limits: list[tuple[int, int, float, float]] = []
        self._products: list[tuple[int, float, list[int]]] = []

    @property
    def state(self) -> Array:
        return self._units[: self.n]

    def zeros(self, size: int) -> Array:
        return np.zeros((size, len(self._units)))

    def watch(self, signal: Array) -> list[int]:
        """The places of a signal's entries among those that each step bounds."""
        places = []
        for row in signal:
            same = np.flatnonzero((self.signals == row).all(axis=1))
            places.append(int(same[0]) if len(same) else len(self.signals))
            if not len(same):
                self.signals = np.vstack([self.signals, row])
        return places

    def bounded(self, bounds: Array) -> Array:
        """Anything within ±bounds."""
        rows = [self._new(BOUNDED, bound) if bound else self.zeros(1)[0] for bound in bounds]
        return np.array(rows)

    def varying(self, count: int) -> tuple[list[int], Array]:
        """Terms whose bounds come with each step: their numbers, and themselves."""
        numbers = list(range(len(self.kinds), len(self.kinds) + count))
        return numbers, np.vstack([self.zeros(0), *(self._new(BOUNDED) for _ in numbers)])

    def adaptive(self, *products: tuple[float, Sequence[Array]]) -> Array:
        """Entry j is anything within Σ factor · max |signals[j]|, over the `products`."""
        rows = self.zeros(len(products[0][1]))
        for j in range(len(rows)):
            parts = [(factor, signals[j]) for factor, signals in products if factor]
            if parts := [(factor, signal) for factor, signal in parts if signal.any()]:
                term = len(self.kinds)
                self._products += [(term, f, self.watch(np.atleast_2d(s))) for f, s in parts]
                rows[j] = self._new(ADAPTIVE)
        return rows

    def clipping(self, signal: Array, limits: Array) -> Array:
        """What clipping adds to the signal. `limits` has the lowest and highest of each entry."""
        rows = self.zeros(len(signal))
        for j in np.flatnonzero(np.isfinite(limits).any(axis=1) & signal.any(axis=1)):
            self._limits.append((len(self.kinds), *self.watch(signal[j : j + 1]), *limits[j]))
            rows[j] = self._new(PLANAR)
        return rows

    def values(
        self, expressions: Sequence[sympy.Expr], signals: Mapping[sympy.Symbol, Array]
    ) -> Array:
        """Expressions of t and of symbols that stand for rows of signals."""
        rows = self.zeros(len(expressions))
        for j, expression in enumerate(expressions):
            if not is_zero(expression):
                for symbol in sorted(symbols_of(expression) - {TIME}, key=str):
                    (self._symbols[symbol],) = self.watch(signals[symbol][None])
                self.expressions[len(self.kinds)] = expression
                rows[j] = self._new(PLANAR)
        return rows

    def _new(self, kind: int, bound: float = 0.0) -> Array:
        self.kinds.append(kind)
        self.bounds.append(bound)
        return self._units[self.n + len(self.kinds) - 1]

    @cached_property
    def of_kind(self) -> list[np.ndarray]:
        return [np.flatnonzero(np.equal(self.kinds, kind)) for kind in (ADAPTIVE, BOUNDED, PLANAR)]

    @property
    def planar(self) -> np.ndarray:
        return self.of_kind[PLANAR]

    @cached_property
    def arguments(self) -> np.ndarray:
        """The signals that the planar terms read."""
        return np.unique([*self._symbols.values(), *self._clipped[1]]).astype(int)

    @cached_property
    def read(self) -> np.ndarray:
        """Whether any term reads each signal."""
        return np.isin(np.arange(len(self.signals)), [*self.arguments, *self._factors[0].ravel()])

    @cached_property
    def _clipped(self) -> tuple[np.ndarray, np.ndarray, Array, Array]:
        terms, signals, low, high = np.reshape(self._limits, (-1, 4)).T
        return terms.astype(int), signals.astype(int), low, high

    @cached_property
    def _factors(self) -> tuple[np.ndarray, Array]:
        """The signals of each product, and the factor with which it enters each term."""
        width = max((len(places) for *_, places in self._products), default=1)
        signals = np.zeros((len(self._products), width), int)
        factors = np.zeros((len(signals), len(self.kinds)))
        for k, (term, factor, places) in enumerate(self._products):
            signals[k], factors[k, term] = np.resize(places, width), factor
        return signals, factors

    def sizes(self, box: Array) -> Array:
        """Bounds on the terms that are not planar, for signals within `box`."""
        signals, factors = self._factors
        return np.maximum(-box[0], box[1])[:, signals].max(axis=2) @ factors + self.bounds

    def relation(self, box: Array, times: tuple[float, float]) -> Relation:
        """What holds of the terms while the signals are within `box` (2 × cells × signals)."""
        cells, count = box.shape[1], len(self.planar)
        level, drift, error = np.zeros((cells, count)), np.zeros((cells, count)), self.sizes(box)
        slopes = np.zeros((cells, count, len(self.arguments)))
        terms, signals, low, high = self._clipped
        if len(terms):
            rows, ends = self.planar.searchsorted(terms), box[:, :, signals]
            low, high = np.maximum(low, ends[0] - 1), np.minimum(high, ends[1] + 1)
            (over, gap), (under, dip) = hinge(*(ends - high)), hinge(*(low - ends[::-1]))
            slopes[:, rows, self.arguments.searchsorted(signals)] = -over - under
            level[:, rows] = over * high + under * low + (dip - gap) / 2
            error[:, terms] = (dip + gap) / 2
        if self.expressions:
            places = list(self._symbols.values())
            boxes = np.empty((2, len(places) + 1, cells))
            boxes[:, :-1], boxes[:, -1] = box[:, :, places].swapaxes(1, 2), np.array(times)[:, None]
            planes = Planes([*self._symbols, TIME], boxes)
            forms = np.array([planes(expression) for expression in self.expressions.values()])
            rows, parts = self._rows, forms[:, 1:-2] * planes.centres[:-1]
            level[:, rows], drift[:, rows] = (forms[:, 0] - parts.sum(axis=1)).T, forms[:, -2].T
            slopes[:, rows] = forms[:, 1:-2].transpose(2, 0, 1) @ self._columns
            rounding = _ROUNDING * (np.abs(forms[:, 0]) + np.abs(parts).sum(axis=1))
            error[:, self.planar[rows]] = (forms[:, -1] + rounding).T
        return Relation(level, drift, slopes, error)

    @cached_property
    def _rows(self) -> np.ndarray:
        return self.planar.searchsorted(list(self.expressions))

    @cached_property
    def _columns(self) -> Array:
        """Which argument each symbol stands for."""
        return np.equal.outer(list(self._symbols.values()), self.arguments).astype(float)
