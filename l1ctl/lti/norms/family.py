"""A linear system with an uncertain gain in one of its loops."""

from dataclasses import dataclass, replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.system import LinearSystem


@dataclass(frozen=True)
class GainFamily:
    """ξ̇ = A ξ + B w + E q, z = C ξ + D w, closed by q = ω (K ξ + L w) for a scalar ω.

    With n states, m inputs, p outputs and k loop signals, E is n×k, K is k×n and L is k×m.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array
    K: Array
    L: Array

    def at(self, omega: float) -> LinearSystem:
        """Return the closed loop from w to z."""
        E = omega * self.E
        return LinearSystem(self.A + E @ self.K, self.B + E @ self.L, self.C, self.D)

    def shifted(self, rate: float) -> "GainFamily":
        """Return the family whose impulse responses are these times e^{rate·t}."""
        return replace(self, A=self.A + rate * np.eye(len(self.A)))
