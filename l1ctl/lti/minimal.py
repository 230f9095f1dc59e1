"""Remove the modes that the inputs do not reach or the outputs do not see."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.lti.scaling import nonzero
from l1ctl.lti.stability import ComplexArray

Matrices = tuple[Array, Array, Array]

_NEW = 1e-9  # the least relative size of a new direction
# Poles this near, relative to their size, may be one repeated pole that rounding has split.
_NEAR = 0.03


def reachable_basis(A: Array, B: Array) -> Array:
    """Orthonormal columns that span B, A B, A² B, …

    A direction is new if enough is left of the terms that formed it once the earlier directions
    are taken out. So a slow mode is not lost beside a fast one.
    """
    basis = np.zeros((len(A), 0))
    block, terms = B, abs(B)
    while block.size and basis.shape[1] < len(A):
        block = block / nonzero(np.linalg.norm(terms, axis=0))
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        Q, R, _ = scipy.linalg.qr(block, mode="economic", pivoting=True)
        new = Q[:, abs(np.diag(R)) > _NEW]
        basis = np.hstack([basis, new])
        block, terms = A @ new, abs(A) @ abs(new)
    return basis


def minimal_sum(parts: Sequence[Matrices]) -> Matrices:
    """Return a minimal (A, B, C) for a sum of minimal systems, in their states if all are needed.

    Only a pole that several parts share can be redundant, so each cluster of poles is reduced by
    itself. One Krylov sequence over all of them would amplify rounding until it looked like a mode.
    """
    whole = _parallel(parts)
    if len(parts) == 1:
        return whole
    poles = np.concatenate([np.linalg.eigvals(A) for A, _, _ in parts]).astype(complex)
    labels = _clusters(poles)
    reduced = [
        _reduce(*_parallel([_modal_part(*part, poles, labels == k) for part in parts]))
        for k in np.unique(labels)
    ]
    return _parallel(reduced) if sum(len(A) for A, _, _ in reduced) < len(poles) else whole


def _parallel(parts: Sequence[Matrices]) -> Matrices:
    A, B, C = zip(*parts, strict=True)
    return scipy.linalg.block_diag(*A), np.vstack(B), np.hstack(C)


def _clusters(poles: ComplexArray) -> np.ndarray:
    """A label for each pole, shared by conjugates and along chains of near neighbours."""
    upper = poles.real + 1j * abs(poles.imag)
    labels = np.arange(len(poles))
    for i, pole in enumerate(upper):
        labels[np.isin(labels, labels[abs(upper - pole) <= _NEAR * abs(pole)])] = labels[i]
    return labels


def _modal_part(A: Array, B: Array, C: Array, poles: ComplexArray, wanted: np.ndarray) -> Matrices:
    """The terms of the partial fractions at the `wanted` ones of `poles`, with ‖B‖ = ‖C‖."""
    if not len(A):
        return A, B, C
    T, V, k = scipy.linalg.schur(A, sort=lambda x, y: wanted[np.argmin(abs(poles - x - 1j * y))])
    left = V[:, :k].T
    if 0 < k < len(A):
        left = left + scipy.linalg.solve_sylvester(T[:k, :k], -T[k:, k:], T[:k, k:]) @ V[:, k:].T
    B, C = left @ B, C @ V[:, :k]
    share = np.sqrt(nonzero(np.linalg.norm(B)) / nonzero(np.linalg.norm(C)))
    return T[:k, :k], B / share, C * share


def _reduce(A: Array, B: Array, C: Array) -> Matrices:
    V = reachable_basis(A, B)
    V = V @ reachable_basis((V.T @ A @ V).T, (C @ V).T)
    return V.T @ A @ V, V.T @ B, C @ V
