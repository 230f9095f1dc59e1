"""A delay as a rational filter, with a bound on the filter's error.

For the Padé approximant P of orders (N − 1, N), the error δ(s) = e^{−s} − P(s) vanishes at s = 0 to
the order 2N, so δ/s and δ/s² have finite L1 norms κ_1 and κ_2. For a delay τ of a signal v that was
constant before t = 0, and jumps there by at most J,

    |δ v| ≤ κ_1 τ sup|v̇| + J,        |∫ δ v dt| ≤ κ_2 τ² sup|v̇| + κ_1 τ J.

A part of v that has no bounded rate, but is at most M in size, adds κ_0 M and κ_1 τ M to these,
where κ_0 is the L1 norm of δ itself. See "Delays" in docs/theory/loop-certificate.md.
"""

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.delay import time_scaled
from l1ctl.lti.network import side_by_side
from l1ctl.lti.system import LinearSystem

# κ_1 and κ_2 for each order, rounded up. No step response of δ exceeds 1.
MISSES = {2: (0.364, 0.0732), 4: (0.21, 0.0191), 8: (0.127, 0.00576), 16: (0.078, 0.00181)}
MISS_NORMS = {2: 2.38, 4: 2.82, 8: 3.35, 16: 4.0}  # κ_0 = 1 + ‖P‖₁, rounded up
_NEGLIGIBLE = 2e-3  # of κ_2 (τ · bandwidth)²
_MOST_STATES = 64


def legendre_delay(order: int) -> LinearSystem:
    """P(s), with the Legendre coefficients of the last second of its input as its state."""
    i, j = np.indices((order, order))
    roots = np.sqrt(2.0 * np.arange(order) + 1)[:, None]
    A = roots * roots.T * np.where(i < j, -1.0, (-1.0) ** (i - j + 1))
    return LinearSystem(A, roots * (-1.0) ** i[:, :1], roots.T, np.zeros((1, 1)))


class Delays:
    """A delay in each channel, for signals up to `bandwidth`. Zero passes a channel as it is."""

    def __init__(self, seconds: Array, bandwidth: float) -> None:
        self.places = np.eye(len(seconds))[:, seconds > 0]  # from the delayed channels to all
        self.count, self._seconds = self.places.shape[1], seconds[seconds > 0]
        allowed = [N for N in MISSES if N * self.count <= _MOST_STATES] or [min(MISSES)]

        def order(t: float) -> int:
            fine = (N for N in allowed if MISSES[N][1] * (t * bandwidth) ** 2 <= _NEGLIGIBLE)
            return next(fine, allowed[-1])

        self.filter = side_by_side([time_scaled(legendre_delay(order(t)), t) for t in seconds])
        self._misses = np.reshape([MISSES[order(t)] for t in self._seconds], (-1, 2)).T
        self._norms = np.array([MISS_NORMS[order(t)] for t in self._seconds])

    def errors(self, slopes: Array, jumps: Array, rough: Array) -> Array:
        """Return bounds on each |∫ δ v dt|, and then on each |δ v|, from sup|v̇|, J and M."""
        first, second = self._misses[0] * self._seconds, self._misses[1] * self._seconds**2
        areas = second * slopes + first * (jumps + rough)
        return np.concatenate([areas, first * slopes + jumps + self._norms * rough])
