"""What may be assumed of f and r: "Bounds on f and r" in docs/reference/expressions.md.

The paper's uncertainty is f + (K − ω K_baseline) x. The bounds hold for all t ≥ 0 and every ω in
its range. Norms are ∞-norms, and a box is |x_i| ≤ box_i.
"""

import copy
import dataclasses
import functools
import sys
from collections.abc import Callable, Mapping
from typing import Self

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.result import Reason
from l1ctl.certify.uncertainty.declarations import (
    ROUNDING,
    TOLERANCE,
    Declarations,
    declared_bound,
    first_broken,
)
from l1ctl.certify.uncertainty.derived import DerivedBounds, Spans
from l1ctl.expr.nodes import symbols_of
from l1ctl.expr.symbols import parameter
from l1ctl.law.controller import Controller
from l1ctl.memo import memoized
from l1ctl.spec.model import Spec, Uncertainty
from l1ctl.spec.ranged import parameter_cases

_EPS = sys.float_info.epsilon
_OF_F = ("b_0", "d", "b")
UNBOUNDED_REFERENCE = (
    "no bound on the reference was found for t ≥ 0: it may grow without limit, or be singular; "
    "limit it with min or sat, or declare uncertainty.r_max"
)


class UncertaintyBounds:
    """What a certificate may assume: the user's declarations, and else bounds from the expressions.

    Once b_0, d or b is declared, the bounds cover every f with those three bounds. For an ODE,
    f is what matched.py takes it to be. Infinity means no bound.
    """

    def __init__(
        self, own: Declarations, spans: Spans, cases: list, m_r: int, K: Array, K_baseline: Array
    ) -> None:
        """`own` has the spec's f and r. Its declarations are also tested at each of the `cases`."""
        self._declarations, self._cases, self._stated = own, cases, own.stated
        stated, (self._m, self._n), self._scale = own.stated, K.shape, 1.0
        self.declared = _declared_keys(stated)
        self.is_class = stated.f is None or any(key in self.declared for key in _OF_F)
        self._f = None if stated.f is None else _derive(stated.f, self._n, spans)

        # The known term is affine in ω, so each convex measure of it is largest at an end.
        applied = np.multiply.outer(stated.omega_range, K_baseline)
        slack, known = 2 * _EPS * (np.abs(applied) + np.abs(K)), K - applied
        self._known = np.array([known - slack, known + slack])  # 2×2×m×n
        self.baseline_gain = np.abs(K_baseline)  # from |x| to the baseline's part of the input

        self._r = np.full(m_r, np.inf)
        if own.reference is not None:
            self._r = _derive(own.reference, 0, spans).magnitude(np.empty(0))
        self.r_max = self._r if stated.r_max is None else np.full(m_r, stated.r_max)
        self.r_max.flags.writeable = False
        self._b_0 = self._derived("b_0", 0.0) if stated.b_0 is None else stated.b_0
        self.unknown = self._why_unknown()

    @property
    def b_0(self) -> float:
        """A bound on ‖f(0, t)‖."""
        return float(self._scaled(self._b_0))

    def d(self, radius: float) -> float:
        """Bound ‖∂f/∂x‖, the largest row sum, for ‖x‖ ≤ radius."""
        if self.is_class:
            return float(self._rounded(np.array(self.d_f(radius) + self.d_feedback)))
        with np.errstate(over="ignore"):
            return float(self._rounded(self._slopes(np.full(self._n, radius)).sum(axis=-1).max()))

    def d_f(self, radius: float) -> float:
        """Return the part of d that is the user's f."""
        return float(self._scaled(self._class_d(radius)))

    @property
    def d_feedback(self) -> float:
        """The part of d that is (K − ω K_baseline) x, which no change to f removes."""
        return float(np.abs(self._known).sum(axis=-1).max())

    def b(self, radius: float) -> float:
        """Bound ‖∂f/∂t‖ for ‖x‖ ≤ radius."""
        return float(self.time_rate(np.full(self._n, radius)).max())

    def magnitude(self, box: Array) -> Array:
        """Bound each of the m |f_i| over the box."""
        box = np.asarray(box, dtype=float)
        gains = np.abs(self._known).max(axis=0)
        with np.errstate(all="ignore"):
            known = np.where(gains > 0, gains * box, 0.0).sum(axis=-1).max(axis=0)
            if self._f and not self.is_class:
                return self._rounded(self._scaled(self._f.magnitude(box)) + known)
            return self._rounded(self.class_magnitude(box) + known)

    def class_magnitude(self, box: Array) -> float:
        """Return b_0 + d ‖x‖, which bounds every f of a declared class without the known term."""
        radius = float(box.max())
        slope = self._class_d(radius)
        return float(self._scaled((slope * radius if slope and radius else 0.0) + self._b_0))

    def jacobian(self, box: Array) -> Array:
        """Bound each |∂f_i/∂x_j| over the box, m×n."""
        if self.is_class:
            slope = self._scaled(self._class_d(float(np.max(box))))
            return self._rounded(slope + np.abs(self._known).max(axis=(0, 1)))
        return self._rounded(self._slopes(box).max(axis=0))

    def change(self, box: Array) -> Callable[[Array], Array]:
        """Return the map from bounds on |Δx| within the box to bounds on |Δf|, of size m."""
        if not self.is_class:
            return functools.partial(product, self.jacobian(box))
        # d bounds the sum of a row of the Jacobian, and not only each entry.
        slope = self._scaled(self._class_d(float(np.max(box))))
        gains = np.column_stack([np.abs(self._known).max(axis=(0, 1)), np.full(self._m, slope)])
        return lambda dx: self._rounded(product(gains, np.append(dx, dx.max())))

    def time_rate(self, box: Array) -> Array:
        """Bound each of the m |∂f_i/∂t| over the box."""
        radius = float(np.max(box))
        if self._stated.b is not None:
            rate = declared_bound(self._stated.b, radius)
        elif self._f is None or self.is_class:
            rate = np.array(self._derived("b", radius))
        else:
            rate = self._f.time_rate(box)
        return np.full(self._m, self._scaled(rate))

    def scaled(self, factor: float) -> Self:
        """Return the bounds with the user's f, and nothing else, multiplied by `factor` ≥ 0."""
        other = copy.copy(self)
        other._scale = self._scale * factor
        return other

    @memoized
    def unproved(self, *radii: float) -> tuple[str, ...]:
        """Return the declared keys that the spec's f or r is not proved to meet at these radii."""

        def is_proved(key: str, radius: float) -> bool:
            stated = getattr(self._stated, key)
            limit = declared_bound(stated, radius) if key in ("d", "b") else stated
            return bool(self._derived(key, radius) <= limit * (1 + TOLERANCE) + ROUNDING)

        return tuple(key for key in self.declared if not all(is_proved(key, r) for r in radii))

    def violations(self, *radii: float) -> tuple[Reason, ...]:
        """Return the declarations that the spec's f or r breaks, at samples within the radii.

        The parameters take their own values, and then others from their ranges.
        """
        keys = self.unproved(*radii)

        def broken(parameters: Mapping[str, float]) -> tuple[Reason, ...]:
            declarations = dataclasses.replace(self._declarations, parameters=parameters)
            return declarations.broken_within(max(radii), keys)

        own = broken(self._declarations.parameters)
        return own or first_broken(broken, self._cases if keys else (), self._stated)

    def violations_along(self, t: Array, x: Array, r: Array) -> tuple[Reason, ...]:
        """Return the declarations that a run breaks: t of size N, x N×n, r N×m_r."""
        return self._declarations.broken_along(t, x, r, self.declared)

    def _derived(self, key: str, radius: float) -> float:
        """Return what the expressions give for a key that could be declared; d is for f alone."""
        if key == "r_max":
            return float(self._r.max())
        if self._f is None:
            return np.inf
        box = np.full(self._n, radius)
        if key == "d":
            return max(sum(row) for row in np.abs(self._f.jacobian(box)).max(axis=0).tolist())
        bounds = self._f.time_rate(box) if key == "b" else self._f.magnitude(np.zeros(self._n))
        return float(bounds.max())

    def _slopes(self, box: Array) -> Array:
        """Bound |∂f/∂x + K − ω K_baseline| at each end of ω's range, 2×m×n."""
        assert self._f is not None
        slopes = self._f.jacobian(box)
        with np.errstate(over="ignore"):
            # The known term's slack covers the rounding of this product, where the two cancel.
            slopes = self._scaled(slopes)
            return np.abs(slopes[:, None] + self._known).max(axis=0)

    def _class_d(self, radius: float) -> float:
        """Return d for the user's f alone."""
        if self._stated.d is not None:
            return float(declared_bound(self._stated.d, radius))
        return self._derived("d", radius)

    def _scaled(self, bound: Array | float) -> Array:
        """Return the bound times the scale, rounded away from zero. No bound stays no bound."""
        if self._scale == 1:
            return np.asarray(bound)
        with np.errstate(all="ignore"):
            scaled = np.where(np.isinf(bound), bound, self._scale * np.asarray(bound))
            return scaled * (1 + _EPS)

    def _rounded(self, bound: Array) -> Array:
        """Round up by more than a sum of n products can lose."""
        with np.errstate(over="ignore"):
            return bound * (1 + (self._n + 4) * _EPS)

    def _why_unknown(self) -> str | None:
        missing = [f"uncertainty.{key}" for key in _OF_F if key not in self.declared]
        if self._f is None and missing:
            return (
                "the plant is an ODE, so its mismatch with the design model has no derived "
                f"bounds; declare {', '.join(missing)}"
            )
        if self._f and self._f.fault and not {"d", "b"} <= set(self.declared):
            return f"uncertainty.f {self._f.fault}"
        # Every certificate covers the initial states, and some neighbourhood of the origin.
        radius = max(self._stated.rho_0, 1e-9)
        region = f"for ‖x‖ ≤ {radius:g} and t ≥ 0"
        checks = [("b_0", self.b_0, "f(0, t)", "for t ≥ 0")]
        checks += [("d", self.d(radius), "∂f/∂x", region), ("b", self.b(radius), "∂f/∂t", region)]
        for key, bound, what, where in checks:
            if key not in self.declared and not np.isfinite(bound):
                return (
                    f"no bound on {what} was found {where}: uncertainty.f may grow without limit "
                    "in t, or be singular or undefined there; "
                    f"change f, or declare uncertainty.{key}"
                )
        return None if np.isfinite(self.r_max).all() else UNBOUNDED_REFERENCE


