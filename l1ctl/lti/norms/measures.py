"""Four norms of an impulse response, each bracketed from below and above.

For output i and a group of inputs j, with impulse response g and feedthrough d:

    L1          Σ_j ∫|g_ij| dt + Σ_j |d_ij|
    PEAK        sup_t Σ_j |g_ij(t)|
    ENERGY      √(∫ Σ_j g_ij² dt)
    EUCLIDEAN   ∫‖g_i‖₂ dt + ‖d_i‖₂

Each is convex and obeys Young's inequality: a filter multiplies it by at most its L1 norm. See
"One system" in docs/theory/norms.md.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from l1ctl.arrays import Array
from l1ctl.errors import DesignError
from l1ctl.lti.norms import piecewise
from l1ctl.lti.norms.response import TaylorModel, taylor_model
from l1ctl.lti.norms.triangular import EPS, Indices, triangular
from l1ctl.lti.system import LinearSystem

Groups = Sequence[Sequence[int]]
Value = TypeVar("Value", float, Array)

DEFAULT_RTOL = 1e-8


class Bounds(NamedTuple, Generic[Value]):
    """lower ≤ the true value ≤ upper. Both are infinite for an unstable system."""

    lower: Value
    upper: Value


@dataclass(frozen=True)
class Measure:
    """A norm, given by how it bounds each part of a response. Call it on a system."""

    of_curves: Callable[[Array, Array, Array, float, Array], piecewise.Pair]
    of_sizes: Callable[[Array], Array]  # a bound on the norm, from a response's area and peak
    of_feedthrough: Callable[[Array], Array]
    join: Callable[[Array, Array], Array]  # the norm, from its values on two spans of time

    @np.errstate(all="ignore")
    def __call__(
        self, system: LinearSystem, groups: Groups, rtol: float = DEFAULT_RTOL
    ) -> Bounds[Array]:
        """Return bounds as outputs × groups, rtol apart if rounding and work allow."""
        columns = checked_groups(system, groups, rtol)
        direct = self.direct(system.D, columns)
        if not (len(system.A) and direct.size):
            return widened(direct, direct)
        form = triangular([system], columns)
        model = taylor_model(form, rtol / 16)
        if model is None:
            unbounded = np.full(direct.shape, np.inf)
            return Bounds(unbounded.copy() if form.unstable else direct, unbounded)
        rows = np.arange(len(direct))
        brackets = [self.bounds(model, g, rows, rtol / 2) for g in range(len(columns))]
        return widened(*(np.array(brackets).transpose(1, 2, 0) + direct))

    def direct(self, D: Array, columns: Sequence[Indices]) -> Array:
        """Return the feedthrough's share, as outputs × groups."""
        shares = [self.of_feedthrough(D[:, group]) for group in columns]
        return np.array(shares, dtype=float).reshape(len(columns), len(D)).T

    def bounds(self, model: TaylorModel, group: int, rows: Indices, rtol: float) -> Bounds[Array]:
        """Return bounds for some outputs of a single system, without its feedthrough."""
        error = self.of_sizes(model.error[:, 0, :, group])
        tail = self.of_sizes(model.tail[:, 0, :, group])
        brackets = [
            self.of_curves(points[:, 0], model.mixes[group], model.widths, rtol, error[chunk])
            for chunk, points in model.polynomials(group, rows)
        ]
        lower, upper = np.concatenate(brackets, axis=1)
        return Bounds(np.fmax(lower - error[rows], 0), self.join(upper + error[rows], tail[rows]))


def _ignored(D: Array) -> Array:
    return np.zeros(len(D))


L1 = Measure(piecewise.absolute_area, lambda s: s[0], lambda D: np.abs(D).sum(axis=1), np.add)
PEAK = Measure(piecewise.absolute_peak, lambda s: s[1], _ignored, np.maximum)
ENERGY = Measure(piecewise.root_energy, lambda s: np.sqrt(s[0]) * np.sqrt(s[1]), _ignored, np.hypot)
EUCLIDEAN = Measure(
    piecewise.euclidean_area, lambda s: s[0], lambda D: np.hypot.reduce(np.abs(D), axis=1), np.add
)


def checked_groups(system: LinearSystem, groups: Groups, rtol: float) -> list[Indices]:
    """Return the groups as arrays of indices, or raise DesignError for a bad argument."""
    n, (p, m) = len(system.A), system.D.shape
    for name, shape in {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m)}.items():
        matrix = getattr(system, name)
        if matrix.shape != shape:
            raise DesignError(f"cannot take a norm: {name} has shape {matrix.shape}, not {shape}")
        if not np.isfinite(matrix).all():
            raise DesignError(f"cannot take a norm: every entry of {name} must be finite")
    if not 0 < rtol < 1:
        raise DesignError(f"a norm's rtol must lie between 0 and 1, not at {rtol}")
    if not all(len(group) and 0 <= min(group) <= max(group) < m for group in groups):
        raise DesignError(f"each group of a norm must list some of the inputs 0 to {m - 1}")
    return [np.array(group, dtype=np.intp) for group in groups]


def widened(lower: Array, upper: Array) -> Bounds[Array]:
    """Return the bounds widened for the rounding in their sums, or [0, ∞] after an overflow."""
    finite = np.isfinite(upper)
    lower = np.where(finite, lower * (1 - 16 * EPS), 0)
    return Bounds(lower, np.where(finite, upper * (1 + 16 * EPS), np.inf))
