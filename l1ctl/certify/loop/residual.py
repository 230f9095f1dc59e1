"""A nonlinear term as a plane and a bounded rest: section 2 of docs/theory/loop-certificate.md.

Whatever depends on t and the parameters alone stands for any signal within its range. So the bound
needs no limit on rates, and it holds across jumps.
"""

import copy
import functools
from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.certify.loop.signals import CALM, Scale, SignalRanges, with_scaled_signals, with_signals
from l1ctl.expr import nodes
from l1ctl.expr.derivative import derivative
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.ranges.bounds import Ranges
from l1ctl.expr.ranges.departure import departure
from l1ctl.expr.symbols import TIME

_SAMPLES, _REWEIGHTINGS = 64, 12
_FAR = 1e100
_STEPS_AN_OCTAVE = 48  # a box is rounded up to such a grid, so that nearby ones share their work


class Residual:
    """g(z, t) − offset − slope · (z − origin), for z within a box around the origin.

    The slope is that of the plane nearest to g on the box `fit`. It is g's tangent where `fit` is
    None, and zero where `fit` is infinite. `is_load` marks an entry of f or of the unmatched terms.
    """

    def __init__(
        self,
        g: sympy.Expr,
        z: Sequence[sympy.Symbol],
        origin: Array,
        parameters: Ranges,
        fit: Array | None,
        is_load: bool,
    ) -> None:
        self.g, self.z, self._origin = g, z, origin
        self._parameters, self._is_load = parameters, is_load
        self._split(*with_signals(g, frozenset(z), parameters), fit, None)

    def scaled(self, scale: Scale) -> "Residual":
        """Return the residual from the same slope, with the disturbances scaled."""
        if TIME not in nodes.symbols_of(self.g):
            return self
        if scale not in self._scaled:
            self._scaled[scale] = self._copy(self._signals_at(scale), self.slope)
        return self._scaled[scale]

    def with_slope_of_start(self) -> "Residual":
        """Return the residual from g's tangent at t = 0."""
        slope = self._copy(self._signals_at(CALM), None).slope
        return self._copy(with_signals(self.g, frozenset(self.z), self._parameters), slope)

    def _signals_at(self, scale: Scale) -> tuple[sympy.Expr, SignalRanges]:
        return with_scaled_signals(
            self.g, frozenset(self.z), self._parameters, scale, self._is_load
        )

    def _copy(self, term: tuple[sympy.Expr, SignalRanges], slope: Array | None) -> "Residual":
        other = copy.copy(self)
        other._split(*term, None, slope)
        return other

    def _split(
        self, g: sympy.Expr, signals: SignalRanges, fit: Array | None, given: Array | None
    ) -> None:
        """Take the slope that is `given`, or else the one that suits `fit`."""
        groups, self.slope = _unrelated(g), np.zeros(len(self.z))
        self._parts = [_TermGroup(one, self.z, self._origin, signals, fit, given) for one in groups]
        for part in self._parts:
            self.slope[part.places] = part.slopes[: len(part.places)]
        ends = self._ends(np.zeros(len(self.z)), proved=True)
        self.offset = float(ends.mean()) if np.isfinite(ends).all() else 0.0
        self._scaled: dict[Scale, Residual] = {}

    @property
    def is_of_state(self) -> bool:
        return any(part.places for part in self._parts)

    @property
    def is_affine(self) -> bool:
        return all(part.is_affine for part in self._parts)

    def size(self, box: Array, proved: bool, offset: float | None = None) -> float:
        """Bound the magnitude on the box or, unless `proved`, quickly estimate it by samples."""
        low, high = self._ends(box, proved) - (self.offset if offset is None else offset)
        return float(np.maximum(-low, high))

    def _ends(self, box: Array, proved: bool) -> Array:
        return sum((part.ends(box[part.places], proved) for part in self._parts), np.zeros(2))