def product(gains: Array, bounds: Array) -> Array:
    """Return gains @ bounds for entries in [0, ∞], where a zero on either side cuts the path."""
    linked = (gains != 0) & (bounds != 0)
    return np.multiply(gains, bounds, out=np.zeros(gains.shape), where=linked).sum(axis=1)


def uncertainty_bounds(spec: Spec, c: Controller) -> UncertaintyBounds:
    """Return the spec's bounds. Designs that agree in all that these depend on share them."""
    stated = spec.uncertainty
    spans = spans_in_use((*(stated.f or ()), *(spec.reference or ())), spec)
    # Only the test of a declaration reads a parameter's own value within its range.
    values = {name: spec.parameters[name] for name in spans if _declared_keys(stated)}
    cases = parameter_cases(spec) if _declared_keys(stated) else []
    own = Declarations(stated, spec.reference, values, c.K.shape[1])
    return _shared_bounds(own, spans, cases, spec.m_r, c.K, c.K_baseline)


_shared_bounds, _derived_bounds = memoized(UncertaintyBounds), memoized(DerivedBounds)


def _declared_keys(stated: Uncertainty) -> tuple[str, ...]:
    return tuple(key for key in (*_OF_F, "r_max") if getattr(stated, key) is not None)


def _derive(expressions: tuple, n: int, spans: Spans) -> DerivedBounds:
    used = frozenset().union(*map(symbols_of, expressions))
    return _derived_bounds(expressions, n, {k: spans[k] for k in spans if parameter(k) in used})


def spans_in_use(expressions: tuple, spec: Spec) -> dict[str, tuple[float, float]]:
    """Return the interval of each parameter in use: it holds its value and any range."""
    used, spans = frozenset().union(*map(symbols_of, expressions)), {}
    for name, value in spec.parameters.items():
        if parameter(name) in used:
            ends = (value, *spec.uncertainty.parameter_spans.get(name, ()))
            spans[name] = min(ends), max(ends)
    return spans
