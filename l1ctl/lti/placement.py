"""State feedback u = −K x, by pole placement or from LQR weights."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.lti.scaling import nonzero


def lqr_gain(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """The K that minimizes ∫ xᵀQx + uᵀRu. Raises LinAlgError where there is none."""
    try:
        with np.errstate(all="ignore"):
            P = scipy.linalg.solve_continuous_are(A, B, Q, R)
    except ValueError as error:  # SciPy's way to say that it could not order the pencil
        raise np.linalg.LinAlgError(str(error)) from error
    return np.linalg.solve(R, B.T @ P)


def place(A: Array, B: Array, poles: Sequence[complex]) -> Array:
    """A K (m×n) that gives A − B K the n `poles`, which may repeat, for a controllable (A, B).

    Each real pole or conjugate pair gets the invariant subspace that costs the least input, and
    is then deflated by an orthogonal change of basis. Raises LinAlgError if none is left.
    """
    n, m = B.shape
    units = nonzero(np.linalg.norm(B, axis=0))
    K, rest = np.zeros((m, n)), np.eye(n)
    for pole in sorted((z for z in poles if z.imag >= 0), key=abs):
        X, U = _invariant_subspace(rest.T @ A @ rest, rest.T @ B / units, pole)
        Q, R = np.linalg.qr(X, mode="complete")
        k = X.shape[1]
        K += U @ np.linalg.solve(R[:k], (rest @ Q[:, :k]).T)
        rest = rest @ Q[:, k:]
    return K / units[:, None]


def _invariant_subspace(A: Array, B: Array, pole: complex) -> tuple[Array, Array]:
    """Real X and U with A X − B U = X Λ, where Λ has the pole and its conjugate."""
    n = len(A)
    shifted = A - (pole if pole.imag else pole.real) * np.eye(n)
    weight = max(float(np.linalg.norm(shifted)), abs(pole))
    null = np.linalg.svd(np.hstack([shifted, -weight * B]))[2][n:].conj().T
    cheapest = (null @ np.linalg.svd(null[:n])[2].conj().T).T
    if not pole.imag:
        best = cheapest[0][:, None]
    else:
        # The cheapest vector alone may have parallel real and imaginary parts.
        mixes = [cheapest[0] + c * other for other in cheapest[1:2] for c in (1, 1j, -1j)]
        planes = [np.column_stack([v.real, v.imag]) for v in (cheapest[0], *mixes)]
        best = max(planes, key=lambda V: scipy.linalg.svdvals(V[:n])[-1] / np.linalg.norm(V))
    return best[:n], weight * best[n:]
