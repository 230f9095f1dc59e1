"""Changes of units that put a system's entries on one scale before a rank is decided."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from l1ctl.arrays import Array
from l1ctl.lti.schur import eigenvalues

_SWEEPS = 100
_ROUNDS = 3


def nonzero(sizes: ArrayLike) -> Array:
    """Return `sizes` with its zeros replaced by ones, so that it is safe to divide by."""
    return np.where(np.asarray(sizes) > 0, sizes, 1.0)


def unit_rows(M: Array) -> Array:
    return M / nonzero(np.linalg.norm(M, axis=1, keepdims=True))


def unit_columns(M: Array) -> Array:
    return unit_rows(M.T).T


def balancing_scale(A: Array) -> Array:
    """Return powers of two that, as units of the states, even out A's rows and columns."""
    return lapack.dgebal(A, scale=1)[3]


def balance(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array, Array]:
    """S⁻¹ A S, S⁻¹ B, C S and the diagonal of S, whose entries are powers of two.

    Each state's row of [A B] gets about the norm of its column of [A; C]. The diagonal of A
    counts on both sides, so that a state which nothing drives or nothing sees is not scaled
    without end.
    """
    n = len(A)
    M = np.block([[A, B], [C, np.zeros((len(C), B.shape[1]))]])
    scale = np.ones(n)
    for _ in range(_SWEEPS):
        before = scale.copy()
        for i in range(n):
            row, column = np.linalg.norm(M[i]), np.linalg.norm(M[:, i])
            if min(row, column) > 0 and max(row, column) > 3 * min(row, column):
                factor = 2.0 ** round((np.log2(row) - np.log2(column)) / 2)
                M[i] /= factor
                M[:, i] *= factor
                scale[i] *= factor
        if np.array_equal(scale, before):
            break
    return M[:n, :n], M[:n, n:], M[n:, :n], scale


def state_units(A: Array, B: Array, C: Array, rate: float | None = None) -> Array:
    """Return the diagonal of a balancing S, independent of the units of time, inputs and outputs.

    The unit of time is 1/`rate`; by default that of the fastest mode.
    """
    A = A / (rate or nonzero(abs(eigenvalues(A)).max(initial=0)))
    units = np.ones(len(A))
    # The sizes of the inputs and outputs depend on S in turn.
    for _ in range(_ROUNDS):
        A, B, C, scale = balance(A, unit_columns(B), unit_rows(C))
        units *= scale
    return units


def left_inverse(C: Array) -> Array | None:
    """The least-squares solution of y = C x as a matrix, or None where y does not determine x."""
    if len(C) < C.shape[1]:
        return None
    rows = nonzero(np.abs(C).max(axis=1, keepdims=True))
    columns = nonzero(np.abs(C / rows).max(axis=0))
    if np.linalg.matrix_rank(C / rows / columns, tol=1e-12) < C.shape[1]:
        return None
    if len(C) == C.shape[1]:
        return np.linalg.inv(C / rows / columns) / columns[:, None] / rows.T
    return np.linalg.pinv(C / columns, rtol=0) / columns[:, None]
