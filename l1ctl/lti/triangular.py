"""Systems in balanced, ordered Schur coordinates, with what rounding did on the way there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from l1ctl.arrays import Array
from l1ctl.lti.system import LinearSystem

Complex = NDArray[np.complex128]
Indices = NDArray[np.intp]

EPS = float(np.finfo(float).eps)
_NARROW = 4  # a group of so few columns is not worth compressing


@dataclass(frozen=True)
class Triangular:
    """A stack of systems ẋ = T x + B u, y = C x, with T upper triangular, slowest decay first.

    B holds only a basis for each group of inputs: group g is B[:, :, spans[g]] @ mixes[g], and
    column g of `weights` sums the magnitudes in that mix. The errors are entrywise allowances for
    rounding; that of B is summed over each group.
    """

    T: Complex
    B: Complex
    C: Complex
    spans: list[slice]
    mixes: list[Array]
    weights: Array
    T_error: Array
    B_error: Array
    C_error: Array

    @property
    def poles(self) -> Complex:
        return self.T.diagonal(axis1=1, axis2=2)

    @property
    def unstable(self) -> bool:
        return bool((self.poles.real >= 0).any())


def triangular(systems: Sequence[LinearSystem], groups: Sequence[Indices]) -> Triangular:
    """Systems of one size, and of like scaling, with at least one state."""
    scale = _balancing(systems[len(systems) // 2])
    A = np.array([system.A for system in systems]) * (scale / scale[:, None])
    inputs = np.array([system.B for system in systems]) / scale[:, None]
    C = np.array([system.C for system in systems]) * scale

    bases, mixes, misses = zip(*(_basis(inputs[:, :, group]) for group in groups), strict=True)
    edges = np.cumsum([0, *map(len, mixes)]).tolist()
    spans = [slice(*edges[g : g + 2]) for g in range(len(groups))]
    weights = np.zeros((edges[-1], len(groups)))
    for g, (span, mix) in enumerate(zip(spans, mixes, strict=True)):
        weights[span, g] = np.abs(mix).sum(axis=1)
    basis = np.concatenate(bases, axis=2)

    T, Q = map(np.array, zip(*map(_ordered_schur, A), strict=True))
    inverse, size = Q.conj().mT, np.abs(Q)
    B = inverse @ basis
    # Residuals as measured, plus the rounding in measuring them and in all that follows.
    T_error = np.abs(inverse @ (A @ Q - Q @ T)) + 2 * EPS * (size.mT @ np.abs(A) @ size)
    B_miss = (np.abs(basis - Q @ B) + 8 * EPS * np.abs(basis)) @ weights + np.stack(misses, axis=2)
    C_error = 32 * EPS * np.abs(C) @ size
    return Triangular(T, B, C @ Q, spans, list(mixes), weights, T_error, size.mT @ B_miss, C_error)


def _balancing(system: LinearSystem) -> Array:
    """Powers of two that, as units of the states, even out A's rows and columns."""
    return lapack.dgebal(system.A, scale=1)[3]


def _ordered_schur(A: Array) -> tuple[Complex, Complex]:
    """With the fastest decay last, the states that die first are driven by no others."""
    T, _, poles, Q, _, failed = lapack.zgees(bool, A)
    if failed:
        return np.full_like(T, np.nan), Q
    decay = (-poles.real).tolist()
    for place in range(len(A)):
        slowest = decay.index(min(decay[place:]), place)
        if slowest != place:
            T, Q, _ = lapack.ztrexc(T, Q, slowest + 1, place + 1, overwrite_a=1, overwrite_q=1)
            decay.insert(place, decay.pop(slowest))
    return T, Q


def _basis(B: Array) -> tuple[Array, Array, Array]:
    """Columns and a mix whose product is the stack B, and the row sums of what that misses."""
    count = B.shape[2]
    if count > _NARROW:
        flat = B.reshape(-1, count)
        flat = flat / np.maximum(np.abs(flat).max(axis=1, keepdims=True), np.finfo(float).tiny)
        R, order = lapack.dgeqp3(flat)[:2]
        order = order - 1
        rank = int(np.sum(np.abs(R.diagonal()) > 16 * EPS * abs(R[0, 0])))
        if 0 < rank < count:
            mix = np.empty((rank, count))
            mix[:, order] = np.linalg.solve(np.triu(R[:rank, :rank]), np.triu(R[:rank]))
            basis = B[:, :, order[:rank]]
            return basis, mix, np.abs(B - basis @ mix).sum(axis=2)
    return B, np.eye(count), np.zeros(B.shape[:2])
