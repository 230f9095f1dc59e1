"""A = Q T Qᴴ with T upper triangular. Both are real for a large A whose poles are all real.

A loop is mostly block triangular, with ω in a small block. The large blocks on the diagonal then
recur from one ω to the next, and from one norm to the next, so their forms are cached.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from l1ctl.arrays import Array
from l1ctl.lti.norms.blocks import Matrix

_LARGE = 24  # states; below this the bookkeeping costs more than it saves


def ordered_schur(A: Array) -> tuple[Matrix, Matrix]:
    """Return T and Q, with the fastest decay last, so that no slow state drives a fast one.

    T is NaN where the iteration fails.
    """
    if len(A) < _LARGE:
        T, _, _, Q, _, failed = lapack.zgees(bool, A)
        return (np.full_like(T, np.nan), Q) if failed else _ordered(T, Q)
    parts = [(span, *_block_form(A[span, span])) for span in _diagonal_blocks(A)]
    kind = np.result_type(*(form for _, form, _ in parts))
    T, Q = A.astype(kind, order="F"), np.zeros(A.shape, kind, order="F")
    for span, form, vectors in parts:
        T[: span.start, span] = T[: span.start, span] @ vectors
        T[span, span.stop :] = vectors.conj().T @ T[span, span.stop :]
        T[span, span], Q[span, span] = form, vectors
    return _ordered(T, Q)


def eigenvalues(A: Array) -> Matrix:
    """Return A's eigenvalues in no set order, from its diagonal blocks if it is large."""
    if len(A) < _LARGE:
        return np.linalg.eigvals(A)
    blocks = (A[span, span] for span in _diagonal_blocks(A))
    return np.concatenate([_block_poles(M.astype(float).tobytes(), len(M)) for M in blocks])


def _diagonal_blocks(A: Array) -> list[slice]:
    """The blocks with only zeros below them. Small neighbours are joined."""
    n = len(A)
    lowest = ((A != 0) * np.arange(n)[:, None]).max(axis=0)
    cuts = [0, *(np.flatnonzero(np.maximum.accumulate(lowest) <= np.arange(n)) + 1).tolist()]
    large = {cut for pair in pairwise(cuts) if pair[1] - pair[0] >= _LARGE for cut in pair}
    return [slice(*pair) for pair in pairwise(sorted({0, n, *large}))]


def _block_form(A: Array) -> tuple[Matrix, Matrix]:
    return _schur(A) if len(A) < _LARGE else _remembered_form(A.tobytes(), len(A))


@lru_cache(maxsize=4)
def _remembered_form(entries: bytes, n: int) -> tuple[Matrix, Matrix]:
    A = np.frombuffer(entries).reshape(n, n)
    if np.array_equal(A, A.T):
        poles, Q, failed = lapack.dsyevd(A)
        return np.diag(np.where(failed, np.nan, poles[::-1])), np.asfortranarray(Q[:, ::-1])
    return _ordered(*_schur(A))


@lru_cache(maxsize=16)
def _block_poles(entries: bytes, n: int) -> Matrix:
    A = np.frombuffer(entries).reshape(n, n)
    symmetric = np.array_equal(A, A.T) and np.isfinite(A).all()
    return np.linalg.eigvalsh(A) if symmetric else np.linalg.eigvals(A)


def _schur(A: Array) -> tuple[Matrix, Matrix]:
    T, _, _, turns, Q, _, failed = lapack.dgees(max, A, lwork=64 * len(A))
    if failed:
        return np.full_like(T, np.nan), Q
    if not turns.any():
        return T, Q
    # A pair of poles a ± jν stands in a block [a b; c a], whose eigenvector is (b, jν).
    first = np.flatnonzero(turns > 0)
    second, length = first + 1, np.hypot(T[first, first + 1], turns[first])
    G = np.eye(len(A), dtype=complex)
    G[first, first] = G[second, second] = T[first, second] / length
    G[second, first] = G[first, second] = 1j * turns[first] / length
    T = np.triu(G.conj().T @ T @ G)
    return T, Q @ G


def _ordered(T: Matrix, Q: Matrix) -> tuple[Matrix, Matrix]:
    move = lapack.ztrexc if np.iscomplexobj(T) else lapack.dtrexc
    decay = (-T.diagonal().real).tolist()
    for place in range(len(T)):
        slowest = decay.index(min(decay[place:]), place)
        if slowest != place:
            T, Q, _ = move(T, Q, slowest + 1, place + 1, overwrite_a=1, overwrite_q=1)
            decay.insert(place, decay.pop(slowest))
    return T, Q
