"""The right interactor Z⁻¹(s), which gives M(s) Z⁻¹(s) relative degree one in every direction."""

from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.numbers import relative_residual
from l1ctl.errors import DesignError
from l1ctl.lti.scaling import nonzero, state_units, unit_rows
from l1ctl.lti.stability import describe_roots, unstable_eigenvalues
from l1ctl.lti.system import LinearSystem

# Ranks are decided on the system and on copies with relative errors of this size in each entry.
_JITTER = 1e-13
_COPIES = 4
# The share of its terms that C T may keep, so that a Z typed with ten digits passes.
_LEAK = 1e-8


@dataclass(frozen=True)
class Interactor:
    """A stable m×m Z(s) with no finite zeros, whose inverse is a polynomial of `degree`."""

    Z: LinearSystem
    degree: int


@dataclass(frozen=True)
class Quotient:
    """C (sI − A)⁻¹ B Z⁻¹(s) = C (sI − A)⁻¹ B_bar, if that product is strictly proper."""

    T: Array
    B_bar: Array
    strictly_proper: bool  # whether C T = 0
    residual: float


def find_interactor(A: Array, B: Array, C: Array, pole: float) -> Interactor | None:
    """The Z(s) with Z(0) = I and every pole at −`pole`; None if C (sI − A)⁻¹ B lacks full rank.

    While C B has a null space N, the inputs along N are differentiated, B ← B + A B N Nᵀ/pole,
    and Z gains a lag along N.
    """
    n, m = B.shape
    units = state_units(A, B, C)
    generator = np.random.default_rng(0)
    sizes = _JITTER * (np.arange(_COPIES) > 0)[:, None, None]
    A, B, C = (
        M * (1 + sizes * generator.standard_normal((_COPIES, *M.shape)))
        for M in (A * units / units[:, None], B / units[:, None], unit_rows(C * units))
    )
    Z = LinearSystem(np.zeros((0, 0)), np.zeros((0, m)), np.zeros((m, 0)), np.eye(m))
    terms, degree = abs(B[0]), 0
    while (N := _null_spaces(C @ B, np.linalg.norm(terms, axis=0))).size:
        if len(Z.A) + N.shape[2] > n - m:
            return None
        terms = abs(B[0]) + abs(A[0] @ (B[0] @ N[0])) @ abs(N[0].T) / pole
        B = B + A @ (B @ N) @ N.mT / pole
        Z, degree = _with_lag(Z, N[0], pole), degree + 1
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
            "such as `1/(s/4 + 1)`, or leave filter.Z out to have one found."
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
    units = state_units(A, B, C)
    C_s, T_s = unit_rows(C * units), T / units[:, None]
    allowed = _LEAK * abs(C_s) @ abs(T_s) + 10 * _JITTER * np.linalg.norm(T_s, axis=0)
    residual = max(
        relative_residual((A, T), (-T, Z.A), (-B_bar, Z.C)),
        relative_residual((T, Z.B), (B_bar, Z.D), (-B,)),
        relative_residual((C, T)),
    )
    return Quotient(T, B_bar, bool((abs(C_s @ T_s) <= allowed).all()), residual)


def _null_spaces(M: Array, column_sizes: Array) -> Array:
    """Orthonormal null spaces, all of one size, of a stack of copies of a matrix.

    A singular value counts if the copies agree on it. No fixed tolerance would do: a rotated,
    stiff plant has true values near 1e-11, and an ill-conditioned step leaves noise above that.
    """
    m, columns = M.shape[2], nonzero(column_sizes)
    _, values, Vt = np.linalg.svd(M / columns)
    firm = values[0] > _JITTER + 2 * np.ptp(values, axis=0)
    rank = int(np.cumprod(firm).sum())
    if not rank:
        return np.tile(np.eye(m), (len(M), 1, 1))
    N = np.linalg.qr(Vt[:, rank:].mT / columns[:, None])[0]
    return N * np.sign(np.take_along_axis(N, abs(N).argmax(axis=1, keepdims=True), axis=1))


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
