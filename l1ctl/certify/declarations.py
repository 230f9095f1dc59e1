"""Test the declared b_0, d, b and r_max against the spec's own f and r, at sample points.

A sample can refute a declaration, but never prove it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.expr.derivative import derivative
from l1ctl.expr.evaluate import evaluate
from l1ctl.expr.jumps import MAX_SWITCHES, switches
from l1ctl.expr.symbols import RADIUS, TIME, parameter, state
from l1ctl.expr.tokens import ExpressionError
from l1ctl.spec.model import Uncertainty

_TIMES = np.concatenate([np.linspace(0, 20, 2001), np.geomspace(1e-6, 1e6, 2095)])
_MOST_SAMPLES = 100_000  # of a run, for f
_TOLERANCE = 1e-9
_BISECTIONS, _CROSSINGS = 60, 64


def declared_bound(declaration: sympy.Expr, radius: Array | float) -> Array:
    """A declared d or b at `radius`: inf where it is negative or not finite."""
    value = evaluate(declaration, {RADIUS: radius})
    return np.where(value >= 0, value, np.inf)


@dataclass(frozen=True)
class Declarations:
    """Points are N×(1 + n) arrays: t, then the states."""

    stated: Uncertainty
    reference: tuple[sympy.Expr, ...] | None
    parameters: Mapping[str, float]
    n: int

    def broken_within(self, radius: float) -> tuple[str, ...]:
        radius = min(radius, 1e100)
        random = np.random.default_rng(0)
        x = random.uniform(-1, 1, (len(_TIMES), self.n))
        x[::2] = np.sign(x[::2])  # corners, of the whole box and of smaller ones
        x[::3] *= 10 ** random.uniform(-6, 0, (len(x[::3]), 1))
        points = np.column_stack([_TIMES, radius * x])
        r = np.zeros(len(_TIMES))
        if self.reference is not None and self.stated.r_max is not None:
            r = np.abs(self._at(self.reference, points)).max(axis=1)
        return (*self._of_f(points, radius), *self._of_reference(_TIMES, r))

    def broken_along(self, t: Array, x: Array, r: Array) -> tuple[str, ...]:
        if not len(t):
            return ()
        stride = 1 + len(t) // _MOST_SAMPLES
        points = np.column_stack([t[::stride], x[::stride, : self.n]])
        points = points[np.isfinite(points).all(axis=1)]
        sizes = np.abs(np.reshape(r, (len(t), -1))).max(axis=1)
        return (*self._of_f(points, None), *self._of_reference(t, sizes))

    def _of_reference(self, t: Array, sizes: Array) -> Iterator[str]:
        if self.stated.r_max is not None:
            yield from _excess("r_max", self.stated.r_max, "‖r‖", sizes, t[:, None])

    def _of_f(self, points: Array, radius: float | None) -> Iterator[str]:
        f = self.stated.f
        if f is None or not len(points):
            return
        if self.stated.b_0 is not None:
            sizes = np.abs(self._at(f, points * np.eye(1, 1 + self.n))).max(axis=1)
            yield from _excess("b_0", self.stated.b_0, "‖f(0, t)‖", sizes, points[:, :1])
        # Exactly on two kinks at once, the slopes that are picked need not belong together.
        nudge = np.random.default_rng(0).uniform(1e-12, 2e-12, 1 + self.n)
        nudged = points * (1 - nudge) + 1e-3 * nudge
        for key, what, columns in (("d", "‖∂f/∂x‖", slice(1, None)), ("b", "‖∂f/∂t‖", slice(1))):
            if (declaration := getattr(self.stated, key)) is None:
                continue
            limits = declared_bound(declaration, _radii(nudged))
            if radius is not None:
                limits = np.minimum(limits, declared_bound(declaration, radius))
            jump = self._jump(f, points, columns, limits)
            if jump is not None:
                k, gap, place = jump
                yield _sentence(key, limits[k], f"f jumps by {gap:.6g}", place)
                continue
            try:
                rows = [[derivative(entry, v) for v in self._variables[columns]] for entry in f]
            except ExpressionError:  # too intricate to differentiate, so nothing is refuted
                continue
            slopes = np.max([np.abs(self._at(row, nudged)).sum(axis=1) for row in rows], axis=0)
            yield from _excess(key, limits, what, slopes, points)

    @np.errstate(all="ignore")
    def _jump(
        self, f: Sequence[sympy.Expr], points: Array, columns: slice, limits: Array
    ) -> tuple[int, float, Array] | None:
        """Move `columns` of each point to those of the next, and bisect where a switch flips.

        Returns the point's index, the jump and its place.
        """
        moved = points.copy()
        moved[:-1, columns] = points[1:, columns]
        for switch in switches(sympy.Tuple(*f))[:MAX_SWITCHES]:
            before, after = (self._at([switch], ends)[:, 0] for ends in (points, moved))
            flips = np.flatnonzero((before != after) & np.isfinite(limits))
            if not flips.size:
                continue
            flips = flips[:: 1 + flips.size // _CROSSINGS]
            near, far = points[flips], moved[flips]
            for _ in range(_BISECTIONS):
                middle = (near + far) / 2
                same = self._at([switch], middle) == before[flips, None]
                near, far = np.where(same, middle, near), np.where(same, far, middle)
            first, second = self._at(f, near), self._at(f, far)
            allowed = limits[flips, None] * np.abs(far - near).max(axis=1, keepdims=True)
            gaps = np.abs(second - first)
            gaps = np.where(gaps > allowed + _TOLERANCE * (1 + np.abs(first)), gaps, 0).max(axis=1)
            if gaps.any():
                k = gaps.argmax()
                return flips[k], gaps[k], far[k]
        return None

    @property
    def _variables(self) -> list[sympy.Symbol]:
        return [TIME, *map(state, range(self.n))]

    def _at(self, expressions: Sequence[sympy.Basic], points: Array) -> Array:
        values = {parameter(name): value for name, value in self.parameters.items()}
        values |= dict(zip(self._variables, points.T, strict=True))
        return np.column_stack([evaluate(expression, values) for expression in expressions])


def _radii(points: Array) -> Array:
    return np.abs(points[:, 1:]).max(axis=1)


def _excess(
    key: str, limits: Array | float, what: str, found: Array, points: Array
) -> Iterator[str]:
    """A sentence on the point where `found` is furthest above its limit, if there is one."""
    limits = np.broadcast_to(limits, found.shape)
    with np.errstate(all="ignore"):
        excess = found - limits * (1 + _TOLERANCE) - _TOLERANCE**1.5
    if (excess > 0).any():
        k = np.nanargmax(excess)
        yield _sentence(key, limits[k], f"{what} reaches {found[k]:.6g}", points[k])


def _sentence(key: str, limit: float, finding: str, point: Array) -> str:
    place = f"t = {point[0]:.6g}"
    if len(point) > 1:
        place += f" and ‖x‖ = {np.abs(point[1:]).max():.6g}"
    return f"uncertainty.{key} is declared as {limit:.6g}, but {finding} at {place}"
