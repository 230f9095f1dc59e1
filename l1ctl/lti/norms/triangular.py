"""Systems in balanced, ordered Schur coordinates, with allowances for the rounding in them.

See "Triangular form" and "Rounding" in docs/theory/norms.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from l1ctl.arrays import Array
from l1ctl.lti.norms.blocks import Matrix, batches, times_upper
from l1ctl.lti.scaling import balancing_scale
from l1ctl.lti.schur import ordered_schur
from l1ctl.lti.system import LinearSystem

Indices = NDArray[np.intp]

EPS = float(np.finfo(float).eps)
_NARROW = 4  # a group of so few columns is not worth compressing


@dataclass(frozen=True)
class Triangular:
    """A stack of systems ẋ = T x + B u, y = C x, with T upper triangular, slowest decay first.

    B holds only a basis for each group of inputs: group g is B[:, :, spans[g]] @ mixes[g], and
    column g of `weights` sums the magnitudes in that mix. The errors are entrywise allowances for
    rounding; that of B is summed over each group. T, B and C may be real or complex.
    """

    T: Matrix
    B: Matrix
    C: Matrix
    spans: list[slice]
    mixes: list[Array]
    weights: Array
    T_error: Array
    B_error: Array
    C_error: Array

    @property
    def poles(self) -> Matrix:
        return self.T.diagonal(axis1=1, axis2=2)

    def part(self, systems: slice) -> "Triangular":
        """Return a slice of the stack."""
        T, B, C = self.T[systems], self.B[systems], self.C[systems]
        errors = self.T_error[systems], self.B_error[systems], self.C_error[systems]
        return Triangular(T, B, C, self.spans, self.mixes, self.weights, *errors)

    @property
    def unstable(self) -> bool:
        return bool((self.poles.real >= 0).any())


def triangular(systems: Sequence[LinearSystem], groups: Sequence[Indices]) -> Triangular:
    """Return the form of systems of one size and similar scaling, with at least one state."""
    scale = balancing_scale(systems[len(systems) // 2].A)
    inputs = np.array([system.B for system in systems]) / scale[:, None]
    C = np.array([system.C for system in systems]) * scale

    bases, mixes, residuals = zip(*(_basis(inputs[:, :, group]) for group in groups), strict=True)
    edges = np.cumsum([0, *map(len, mixes)]).tolist()
    spans = [slice(*edges[g : g + 2]) for g in range(len(groups))]
    weights = np.zeros((edges[-1], len(groups)))
    for g, (span, mix) in enumerate(zip(spans, mixes, strict=True)):
        weights[span, g] = np.abs(mix).sum(axis=1)
    basis = np.concatenate(bases, axis=2)

    residual, ratios = np.stack(residuals, axis=2), scale / scale[:, None]

    def transformed(part: slice) -> tuple[Matrix, ...]:
        A, given = np.array([system.A for system in systems[part]]) * ratios, basis[part]
        T, Q = map(np.array, zip(*map(ordered_schur, A), strict=True))
        inverse, size = Q.conj().mT, np.abs(Q)
        B = inverse @ given
        # Residuals as measured, plus the rounding in measuring them and in all that follows.
        T_error = np.abs(inverse @ (A @ Q - times_upper(Q, T)))
        T_error += 2 * EPS * (size.mT @ np.abs(A) @ size)
        B_error = (np.abs(given - Q @ B) + 8 * EPS * np.abs(given)) @ weights + residual[part]
        return T, B, C[part] @ Q, T_error, size.mT @ B_error, 32 * EPS * np.abs(C[part]) @ size

    parts = map(transformed, batches(len(systems), ratios.size))
    T, B, outputs, *errors = map(np.concatenate, zip(*parts, strict=True))
    return Triangular(T, B, outputs, spans, list(mixes), weights, *errors)


def _basis(B: Array) -> tuple[Array, Array, Array]:
    """Return a basis and a mix whose product is the stack B, and the row sums of its residual."""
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
