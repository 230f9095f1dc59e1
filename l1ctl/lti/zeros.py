"""Unstable modes that an output hides, and the unstable zeros that they stand for."""

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.lti.scaling import nonzero, state_units, unit_columns, unit_rows
from l1ctl.lti.stability import ComplexArray, snap_to_axis, spectral_radius

# Shares of ‖A‖: a mode this near the axis is on it, and one seen this faintly is hidden.
_ON_AXIS = 1e-12
_HIDDEN = 1e-9


def undetectable_modes(A: Array, C: Array, size: float | None = None) -> ComplexArray:
    """The eigenvalues of A, on or right of the imaginary axis, that y = C x does not see.

    A should be balanced and the rows of C at most of norm one. `size` is the norm of the terms
    that A was formed from, where that exceeds its own.
    """
    if not len(A):
        return np.zeros(0, complex)
    margin = _ON_AXIS * (size or float(np.linalg.norm(A)))
    T, V, count = scipy.linalg.schur(A, sort=lambda real, imag: real >= -margin)
    A, seen = T[:count, :count], C @ V[:, :count]
    scale = nonzero(np.linalg.norm(A))
    # Shrink to the largest invariant subspace that the output does not see.
    while len(A):
        _, sizes, Vt = np.linalg.svd(seen)
        rank = np.count_nonzero(sizes > _HIDDEN)
        if not rank:
            break
        A, seen = Vt[rank:] @ A @ Vt[rank:].T, Vt[:rank] @ A @ Vt[rank:].T / scale
    return snap_to_axis(np.linalg.eigvals(A).astype(complex), margin)


def unstable_zeros(A: Array, B: Array, C: Array) -> ComplexArray:
    """The zeros with Re ≥ 0 of C (sI − A)⁻¹ B, for a Hurwitz A and C B of full column rank.

    The outputs W y, with W C B = I, are held at zero by u = −W C A x. The zeros are the modes of
    the motion that remains which the other outputs do not see either. Raises LinAlgError where
    the transfer matrix does not bear them out.
    """
    m = B.shape[1]
    units = state_units(A, B, C)
    A, B, C = A * units / units[:, None], unit_columns(B / units[:, None]), unit_rows(C * units)
    Q, R = np.linalg.qr(C @ B, mode="complete")
    held, others = Q[:, :m].T @ C, Q[:, m:].T @ C
    V = np.linalg.svd(held)[2][m:].T
    free, forced = V.T @ A @ V, V.T @ B @ np.linalg.solve(R[:m], held @ A @ V)
    size = np.linalg.norm(A) + spectral_radius(free - forced)
    zeros = undetectable_modes(free - forced, others @ V, float(size))
    confirmed = np.array([_loses_rank(A, B, C, zero) for zero in zeros], bool)
    if zeros.size and not confirmed.any():
        raise np.linalg.LinAlgError("rounding hides the system's zeros")
    return zeros[confirmed]


def _loses_rank(A: Array, B: Array, C: Array, zero: complex) -> bool:
    """Whether the transfer matrix is much nearer to singular at `zero` than a little way off."""
    nearby = zero + 0.3 * (abs(zero) + abs(np.linalg.eigvals(A)).min())
    at, off = (C @ np.linalg.solve(s * np.eye(len(A)) - A, B) for s in (zero, nearby))
    return bool(scipy.linalg.svdvals(at)[-1] < 0.1 * scipy.linalg.svdvals(off)[-1])
