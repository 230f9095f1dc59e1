"""Norms of impulse responses from their modes, at 40 digits, and systems to try them on.

It shares no code and no method with the package. The poles must be distinct.
"""

from itertools import pairwise

import mpmath
import numpy as np
from scipy.optimize import minimize_scalar

from l1ctl.lti.system import LinearSystem


def system(A, B, C, D=None):
    A, B, C = (np.array(M, dtype=float) for M in (A, B, C))
    return LinearSystem(
        A, B, C, np.zeros((len(C), B.shape[1])) if D is None else np.array(D, float)
    )


def oscillator(zeta):
    """1 / (s² + 2ζs + 1)."""
    return system([[0, 1], [-1, -2 * zeta]], [[0], [1]], [[1, 0]])


def rotated(s, rng):
    Q = np.linalg.qr(rng.normal(size=s.A.shape)).Q
    return LinearSystem(Q @ s.A @ Q.T, Q @ s.B, s.C @ Q.T, s.D)


def rescaled(s, rng, octaves=30):
    """The same system exactly, in units of the states that are powers of two."""
    d = 2.0 ** rng.integers(-octaves, octaves + 1, len(s.A))
    return LinearSystem(s.A * d / d[:, None], s.B / d[:, None], s.C * d, s.D)


def random_system(rng, n, m, p, decades=2):
    """Stable and not normal, with real and complex poles spread over so many decades."""
    rates = 10 ** rng.uniform(0, decades, n)
    A = np.triu(rng.normal(size=(n, n)), 1) * np.minimum.outer(rates, rates) - np.diag(rates)
    for k in range(0, n - 1, 3):
        A[k : k + 2, k : k + 2] = rates[k] * (rng.uniform(0.2, 8) * np.eye(2)[::-1] * [-1, 1])
        A[k : k + 2, k : k + 2] -= rates[k] * np.eye(2)
    B, C, D = (rng.normal(size=shape) for shape in ((n, m), (p, n), (p, m)))
    return rotated(system(A, B, C, D), rng)


class Modes:
    """g_ij(t) = Σ_k C_ik B_kj e^{λ_k t}."""

    @mpmath.workdps(40)
    def __init__(self, s):
        self.poles, vectors = mpmath.eig(mpmath.matrix(s.A.tolist()))
        C = np.array((mpmath.matrix(s.C.tolist()) * vectors).tolist())
        B = np.array((vectors**-1 * mpmath.matrix(s.B.tolist())).tolist())
        self.residues = C[:, None, :] * B.T
        self.rates = np.array(self.poles, dtype=complex)
        self.weights = self.residues.astype(complex)
        # Each mode is sampled some 20 times a radian for as long as it lasts.
        grids = [np.arange(0, 45 / -rate.real, 0.05 / abs(rate)) for rate in self.rates]
        self.times = np.unique(np.concatenate(grids).astype(np.float32)).astype(float)

    def values(self, i, group, t):
        return (np.exp(np.multiply.outer(t, self.rates)) @ self.weights[i, group].T).real

    @mpmath.workdps(40)
    def area(self, i, j):
        """∫|g_ij|: the antiderivative's changes between the zeros."""
        signs = np.sign(self.values(i, j, self.times))
        before = np.flatnonzero(signs[1:] != signs[:-1])
        zeros, step = self.times[before], np.diff(self.times)[before]
        for _ in range(50):
            step = step / 2
            zeros = zeros + step * (np.sign(self.values(i, j, zeros + step)) == signs[before])
        terms = list(zip(self.residues[i, j], self.poles, strict=True))
        levels = [
            sum(r / p * mpmath.exp(p * t) for r, p in terms).real for t in [0, *zeros.tolist()]
        ]
        return float(sum(abs(b - a) for a, b in pairwise([*levels, 0])))

    @mpmath.workdps(40)
    def energy(self, i, group):
        inverse_sums = np.array([[-1 / (a + b) for a in self.poles] for b in self.poles])
        return float(mpmath.sqrt(sum(r @ inverse_sums @ r for r in self.residues[i, group]).real))

    def peak(self, i, group):
        """Good to about 1e-12."""

        def size(t):
            return np.abs(self.values(i, group, t)).sum(axis=-1)

        sizes = size(self.times)
        k = sizes.argmax()
        start, end = self.times[max(k - 1, 0)], self.times[k + 1]
        best = minimize_scalar(
            lambda x: -size(start + x * (end - start)), bounds=(0, 1), options={"xatol": 1e-9}
        )
        return max(sizes[k], -best.fun)

    def euclidean_area(self, i, group):
        """Gauss–Legendre between the samples, good to about 1e-6."""
        x, w = np.polynomial.legendre.leggauss(8)
        radii = np.diff(self.times) / 2
        t = self.times[:-1, None] + radii[:, None] * (1 + x)
        return radii @ np.linalg.norm(self.values(i, group, t), axis=-1) @ w
