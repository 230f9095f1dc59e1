"""Stability of one matrix, and of a loop over a whole range of gains."""

from itertools import pairwise

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from l1ctl.arrays import Array

ComplexArray = NDArray[np.complex128]

_ROUNDING = 100 * np.finfo(float).eps


def unstable_eigenvalues(A: Array) -> ComplexArray:
    """The eigenvalues that are not left of the imaginary axis by more than rounding."""
    eigenvalues = np.linalg.eigvals(A).astype(complex)
    margin = _ROUNDING * np.linalg.norm(scipy.linalg.matrix_balance(A, permute=False)[0])
    return snap_to_axis(eigenvalues[eigenvalues.real >= -margin], float(margin))


def spectral_radius(A: np.ndarray) -> float:
    """The size of the largest eigenvalue; zero where there is none."""
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0))


def is_hurwitz(A: Array) -> bool:
    return not unstable_eigenvalues(A).size


def snap_to_axis(roots: ComplexArray, margin: float) -> ComplexArray:
    """`roots` with each real or imaginary part within `margin` set to zero."""
    return roots.real * (abs(roots.real) > margin) + 1j * roots.imag * (abs(roots.imag) > margin)


def describe_roots(roots: ComplexArray) -> str:
    """Such as "2, 0.5 ± 3j": rightmost first, with each conjugate pair written once."""
    upper = sorted((z for z in roots if z.imag >= 0), key=lambda z: -z.real)
    return ", ".join(f"{z.real + 0.0:.5g}" + (f" ± {z.imag:.5g}j" if z.imag else "") for z in upper)


def stable_gains(A: Array, F: Array) -> list[tuple[float, float]]:
    """The open intervals of k > 0 on which A − k F is Hurwitz, in rising order.

    Stability changes only where two eigenvalues sum to zero, that is, at an eigenvalue k of the
    pencil (A ⊕ A, F ⊕ F). One test between each two of these decides the whole interval.
    """
    top, bottom = scipy.linalg.eigvals(
        _lyapunov_operator(A), _lyapunov_operator(F), homogeneous_eigvals=True
    )
    with np.errstate(all="ignore"):
        # Rounding can make a repeated crossing complex, and a spare edge does no harm.
        gains = (top / bottom).real
    edges = [0.0, *np.unique(gains[(gains > 0) & np.isfinite(gains)]).tolist(), np.inf]
    intervals: list[tuple[float, float]] = []
    for low, high in pairwise(edges):
        # As near to 1 as is safely inside: a spurious edge may lie at 1e-16 or 1e16.
        step = min(2.0, np.sqrt(high / low)) if low else 2.0
        if is_hurwitz(A - min(max(1.0, low * step), high / step) * F):
            joins = intervals and intervals[-1][1] == low
            intervals.append((intervals.pop()[0] if joins else low, high))
    return intervals


def _lyapunov_operator(A: Array) -> Array:
    """The matrix of P ↦ A P + P Aᵀ on the upper triangles of symmetric matrices."""
    n = len(A)
    i, j = np.triu_indices(n)
    rows = (np.kron(A, np.eye(n)) + np.kron(np.eye(n), A))[i * n + j]
    return rows[:, i * n + j] + rows[:, j * n + i] * (i != j)