class _TermGroup:
    """Terms that share variables with each other, and with no other part.

    They take the slopes that are `given` for z, or else those that suit `fit`.
    """

    def __init__(
        self,
        g: sympy.Expr,
        z: Sequence[sympy.Symbol],
        origin: Array,
        signals: Mapping[sympy.Symbol, Array],
        fit: Array | None,
        given: Array | None,
    ) -> None:
        used = nodes.symbols_of(g)
        self.g, self.places = g, [k for k, symbol in enumerate(z) if symbol in used]
        own = [symbol for symbol in signals if symbol in used]
        self.symbols, self.origin = [*(z[k] for k in self.places), *own], origin[self.places]
        self.signals = np.reshape([signals[symbol] for symbol in own], (-1, 2)).T
        self.slopes = np.zeros(len(self.symbols))
        self._spreads = None
        if (ends := self._coefficients()) is not None:
            slopes = ends.mean(axis=0) if given is None else given[self.places]
            self.slopes[: len(slopes)], self._spreads = slopes, np.abs(ends - slopes).max(axis=0)
        elif given is not None:
            self.slopes[: len(self.places)] = given[self.places]
        elif self.places and (fit is None or np.isfinite(fit).all()):
            slopes = self._tangent() if fit is None else self._nearest(fit[self.places])
            self.slopes[: len(slopes)] = np.where(np.isfinite(slopes), slopes, 0.0)
        self.is_affine = self._spreads is not None or not self.places
        self._known: dict[bytes, Array] = {}

    @np.errstate(all="ignore")
    def ends(self, radii: Array, proved: bool) -> Array:
        """Return the range of g − slopes · (z − origin)."""
        if self._spreads is not None:
            return self._proved(0 * radii) + np.array([-1, 1]) * (self._spreads @ radii)
        if proved or not self.places:
            return self._proved(radii)
        shares = _samples(len(radii), len(self.symbols))
        plane = shares[:, : len(radii)] @ (self.slopes[: len(radii)] * radii)
        values = evaluate(self.g, self._points(radii, shares)) - plane
        return np.array([values.min(), values.max()])

    def _proved(self, radii: Array) -> Array:
        steps = np.ceil(np.log2(radii * (1 + 1e-12)) * _STEPS_AN_OCTAVE)
        if (key := steps.tobytes()) not in self._known:
            cell = self._cell(2 ** (steps / _STEPS_AN_OCTAVE))
            at_origin = self.slopes[: len(self.origin)] @ self.origin
            self._known[key] = departure(self.g, self.symbols, cell, self.slopes) + at_origin
        return self._known[key]

    def _coefficients(self) -> Array | None:
        """Return each slope's range, 2×k, where g is affine in z as a(t) x is; or else None."""
        z, cell = self.symbols[: len(self.places)], self._cell(0 * self.origin)
        if _degree(self.g, frozenset(z)) != 1:
            return None
        slopes = [derivative(self.g, variable) for variable in z]
        ends = np.array([departure(slope, self.symbols, cell, 0 * self.slopes) for slope in slopes])
        return ends.T if np.isfinite(ends).all() else None

    def _cell(self, radii: Array) -> Array:
        return np.hstack([[self.origin - radii, self.origin + radii], self.signals])

    def _points(self, radii: Array, shares: Array) -> dict[sympy.Symbol, Array]:
        """Return points of the cell, from shares between −1 and 1 of its half-widths."""
        low, high = self._cell(radii).clip(-_FAR, _FAR)
        return dict(zip(self.symbols, ((low + high + shares * (high - low)) / 2).T, strict=True))

    def _tangent(self) -> Array:
        middle = self._points(0 * self.origin, np.zeros(len(self.symbols)))
        variables = self.symbols[: len(self.places)]
        return np.array([evaluate(derivative(self.g, v), middle) for v in variables])

    def _nearest(self, radii: Array) -> Array:
        """Fit the slopes with the least largest error at samples, by Lawson's reweighting."""
        count, radii = len(radii), np.maximum(radii, 1e-6 * np.abs(self.origin) + 1e-12)
        shares = _samples(count, len(self.symbols))
        values = evaluate(self.g, self._points(radii, shares))
        if not np.isfinite(values).all():
            return self._tangent()
        basis = np.column_stack([shares[:, :count], np.ones(len(shares))])
        weights, values = np.ones(len(shares)), values - values.mean()
        for _ in range(_REWEIGHTINGS):
            plane = np.linalg.lstsq((basis.T * weights) @ basis, (basis.T * weights) @ values)[0]
            misses = np.abs(values - basis @ plane)
            if not misses.any():
                break
            weights *= 1e-3 + misses / misses.max()
        return plane[:count] / radii


@functools.lru_cache(maxsize=1 << 12)
def _degree(node: sympy.Basic, z: frozenset[sympy.Symbol]) -> int:
    """Return 0 where the node is free of z, 1 where its form is affine in z, and else more."""
    if node in z or not nodes.symbols_of(node) & z:
        return int(node in z)
    if node.func is sympy.Piecewise:
        return max(_degree(value, z) + _degree(condition, z) for value, condition in node.args)
    degrees = [_degree(part, z) for part in node.args]
    return max(degrees) if node.is_Add else sum(degrees) if node.is_Mul else 2


@functools.cache
def _samples(variables: int, symbols: int) -> Array:
    """Return points of the cube, many of them on its faces, with the first `variables` for z."""
    shares = np.random.default_rng(0).uniform(-1.6, 1.6, (_SAMPLES, symbols)).clip(-1, 1)
    # Mirror images keep an even term, or one that is odd in a signal, from showing a slope.
    mirror = np.where(np.arange(symbols) < variables, -1, 1)
    return np.vstack([shares, -shares, mirror * shares, -mirror * shares])


def _unrelated(g: sympy.Expr) -> list[sympy.Expr]:
    """Split g into sums that share no symbol, so that their ranges add with no loss."""
    groups: list[tuple[frozenset[sympy.Symbol], list[tuple[float, sympy.Expr]]]] = []
    for term in nodes.linear_terms(g):
        used, terms = nodes.symbols_of(term[1]), [term]
        for other in [group for group in groups if group[0] & used]:
            groups.remove(other)
            used, terms = used | other[0], other[1] + terms
        groups.append((used, terms))
    return [nodes.combine(terms) for _, terms in groups]
