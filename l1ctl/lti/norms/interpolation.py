"""The error in interpolating a family of systems by a polynomial in ω.

At the centre of an interval, let X be the system from w to z, P that from q to z, R that from w to
K ξ + L w, and C the loop from q to K ξ. Then at an offset ε from the centre

    X(ε) = X + ε P (I − ε C)⁻¹ R,

and the error of its interpolant at the offsets ε_0 … ε_k is exactly

    Π(ε − ε_i) · P C^(k−1) Π(I − ε_i C)⁻¹ (I − ε C)⁻¹ C R.

Young's inequality bounds that by the norms of the factors. See "The worst case over ω" in
docs/theory/norms.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.norms import bernstein
from l1ctl.lti.norms.family import GainFamily
from l1ctl.lti.norms.measures import L1, Bounds, Measure
from l1ctl.lti.norms.response import TaylorModel
from l1ctl.lti.norms.triangular import Indices
from l1ctl.lti.system import LinearSystem

COARSE_RTOL = 0.03


@dataclass(frozen=True)
class Expansion:
    """Norms at the centre, without feedthrough. Those of P and C are L1 norms, entry by entry."""

    X: Bounds[Array]
    rounding: Array  # the part of X's bounds that allows for rounding
    P: Array
    C: Array
    PR: Array
    CR: Array

    def drift(self, radius: float) -> Array:
        """Return a bound on the measure of X(ε) − X for |ε| ≤ radius."""
        loop = np.eye(len(self.C)) - radius * self.C
        return radius * self.PR + radius**2 * self.P @ np.abs(np.linalg.inv(loop)) @ self.CR

    def remainder(self, radius: float, degree: int) -> Array:
        """Return a bound on the measure of the interpolation error, with `bernstein.nodes`."""
        identity, gain = np.eye(len(self.C)), radius * self.C
        chain = np.linalg.matrix_power(gain / 2, degree - 1) @ np.linalg.inv(identity - gain)
        # The nodes come in pairs ±ε_i, whose two factors make (I − ε_i² C²)⁻¹.
        squares = bernstein.nodes(degree)[: (degree + 1) // 2, None, None] ** 2
        for factor in np.linalg.inv(identity - squares * (gain @ gain)):
            chain = chain @ factor
        return radius**2 * self.P @ np.abs(chain) @ self.CR


def open_loop(
    family: GainFamily, omega: float, rows: Indices, groups: Sequence[Indices]
) -> tuple[LinearSystem, list[Indices]]:
    """Return [X P; R C] for some outputs, and its input groups: those given, then each q alone."""
    closed = family.at(omega)
    B, C = np.hstack([closed.B, family.E]), np.vstack([family.C[rows], family.K])
    loops = np.arange(closed.B.shape[1], B.shape[1])[:, None]
    return LinearSystem(closed.A, B, C, np.zeros((len(C), B.shape[1]))), [*groups, *loops]


def loop_gains(model: TaylorModel, loops: int, measure: Measure = L1) -> Array:
    """Return upper bounds on each entry of [P; C], from the response of `open_loop`."""
    rows, groups = map(np.arange, model.error.shape[2:])
    columns = [measure.bounds(model, g, rows, COARSE_RTOL).upper for g in groups[-loops:]]
    return np.array(columns).T


def expansion(model: TaylorModel, measure: Measure, gains: Array, direct: Array) -> Expansion:
    """Return the norms from `open_loop`'s model, its `loop_gains`, and |L| summed by group."""
    loops, groups = direct.shape
    rows = np.arange(len(gains))
    brackets = [measure.bounds(model, g, rows, COARSE_RTOL) for g in range(groups)]
    lower, upper = np.array(brackets).transpose(1, 2, 0)
    through_R = gains @ upper[-loops:]
    if direct.any():
        through_R += (gains if measure is L1 else loop_gains(model, loops, measure)) @ direct
    return Expansion(
        X=Bounds(lower[:-loops], upper[:-loops]),
        rounding=measure.of_sizes(model.rounding[:, 0, :-loops, :groups]),
        P=gains[:-loops],
        C=gains[-loops:],
        PR=through_R[:-loops],
        CR=through_R[-loops:],
    )
