"""How far a family of systems can stray from its interpolant in ω.

At the centre of an interval, let X be the system from w to z, P that from q to z, R that from w to
K ξ + L w, and C the loop from q to K ξ. Then at an offset ε from the centre

    X(ε) = X + ε P (I − ε C)⁻¹ R,

and its interpolant at the offsets ε_0 … ε_k misses it by exactly

    Π(ε − ε_i) · P C^(k−1) Π(I − ε_i C)⁻¹ (I − ε C)⁻¹ C R.

Young's inequality bounds that by the norms of the factors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.norms import bernstein
from l1ctl.lti.norms.family import GainFamily
from l1ctl.lti.norms.measures import L1, Bounds, Measure
from l1ctl.lti.norms.response import Response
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
        """A bound on the measure of X(ε) − X for |ε| ≤ radius."""
        loop = np.eye(len(self.C)) - radius * self.C
        return radius * self.PR + radius**2 * self.P @ np.abs(np.linalg.inv(loop)) @ self.CR

    def remainder(self, radius: float, degree: int) -> Array:
        """A bound on the measure of the miss, with `bernstein.nodes` across the interval."""
        identity, gain = np.eye(len(self.C)), radius * self.C
        chain = np.linalg.matrix_power(gain / 2, degree - 1) @ np.linalg.inv(identity - gain)
        # The nodes come in pairs ±ε_i, whose two factors make (I − ε_i² C²)⁻¹.
        squares = bernstein.nodes(degree)[: (degree + 1) // 2, None, None] ** 2
        for factor in np.linalg.inv(identity - squares * (gain @ gain)):
            chain = chain @ factor
        return radius**2 * self.P @ np.abs(chain) @ self.CR


def opened(
    family: GainFamily, omega: float, rows: Indices, groups: Sequence[Indices]
) -> tuple[LinearSystem, list[Indices]]:
    """The system [X P; R C] for some outputs, and its groups: those given, then each q alone."""
    closed = family.at(omega)
    B, C = np.hstack([closed.B, family.E]), np.vstack([family.C[rows], family.K])
    loops = np.arange(closed.B.shape[1], B.shape[1])[:, None]
    return LinearSystem(closed.A, B, C, np.zeros((len(C), B.shape[1]))), [*groups, *loops]


def loop_gains(sampled: Response, loops: int, measure: Measure = L1) -> Array:
    """Upper bounds on each entry of [P; C], from the response of `opened`."""
    rows, groups = map(np.arange, sampled.error.shape[2:])
    return np.array(
        [measure.bounds(sampled, g, rows, COARSE_RTOL).upper for g in groups[-loops:]]
    ).T


def expansion(sampled: Response, measure: Measure, gains: Array, direct: Array) -> Expansion:
    """From the response of `opened`, its `loop_gains`, and L's magnitudes summed by group."""
    loops, groups = direct.shape
    rows = np.arange(len(gains))
    found = [measure.bounds(sampled, g, rows, COARSE_RTOL) for g in range(groups)]
    lower, upper = np.array(found).transpose(1, 2, 0)
    onward = gains @ upper[-loops:]
    if direct.any():
        onward += (gains if measure is L1 else loop_gains(sampled, loops, measure)) @ direct
    return Expansion(
        X=Bounds(lower[:-loops], upper[:-loops]),
        rounding=measure.of_sizes(sampled.rounding[:, 0, :-loops, :groups]),
        P=gains[:-loops],
        C=gains[-loops:],
        PR=onward[:-loops],
        CR=onward[-loops:],
    )
