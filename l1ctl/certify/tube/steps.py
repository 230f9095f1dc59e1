"""The matrices of one step of the loop: a stretch of continuous time, or a sample's update.

    z⁺ = Φ z + B v̂ + (what d adds),      q = C z + D v̂ + (what d and the time between add)

The terms are v = v̂ + d. In continuous time v̂ is a straight line, given by its two ends, and q has
two ends as well. The state's first entry is always 1. See "One step" in docs/theory/tube.md.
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
class LinearStep:
    """The part of a step that is the same for every cell. Only the planar terms have a v̂."""

    terms: Terms
    length: float  # in seconds; zero for an update
    Phi: Array
    B: Array
    C: Array
    D: Array
    ellipsoids: Array  # for each term, an ellipsoid that holds what |d| ≤ 1 adds to z⁺
    K: Array  # signals × terms: the most that |d| ≤ 1 adds to a signal, at any time
    chord: "ChordError | None"  # None for an update
    # For an update, the columns of B and of D for all terms, and not only the planar ones.
    direct: tuple[Array, Array] | None = None

    @property
    def ends(self) -> int:
        return 2 if self.length else 1

    @cached_property
    def argument_rows(self) -> tuple[Array, Array]:
        """The rows of C and D for the signals that the planar terms read, at each end."""
        parts = (M.reshape(self.ends, len(self.K), M.shape[1]) for M in (self.C, self.D))
        C, D = (M[:, self.terms.arguments] for M in parts)
        return C, D


class ChordError(NamedTuple):
    """How far each signal of q̂ is from the chord between its ends: a parabola plus a residual e.

    Both are linear in ζ, which stacks z, v̂ at the start, and v̂'s change over the step.
    """

    height: Array  # a row for each signal; the parabola is height · ((2s/length − 1)² − 1)
    effect: Array  # what a parabola of unit height in each planar term adds to z⁺
    residual: Array  # a matrix N for each signal, with |e| ≤ √(ζᵀ N ζ)
    of_state: Array  # the part of each N in z alone
    of_terms: Array  # the root of each N's other diagonal entries


def update(terms: Terms, result: Array) -> LinearStep:
    """Return the step of no length that replaces the state by the signal `result`."""
    (Phi, B), (C, D) = _split(terms, result), _split(terms, terms.signals)
    linear = Phi, B[:, terms.planar], C, D[:, terms.planar]
    return LinearStep(terms, 0.0, *linear, outer(B.T), np.abs(D), None, (B, D))


def flow(terms: Terms, rates: Array, length: float, reset: Array) -> LinearStep:
    """Return the step that maps z by `reset`, and then follows ż = `rates` for `length` seconds.

    Each bound is by the Cauchy–Schwarz inequality, so it holds however fast a mode is. A function e
    that is zero at both ends has e² ≤ (length/4) ∫ ė², and (∫ g d)² ≤ length ∫ g² where |d| ≤ 1.
    """
    (A, B), (C, D), n = _split(terms, rates), _split(terms, terms.signals), terms.n
    count, zero = len(terms.planar), np.zeros((len(C), len(terms.planar)))
    augmented = np.zeros((n + 2 * count, n + 2 * count))  # the rates of z, v̂ and v̂'s change
    augmented[:n, : n + count] = np.hstack([A, B[:, terms.planar]])
    augmented[n : n + count, n + count :] = np.eye(count) / length
    times, weights, flows, end = _quadrature(augmented, length)
    start = scipy.linalg.block_diag(reset, np.eye(2 * count))

    # The rate of q̂ less its chord's: the linear part makes the parabola, and the rest makes e.
    mean_rate = C @ (end - np.eye(len(end)))[:n] / length
    excess = (C @ augmented[:n] @ flows - mean_rate) @ start
    ramp = 2 * times / length - 1
    tilt = np.einsum("s,sri->ri", 3 * weights * ramp / length, excess)
    excess -= ramp[:, None, None] * tilt
    N = np.einsum("s,sri,srj->rij", weights * length / 4, excess, excess, optimize=True)
    of_terms = np.sqrt(np.einsum("rkk->kr", N)[n:])
    impulse = flows[:, :n, :n] @ B  # e^{As} B
    effect = np.einsum("s,siv->iv", weights * (ramp**2 - 1), impulse[:, :, terms.planar])
    chord = ChordError(tilt * length / 4, effect, N, N[:, :n, :n].copy(), of_terms)
    gramians = np.einsum("s,siv,sjv->vij", weights * length, impulse, impulse, optimize=True)
    K = np.sqrt(np.einsum("s,srv->rv", weights * length, (C @ impulse) ** 2)) + np.abs(D)

    Phi, level, change = np.split(end[:n] @ start, [n, n + count], axis=1)
    B_ends, direct = np.hstack([level - change, change]), D[:, terms.planar]
    D_ends = np.vstack([np.hstack([direct, zero]), C @ B_ends + np.hstack([zero, direct])])
    C_ends = np.vstack([C @ reset, C @ Phi])
    return LinearStep(terms, length, Phi, B_ends, C_ends, D_ends, gramians, K, chord)


def _split(terms: Terms, signal: Array) -> tuple[Array, Array]:
    """Return a signal's columns for the states, and its columns for the terms."""
    return signal[:, : terms.n], signal[:, terms.n : terms.n + len(terms.kinds)]


def _quadrature(A: Array, length: float) -> tuple[Array, Array, Array, Array]:
    """Return Gauss points s over the step, their weights, e^{As} at each, and e^{A·length}."""
    balanced, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    panels = max(1, math.ceil(np.linalg.norm(balanced, 2) * length))
    points, weights = np.polynomial.legendre.leggauss(_POINTS)
    times = np.array([*(points + 1) / 2, 1.0]) * length / panels
    *within, across = scipy.linalg.expm(balanced * times[:, None, None])
    is_constant, flows, start = ~A.any(axis=1), [], np.eye(len(A))
    across[is_constant] = start[is_constant]  # so that constant states suffer no rounding
    for _ in range(panels):
        flows.append(start @ within)
        start = start @ across
    units = np.divide.outer(scale, scale)
    every = np.add.outer(np.arange(panels) * times[-1], times[:-1]).ravel()
    return every, np.tile(weights, panels) * times[-1] / 2, np.vstack(flows) * units, start * units
