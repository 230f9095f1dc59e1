"""Everything in the loop that is not linear, as terms v that enter a linear system.

A signal is a matrix with a column for each state and each term. A term reads only signals made of
states and earlier terms. See "The loop as a linear system" and "Planes" in docs/theory/tube.md.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.certify.tube.travel import Travel
from l1ctl.expr.nodes import is_zero, symbols_of
from l1ctl.expr.ranges.affine import Planes
from l1ctl.expr.symbols import TIME

# A term is bounded by signals (ADAPTIVE) or by a number (BOUNDED), or lies near a plane (PLANAR).
ADAPTIVE, BOUNDED, PLANAR = range(3)
_ROUNDING = 1e-13


class Linearization(NamedTuple):
    """|v − level − drift · (t − t_middle) − slopes · arguments| ≤ error, for each cell."""

    level: Array  # cells × planar terms
    drift: Array
    slopes: Array  # cells × planar terms × arguments
    error: Array  # cells × all terms; those that are not planar have only this
    # cells × travels. Where it is not zero, that term's error is also within this many times its
    # argument's distance from the middle of the box.
    sectors: Array


class Terms:
    """The terms of one kind of step. Add them all first, and only then call `linearize`."""

    def __init__(self, states: int, most: int) -> None:
        self.n, self._units = states, np.eye(states + most)
        self.kinds: list[int] = []
        self.bounds: list[float] = []
        self._places: dict[bytes, int] = {}
        # Expressions that are used together, with the terms and the signals of each use.
        self.uses: dict[tuple[sympy.Expr, ...], list[tuple[list[int], list[int]]]] = {}
        self._limits: dict[tuple[int, float, float], int] = {}
        self.travels: list[tuple[int, int, Travel]] = []  # each with its term and its signal
        self._products: list[tuple[int, float, list[int]]] = []

    @property
    def state(self) -> Array:
        return self._units[: self.n]

    def zeros(self, size: int) -> Array:
        return np.zeros((size, len(self._units)))

    def watch(self, signal: Array) -> list[int]:
        """Have each step bound a signal's entries, and return their indices in the step's box."""
        return [self._places.setdefault(row.tobytes(), len(self._places)) for row in signal + 0.0]

    @property
    def signals(self) -> Array:
        return np.frombuffer(b"".join(self._places)).reshape(-1, len(self._units))

    def bounded(self, bounds: Array) -> Array:
        """Add and return terms that may be anything within ±bounds."""
        rows = [self._new(BOUNDED, bound) if bound else self.zeros(1)[0] for bound in bounds]
        return np.array(rows)

    def varying(self, count: int) -> tuple[list[int], Array]:
        """Add terms whose bounds are given at each step. Return their indices and their rows."""
        numbers = list(range(len(self.kinds), len(self.kinds) + count))
        return numbers, np.vstack([self.zeros(0), *(self._new(BOUNDED) for _ in numbers)])

    def adaptive(self, *products: tuple[float, Sequence[Array]]) -> Array:
        """Add and return terms, the j-th within ±Σ factor · max |signals[j]| over `products`."""
        rows = self.zeros(len(products[0][1]))
        for j in range(len(rows)):
            parts = [(factor, signals[j]) for factor, signals in products if factor]
            if parts := [(factor, signal) for factor, signal in parts if signal.any()]:
                term = len(self.kinds)
                self._products += [(term, f, self.watch(np.atleast_2d(s))) for f, s in parts]
                rows[j] = self._new(ADAPTIVE)
        return rows

    def clipping(self, signal: Array, limits: Array) -> Array:
        """Add and return the terms clip(signal) − signal. `limits` is entries × (low, high)."""
        rows = self.zeros(len(signal))
        # Even a signal that is always zero is clipped by limits that lie to one side of it.
        may_pass = signal.any(axis=1) | (limits[:, 0] > 0) | (limits[:, 1] < 0)
        for j in np.flatnonzero(np.isfinite(limits).any(axis=1) & may_pass):
            # The same limit on the same signal is one term, so that its errors can cancel.
            key = self.watch(signal[j : j + 1])[0], *limits[j]
            if self._limits.setdefault(key, len(self.kinds)) == len(self.kinds):
                self._new(PLANAR)
            rows[j] = self._units[self.n + self._limits[key]]
        return rows

    def shortfall(self, way: Array, travel: Travel) -> Array:
        """Add and return the term `travel.shortfall(way)`, for one row `way`."""
        self.travels.append((len(self.kinds), self.watch(way[None])[0], travel))
        return self._new(PLANAR)

    def values(
        self, expressions: Sequence[sympy.Expr], signals: Mapping[sympy.Symbol, Array]
    ) -> Array:
        """Add and return a term for each expression, whose symbols are t and those of `signals`."""
        rows = self.zeros(len(expressions))
        if kept := {j: e for j, e in enumerate(expressions) if not is_zero(e)}:
            group, first = tuple(kept.values()), len(self.kinds)
            places = self.watch(np.array([signals[symbol] for symbol in _symbols(group)]))
            rows[list(kept)] = [self._new(PLANAR) for _ in group]
            self.uses.setdefault(group, []).append(([*range(first, len(self.kinds))], places))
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
    def limits(self) -> list[int]:
        """The indices of the terms that limits add."""
        return [*self._limits.values(), *(term for term, _, _ in self.travels)]

    @cached_property
    def arguments(self) -> np.ndarray:
        """The indices of the signals that the planar terms read."""
        read = [k for uses in self.uses.values() for _, places in uses for k in places]
        read += [signal for _, signal, _ in self.travels]
        return np.unique([*read, *self._clipped[1]]).astype(int)

    @cached_property
    def read(self) -> np.ndarray:
        """Whether any term reads each signal."""
        return np.isin(np.arange(len(self._places)), [*self.arguments, *self._factors[0].ravel()])

    @cached_property
    def _clipped(self) -> tuple[np.ndarray, np.ndarray, Array, Array]:
        signals, low, high = np.reshape(list(self._limits), (-1, 3)).T
        return np.array(list(self._limits.values()), int), signals.astype(int), low, high

    @cached_property
    def _factors(self) -> tuple[np.ndarray, Array]:
        """The signals of each product, and the factor with which it enters each term."""
        width = max((len(places) for *_, places in self._products), default=1)
        signals = np.zeros((len(self._products), width), int)
        factors = np.zeros((len(signals), len(self.kinds)))
        for k, (term, factor, places) in enumerate(self._products):
            signals[k], factors[k, term] = np.resize(places, width), factor
        return signals, factors

    def magnitudes(self, box: Array) -> Array:
        """Return bounds on the terms that are not planar, for signals within `box`."""
        signals, factors = self._factors
        return np.maximum(-box[0], box[1])[:, signals].max(axis=2) @ factors + self.bounds

    def linearize(self, box: Array, times: tuple[float, float]) -> Linearization:
        """Return planes that hold while the signals are within `box` (2 × cells × signals)."""
        shape = box.shape[1], len(self.planar)
        slopes = np.zeros((*shape, len(self.arguments)))
        errors, sectors = self.magnitudes(box), np.zeros((box.shape[1], len(self.travels)))
        result = Linearization(np.zeros(shape), np.zeros(shape), slopes, errors, sectors)
        if self._limits:
            terms, signals, low, high = self._clipped
            limits = np.array([low, high])[:, None]
            self._chords(
                box, terms, signals, lambda q: q.clip(low, high) - q, lambda _: limits, result
            )
        for k, (term, signal, travel) in enumerate(self.travels):
            self._chords(box, [term], [signal], travel.shortfall, travel.turning_points, result)
            self._sector(box, k, result)
        self._linearize_expressions(box, times, result)
        return result

    def _chords(
        self,
        box: Array,
        terms: Sequence[int] | np.ndarray,
        signals: Sequence[int] | np.ndarray,
        function: Callable[[Array], Array],
        turning_points: Callable[[Array], Array],
        result: Linearization,
    ) -> None:
        """Fill in the chords of a limit's terms. Each errs most at an end or at a turning point."""
        rows, ends = self.planar.searchsorted(terms), box[:, :, signals]
        values = function(ends)
        slope = (values[1] - values[0]) / np.maximum(ends[1] - ends[0], 1e-300)
        points = np.vstack([ends, turning_points(slope).clip(*ends)])
        rest = function(points) - slope * points
        least, most = rest.min(axis=0), rest.max(axis=0)
        result.slopes[:, rows, self.arguments.searchsorted(signals)] = slope
        result.level[:, rows], result.error[:, terms] = (least + most) / 2, (most - least) / 2

    def _sector(self, box: Array, k: int, result: Linearization) -> None:
        """Where a travel has no shortfall at the middle of its box, put a sector for its chord."""
        term, signal, travel = self.travels[k]
        ends = box[:, :, signal]
        middle, radius = ends.mean(axis=0), (ends[1] - ends[0]) / 2
        error = np.abs(travel.shortfall(ends)).max(axis=0) / 2
        cells = np.flatnonzero((np.abs(middle) <= travel.reach) & (error > 0))
        half, row = error[cells] / radius[cells], self.planar.searchsorted(term)
        result.slopes[cells, row, self.arguments.searchsorted(signal)] = -half
        result.level[cells, row], result.error[cells, term] = half * middle[cells], error[cells]
        result.sectors[cells, k] = half

    def _linearize_expressions(self, box: Array, times: tuple, result: Linearization) -> None:
        """Fill in the planes of the expressions, by affine arithmetic."""
        cells, (level, drift, slopes, error, _) = box.shape[1], result
        for group, symbols, terms, places in self._groups:
            boxes = np.empty((2, len(symbols), len(places), cells))
            boxes[:, :-1] = box[:, :, places].transpose(0, 3, 2, 1)
            boxes[:, -1] = np.array(times)[:, None, None]
            planes = Planes(symbols, boxes.reshape(2, len(symbols), -1))
            # A form holds the value at the centre, the slopes in the signals and t, and the error.
            forms = np.array([planes(expression) for expression in group])
            parts = forms[:, 1:-2] * planes.centres[:-1]
            forms[:, -1] += _ROUNDING * (np.abs(forms[:, 0]) + np.abs(parts).sum(axis=1))
            forms[:, 0] -= parts.sum(axis=1)
            # Reorder as cells × uses × expressions × the entries of a form.
            forms = forms.reshape(*forms.shape[:2], len(places), cells).transpose(3, 2, 0, 1)
            rows, columns = self.planar.searchsorted(terms), self.arguments.searchsorted(places)
            level[:, rows], drift[:, rows] = forms[..., 0], forms[..., -2]
            error[:, terms] = forms[..., -1]
            for k, column in enumerate(columns.T):  # two symbols may stand for one signal
                slopes[:, rows, column[:, None]] += forms[..., 1 + k]

    @cached_property
    def _groups(self) -> list[tuple[Any, ...]]:
        return [
            (group, [*_symbols(group), TIME], *(np.array(k, int) for k in zip(*uses, strict=True)))
            for group, uses in self.uses.items()
        ]


def _symbols(expressions: Sequence[sympy.Expr]) -> list[sympy.Symbol]:
    return sorted(frozenset().union(*map(symbols_of, expressions)) - {TIME}, key=str)
