"""Tests of the declared b_0, d, b and r_max: "Declared bounds" in docs/reference/expressions.md.

They take the spec's own f and r at sample points, which can refute a declaration but not prove it.
"""

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.certify.result import Reason
from l1ctl.certify.uncertainty.samples import FURTHEST, Sampled, place, radii, sample_points
from l1ctl.expr.derivative import derivative
from l1ctl.expr.errors import ExpressionError
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.symbols import RADIUS, TIME, state
from l1ctl.memo import memoized
from l1ctl.spec.model import Uncertainty

TOLERANCE = 1e-9
ROUNDING = TOLERANCE**1.5
_MOST_SAMPLES = 100_000  # f is tested at about this many of a run's samples, at most
# Later on, a NaN may be no more than an overflow, as in e^t/(1 + e^t).
_LAST_TIME_FOR_NAN = 20.0
_RATES = {"d": ("‖∂f/∂x‖", slice(1, None)), "b": ("‖∂f/∂t‖", slice(1))}


def declared_bound(declaration: sympy.Expr, radius: Array | float) -> Array:
    """Return a declared d or b at `radius`: inf where it is negative or not finite."""
    value = evaluate(declaration, {RADIUS: radius})
    return np.where(value >= 0, value, np.inf)


@dataclass(frozen=True)
class Declarations:
    stated: Uncertainty
    reference: tuple[sympy.Expr, ...] | None
    parameters: Mapping[str, float]
    n: int
    rounding: float = ROUNDING  # what f and its slopes may be off by

    @memoized
    @np.errstate(all="ignore")
    def broken_within(self, radius: float, keys: Collection[str]) -> tuple[Reason, ...]:
        """Give a reason for each of the declared `keys` that a sample of ‖x‖ ≤ radius refutes."""
        points = sample_points(self.n, radius)
        reasons = [*self._of_f(points, min(radius, FURTHEST), keys)]
        if "r_max" in keys and self.reference is not None:
            r, t = Sampled(self.reference, self.parameters), points[:, :1]
            # A short pulse can fall between two samples, but its switches cannot.
            t = np.vstack([t, *itertools.chain(*r.across_switches(t[:-1], t[1:]))])
            reasons += self._of_reference(t, r(t))
        return tuple(reasons)

    @np.errstate(all="ignore")
    def broken_along(
        self, t: Array, x: Array, r: Array, keys: Collection[str]
    ) -> tuple[Reason, ...]:
        if not len(t):
            return ()
        stride = 1 + len(t) // _MOST_SAMPLES
        points = np.column_stack([t[::stride], x[::stride, : self.n]])
        reasons = [*self._of_f(points[np.isfinite(points).all(axis=1)], None, keys)]
        if "r_max" in keys:
            reasons += self._of_reference(t[:, None], np.reshape(r, (len(t), -1)))
        return tuple(reasons)

    def _of_reference(self, t: Array, r: Array) -> Iterator[Reason]:
        assert self.stated.r_max is not None
        yield from self._excess("r_max", self.stated.r_max, "‖r‖", np.abs(r).max(axis=1), t)

    def _of_f(self, points: Array, radius: float | None, keys: Collection[str]) -> Iterator[Reason]:
        if self.stated.f is None or not len(points) or not set(keys) - {"r_max"}:
            return
        f = Sampled(self.stated.f, self.parameters)
        origins = points * np.eye(1, 1 + self.n)
        early = np.vstack([origins, points])[np.tile(points[:, 0] <= _LAST_TIME_FOR_NAN, 2)]
        if (undefined := np.isnan(f(early)).any(axis=1)).any():
            where = place(early[undefined.argmax()])
            text = f"f has no value at {where}, so it cannot meet its declared bounds"
            yield Reason("uncertainty.f", text)
            return
        if "b_0" in keys and self.stated.b_0 is not None:
            sizes = np.abs(f(origins)).max(axis=1)
            yield from self._excess("b_0", self.stated.b_0, "‖f(0, t)‖", sizes, points[:, :1])
        for key in (key for key in _RATES if key in keys):
            tests = (self._by_slopes(key, f, points, radius), self._by_secants(key, f, points))
            yield from itertools.islice(itertools.chain(*tests), 1)

    def _by_slopes(
        self, key: str, f: Sampled, points: Array, radius: float | None
    ) -> Iterator[Reason]:
        what, columns = _RATES[key]
        # Exactly on two kinks at once, the slopes that are picked need not belong together.
        nudge = np.random.default_rng(0).uniform(1e-12, 2e-12, 1 + self.n)
        nudged = points * (1 - nudge) + 1e-3 * nudge
        limits = declared_bound(getattr(self.stated, key), radii(nudged))
        if radius is not None:
            limits = np.minimum(limits, declared_bound(getattr(self.stated, key), radius))
        variables = [TIME, *map(state, range(self.n))][columns]
        try:
            rows = [[derivative(entry, v) for v in variables] for entry in f.expressions]
        except ExpressionError:  # too intricate to differentiate, which leaves the secants
            return
        sums = [np.abs(Sampled(row, self.parameters)(nudged)).sum(axis=1) for row in rows]
        yield from self._excess(key, limits, what, np.max(sums, axis=0), points)

    def _by_secants(self, key: str, f: Sampled, points: Array) -> Iterator[Reason]:
        """Move the states, or t, from each point to the next, and close in on what is too fast."""
        what, columns = _RATES[key]
        moved, worst = points.copy(), None
        moved[:-1, columns] = points[1:, columns]
        for a, b in itertools.chain(
            f.where_steepest(points, moved), f.across_switches(points, moved)
        ):
            limits = declared_bound(getattr(self.stated, key), np.maximum(radii(a), radii(b)))
            gaps, lengths = f.change(a, b), np.abs(b - a).max(axis=1)
            noise = TOLERANCE * (1 + np.abs(f(a)).max(axis=1)) + self.rounding * (1 + radii(a))
            slopes = np.where(gaps > limits * lengths + noise, gaps / lengths, 0.0)
            if slopes[k := slopes.argmax()] > (worst[0] if worst else 0):
                worst = slopes[k], gaps[k], limits[k], b[k]
        if worst:
            slope, gap, limit, point = worst
            finding = f"f jumps by {gap:.6g}" if slope > 1e9 else f"{what} reaches {slope:.6g}"
            yield _refuted(key, limit, finding, point)

    def _excess(
        self, key: str, limits: Array | float, what: str, values: Array, points: Array
    ) -> Iterator[Reason]:
        """Yield a reason for the point where `values` is furthest above its limit, if any is."""
        limits = np.broadcast_to(limits, values.shape)
        excess = values - limits * (1 + TOLERANCE) - self.rounding
        if (excess > 0).any():
            k = np.nanargmax(excess)
            yield _refuted(key, limits[k], f"{what} reaches {values[k]:.6g}", points[k])


def first_broken(
    check: Callable[[dict[str, float]], Iterable[Reason]],
    cases: Iterable[dict[str, float]],
    stated: Uncertainty,
) -> tuple[Reason, ...]:
    """Return the reasons that `check` gives for the first case of the parameters that has any."""
    for case in cases:
        if reasons := tuple(check(case)):
            where = ", ".join(f"{name} = {case[name]:g}" for name in stated.parameter_ranges)
            return tuple(Reason(r.key, f"with {where}, {r.text}") for r in reasons)
    return ()


def _refuted(key: str, limit: float, finding: str, point: Array) -> Reason:
    key = f"uncertainty.{key}"
    return Reason(key, f"{key} is declared as {limit:.6g}, but {finding} at {place(point)}")
