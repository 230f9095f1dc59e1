"""The right interactor Z⁻¹(s), which gives M(s) Z⁻¹(s) relative degree one in every direction."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.design.numbers import relative_residual
from l1ctl.errors import DesignError
from l1ctl.lti.scaling import balance, nonzero, unit_columns, unit_rows
from l1ctl.lti.stability import describe_roots, unstable_eigenvalues
from l1ctl.lti.system import LinearSystem

_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Interactor:
    """A stable m×m Z(s) with no finite zeros, whose inverse is a polynomial of `degree`."""

    Z: LinearSystem
    degree: int


@dataclass(frozen=True)
class Quotient:
    """C (sI − A)⁻¹ B Z⁻¹(s) = C (sI − A)⁻¹ B_bar, provided that C T = 0."""

    T: Array
    B_bar: Array
    proper: bool  # whether C T = 0
    residual: float


def find_interactor(A: Array, B: Array, C: Array, pole: float) -> Interactor | None:
    """The Z(s) with Z(0) = I and every pole at −`pole`; None if C (sI − A)⁻¹ B lacks full rank."""
    n, m = B.shape
    A, B, C = _scaled(A, B, C)
    Z = LinearSystem(np.zeros((0, 0)), np.zeros((0, m)), np.zeros((m, 0)), np.eye(m))
    T, terms, degree = np.zeros((n, 0)), abs(B), 0
    while (N := _unseen_inputs(B, C, terms)).size:
        if T.shape[1] + N.shape[1] > n - m:
            return None
        T = np.hstack([T, B @ N / pole])
        terms = abs(B) + abs(A) @ abs(B @ N) @ abs(N.T) / pole
        B = B + A @ (B @ N) @ N.T / pole
        Z, degree = _with_lag(Z, N, pole), degree + 1
    return Interactor(Z, degree)


def check_interactor(Z: LinearSystem) -> Interactor:
    """Refuse a minimal Z(s) that is unstable, singular, or has finite zeros."""
    unstable = unstable_eigenvalues(Z.A)
    if unstable.size:
        raise DesignError(
            f"filter.Z must be stable, but has poles at {describe_roots(unstable)}. Move them "
            "into the left half-plane, or leave filter.Z out to have one found."
        )
    n_z, m = Z.B.shape
    # Z has as many zeros as states, and an interactor of Z(s)/s counts those at infinity.
    A = np.block([[Z.A, np.zeros((n_z, m))], [Z.C, np.zeros((m, m))]])
    pole = float(np.exp(np.linalg.slogdet(Z.A)[1] / max(n_z, 1)))
    own = find_interactor(A, np.vstack([Z.B, Z.D]), np.eye(m, n_z + m, n_z), pole)
    if own is None or len(own.Z.A) < n_z:
        fault = "is singular" if own is None else "has finite zeros"
        raise DesignError(
            f"filter.Z is no interactor: it {fault}, so Z⁻¹(s) is not a polynomial. Use lags "
            "such as 1/(s/4 + 1), or leave filter.Z out to have one found."
        )
    return Interactor(Z, own.degree)


def divide(A: Array, B: Array, C: Array, interactor: Interactor) -> Quotient:
    """Solve A T − T A_z = B̄ C_z and T B_z + B̄ D_z = B, and test C T = 0.

    The equations read [T B̄] S = [A T, B] with S = [A_z B_z; C_z D_z]. As Z has no finite zeros,
    S is invertible and substitution ends after `degree` rounds, whatever poles A and Z share.
    """
    Z, n_z = interactor.Z, len(interactor.Z.A)
    inverse = np.linalg.inv(np.block([[Z.A, Z.B], [Z.C, Z.D]]))
    T = np.zeros((len(A), n_z))
    for _ in range(interactor.degree):
        T = np.hstack([A @ T, B]) @ inverse[:, :n_z]
    B_bar = np.hstack([A @ T, B]) @ inverse[:, n_z:]
    _, T_s, C_s = _scaled(A, B, C, T)
    leak = np.abs(C_s @ unit_columns(T_s)).max(initial=0)
    residual = max(
        relative_residual((A, T), (-T, Z.A), (-B_bar, Z.C)),
        relative_residual((T, Z.B), (B_bar, Z.D), (-B,)),
        relative_residual((C, T)),
    )
    return Quotient(T, B_bar, bool(leak < 1e-8), residual)


def has_relative_degree_one(A: Array, B: Array, C: Array) -> bool:
    _, B, C = _scaled(A, B, C)
    return not _unseen_inputs(B, C, abs(B)).size


def _scaled(A: Array, B: Array, C: Array, X: Array | None = None) -> tuple[Array, Array, Array]:
    A, _, C, scale = balance(A, unit_columns(B), unit_rows(C))
    return A, (B if X is None else X) / scale[:, None], unit_rows(C)


def _unseen_inputs(B: Array, C: Array, terms: Array) -> Array:
    """An orthonormal basis of the null space of C B."""
    m = B.shape[1]
    columns = nonzero(np.linalg.norm(terms, axis=0))
    _, sizes, Vt = np.linalg.svd(C @ B / columns)
    rank = np.count_nonzero(sizes > _RANK_TOLERANCE)
    if rank in (0, m):
        return np.eye(m)[:, rank:]
    return scipy.linalg.qr(Vt[rank:].T / columns[:, None], mode="economic")[0]


def _with_lag(Z: LinearSystem, N: Array, pole: float) -> LinearSystem:
    """[(I − N Nᵀ) + N Nᵀ a/(s + a)] Z(s)."""
    m, k = N.shape
    passed = np.eye(m) - N @ N.T
    return LinearSystem(
        np.block([[Z.A, np.zeros((len(Z.A), k))], [pole * N.T @ Z.C, -pole * np.eye(k)]]),
        np.vstack([Z.B, pole * N.T @ Z.D]),
        np.hstack([passed @ Z.C, N]),
        passed @ Z.D,
    )
