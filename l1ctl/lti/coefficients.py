"""The coefficients of a transfer function, from its state-space form."""

import numpy as np

from l1ctl.arrays import Array

# A sum this much smaller than its terms is rounding error.
_CANCELLED = 1e-13


def ratio(
    A: Array, b: Array, c: Array, d: float, poles: np.ndarray | None = None
) -> tuple[Array, Array]:
    """c (sI − A)⁻¹ b + d, from Markov parameters, which keep relative degree and integrators.

    `poles` are the eigenvalues of A, where the caller knows them better.
    """
    if poles is None:
        poles = np.linalg.eigvals(A)
        poles[abs(poles) <= _CANCELLED * abs(poles).max(initial=0)] = 0
    den = np.atleast_1d(np.poly(poles)).real.astype(float)
    markov, terms, size = [d], [abs(d)], abs(b)
    for _ in poles:
        markov.append(float(c @ b))
        terms.append(float(abs(c) @ size))
        b, size = A @ b, abs(A) @ abs(b)
    num, noise = np.convolve(den, markov), _CANCELLED * np.convolve(abs(den), terms)
    return np.where(abs(num) > noise, num, 0.0)[: len(den)], den
