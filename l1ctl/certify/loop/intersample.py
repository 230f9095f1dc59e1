"""Bounds on a continuous system's outputs between two samples, from bounds at the samples.

With G(t) = C e^{At} and S(t) = ∫₀ᵗ G, and under the inputs that act at the start of the interval,
an output is s(0) + S(t) ṗ(0). That is its chord, plus (S(t) − S(T) t/T) ṗ(0). A command that
arrives within the interval adds S times its jump, and a disturbance at most ∫₀ᵀ |G| times its size.
"""

import math

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.lti.system import LinearSystem

_CELLS = 4, 14  # the least and the most, as powers of two


class IntersampleBound:
    """The inputs of `body` are held, and those with a `part` change that far into the interval."""

    def __init__(self, body: LinearSystem, pushes: Array, T: float, part: Array) -> None:
        self._body, self._late = body, part > 0
        A, n, jumps = body.A, len(body.A), body.B[:, part > 0]
        speed = np.abs(scipy.linalg.matrix_balance(A, permute=False)[0]).sum(axis=1).max()
        doublings = int(np.clip(math.frexp(8 * speed * T)[1], *_CELLS))
        dt = math.ldexp(T, -doublings)
        flow = scipy.linalg.expm(np.block([[A, np.eye(n)], [np.zeros((n, 2 * n))]]) * dt)
        grid = np.pad(body.C, ((0, 0), (0, n)))[None]
        for _ in range(doublings):
            grid, flow = np.concatenate([grid, grid @ flow]), flow @ flow
        G, S, self._whole = grid[..., :n], grid[..., n:], body.C @ flow[:n, n:]
        # Within a cell, G moves by no more than this.
        moves = np.abs(G @ A) @ scipy.linalg.expm(np.abs(A) * dt) * dt
        shares = np.arange(len(grid))[:, None, None] / len(grid)
        bow = np.abs(S - shares * self._whole).max(axis=0) + dt * moves.max(axis=0)
        steps = np.abs(S @ jumps) + dt * (np.abs(G @ jumps) + moves @ np.abs(jumps))
        self._gains = np.hstack([bow, steps.max(axis=0) + np.abs(body.D[:, self._late])])
        self._pushed = dt * (np.abs(G @ pushes) + moves @ np.abs(pushes)).sum(axis=0)

    def rows(self, state: Array, old: Array, new: Array) -> Array:
        """What to bound at the samples: both ends of the chord, ṗ(0), and the jumps."""
        body = self._body
        first, rate = body.C @ state + body.D @ old, body.A @ state + body.B @ old
        return np.vstack([first, first + self._whole @ rate, rate, (new - old)[self._late]])

    def bounds(self, at_samples: Array, pushes: Array) -> Array:
        """Bounds on the outputs for all time, from those on `rows` and on the disturbances."""
        first, last, rest = np.split(at_samples, np.array([1, 2]) * len(self._gains))
        return np.maximum(first, last) + self._gains @ rest + self._pushed @ pushes
