"""The linear part of one step of the loop: a stretch of continuous time, or a sample's update.

    z⁺ = Φ z + B v̂ + (what d adds),      q = C z + D v̂ + (what d and the time between add)

The terms are v = v̂ + d. In continuous time v̂ is a straight line, given by its two ends, and q has
two ends as well. The state's first entry is always 1.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.certify.tube.sets import outer
from l1ctl.certify.tube.terms import Terms

# Gauss's rule with this many points, on panels of one radian, is exact to rounding.
_POINTS = 8


@dataclass(frozen=True, eq=False)
class Step:
    """Only the planar terms have a v̂."""

    terms: Terms
    length: float  # in seconds; zero for an update
    Phi: Array
    B: Array
    C: Array
    D: Array
    ellipsoids: Array  # for each term, an ellipsoid that holds what |d| ≤ 1 adds to z⁺
    reach: Array  # signals × terms: the most that |d| ≤ 1 adds to a signal, at any time
    bends: "Bends | None"  # None for an update

    @property
    def ends(self) -> int:
        return 2 if self.length else 1

    @cached_property
    def argument_rows(self) -> tuple[Array, Array]:
        """The arguments' rows of C and D, by end."""
        parts = (M.reshape(self.ends, len(self.reach), M.shape[1]) for M in (self.C, self.D))
        C, D = (M[:, self.terms.arguments] for M in parts)
        return C, D


class Bends(NamedTuple):
    """How far each signal strays from the line between its ends: by a parabola, and by the rest.

    Both depend on ζ: z, then v̂ at the start, then v̂'s change.
    """

    height: Array  # a row for each signal; the parabola is height · ((2s/length − 1)² − 1)
    effect: Array  # what a parabola of unit height in each planar term adds to z⁺
    rest: Array  # is at most √(ζᵀ N ζ), with an N for each signal
    of_state: Array  # the part of each N in z alone
    of_terms: Array  # the root of each N's other diagonal entries


def update(terms: Terms, result: Array) -> Step:
    """The step that replaces the state by the signal `result`."""
    (Phi, B), (C, D) = _split(terms, result), _split(terms, terms.signals)
    planar = terms.planar
    return Step(terms, 0.0, Phi, B[:, planar], C, D[:, planar], outer(B.T), np.abs(D), None)


def flow(terms: Terms, rates: Array, length: float, reset: Array) -> Step:
    """The step that maps the state by `reset`, and then follows ż = `rates` for `length` seconds.

    Each bound is by the Cauchy–Schwarz inequality, so it holds however fast a mode is. A function e
    that is zero at both ends has e² ≤ (length/4) ∫ ė², and (∫ g d)² ≤ length ∫ g² where |d| ≤ 1.
    """
    (A, B), (C, D), n = _split(terms, rates), _split(terms, terms.signals), terms.n
    count, zero = len(terms.planar), np.zeros((len(C), len(terms.planar)))
    whole = np.zeros((n + 2 * count, n + 2 * count))  # the rates of z, v̂ and v̂'s change
    whole[:n, : n + count] = np.hstack([A, B[:, terms.planar]])
    whole[n : n + count, n + count :] = np.eye(count) / length
    times, weights, moves, end = _motion(whole, length)
    start = scipy.linalg.block_diag(reset, np.eye(2 * count))

    mean_rate = C @ (end - np.eye(len(end)))[:n] / length
    excess = (C @ whole[:n] @ moves - mean_rate) @ start
    line = 2 * times / length - 1
    tilt = np.einsum("s,sri->ri", 3 * weights * line / length, excess)
    excess -= line[:, None, None] * tilt
    rest = np.einsum("s,sri,srj->rij", weights * length / 4, excess, excess, optimize=True)
    of_terms = np.sqrt(np.einsum("rkk->kr", rest)[n:])
    pushes = moves[:, :n, :n] @ B
    effect = np.einsum("s,siv->iv", weights * (line**2 - 1), pushes[:, :, terms.planar])
    bends = Bends(tilt * length / 4, effect, rest, rest[:, :n, :n].copy(), of_terms)
    added = np.einsum("s,siv,sjv->vij", weights * length, pushes, pushes, optimize=True)
    reach = np.sqrt(np.einsum("s,srv->rv", weights * length, (C @ pushes) ** 2)) + np.abs(D)

    Phi, level, change = np.split(end[:n] @ start, [n, n + count], axis=1)
    ends, direct = np.hstack([level - change, change]), D[:, terms.planar]
    through = np.vstack([np.hstack([direct, zero]), C @ ends + np.hstack([zero, direct])])
    both = np.vstack([C @ reset, C @ Phi])
    return Step(terms, length, Phi, ends, both, through, added, reach, bends)


def _split(terms: Terms, signal: Array) -> tuple[Array, Array]:
    """The columns of the states, and those of the terms."""
    return signal[:, : terms.n], signal[:, terms.n : terms.n + len(terms.kinds)]


def _motion(A: Array, length: float) -> tuple[Array, Array, Array, Array]:
    """The points s of a quadrature over the step, their weights, e^{As}, and e^{A·length}."""
    balanced, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    panels = max(1, math.ceil(np.linalg.norm(balanced, 2) * length))
    points, weights = np.polynomial.legendre.leggauss(_POINTS)
    times = np.array([*(points + 1) / 2, 1.0]) * length / panels
    *within, across = scipy.linalg.expm(balanced * times[:, None, None])
    still, moves, start = ~A.any(axis=1), [], np.eye(len(A))
    across[still] = start[still]  # a constant stays one to the bit
    for _ in range(panels):
        moves.append(start @ within)
        start = start @ across
    units = np.divide.outer(scale, scale)
    every = np.add.outer(np.arange(panels) * times[-1], times[:-1]).ravel()
    return every, np.tile(weights, panels) * times[-1] / 2, np.vstack(moves) * units, start * units
