"""Bounds between two samples: equation (3) in section 4 of docs/theory/loop-certificate.md.

An output is its chord, plus how far it bows away from that, plus what a command that arrives within
the interval and the disturbances add. G(t) = C e^{At} and S(t) = ∫₀ᵗ G are taken on a grid.
"""

import math

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.lti.system import LinearSystem

_LOG2_CELLS = 4, 14  # the grid has from 2⁴ to 2¹⁴ cells


class IntersampleBound:
    """Input j of `system` is held, and switches at `fraction[j]`·T. Disturbances enter by `E`."""

    def __init__(self, system: LinearSystem, E: Array, T: float, fraction: Array) -> None:
        self._system, self._switches = system, fraction > 0
        A, n, jumps = system.A, len(system.A), system.B[:, fraction > 0]
        speed = np.abs(scipy.linalg.matrix_balance(A, permute=False)[0]).sum(axis=1).max()
        doublings = int(np.clip(math.frexp(8 * speed * T)[1], *_LOG2_CELLS))
        dt = math.ldexp(T, -doublings)
        flow = scipy.linalg.expm(np.block([[A, np.eye(n)], [np.zeros((n, 2 * n))]]) * dt)
        grid = np.pad(system.C, ((0, 0), (0, n)))[None]
        for _ in range(doublings):
            grid, flow = np.concatenate([grid, grid @ flow]), flow @ flow
        G, S, self._S_T = grid[..., :n], grid[..., n:], system.C @ flow[:n, n:]
        # Within a cell, G moves by no more than this.
        moves = np.abs(G @ A) @ scipy.linalg.expm(np.abs(A) * dt) * dt
        shares = np.arange(len(grid))[:, None, None] / len(grid)
        bow = np.abs(S - shares * self._S_T).max(axis=0) + dt * moves.max(axis=0)
        steps = np.abs(S @ jumps) + dt * (np.abs(G @ jumps) + moves @ np.abs(jumps))
        self._gains = np.hstack([bow, steps.max(axis=0) + np.abs(system.D[:, self._switches])])
        self._areas = dt * (np.abs(G @ E) + moves @ np.abs(E)).sum(axis=0)

    def rows(self, state: Array, old: Array, new: Array) -> Array:
        """Return what to bound at the samples: both ends of the chord, ṗ(0), and the jumps."""
        G = self._system
        first, rate = G.C @ state + G.D @ old, G.A @ state + G.B @ old
        return np.vstack([first, first + self._S_T @ rate, rate, (new - old)[self._switches]])

    def bounds(self, at_samples: Array, disturbances: Array) -> Array:
        """Bound the outputs for all time, given bounds on `rows` and on the disturbances."""
        first, last, rest = np.split(at_samples, np.array([1, 2]) * len(self._gains))
        return np.maximum(first, last) + self._gains @ rest + self._areas @ disturbances
