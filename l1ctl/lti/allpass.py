"""Factor a system's unstable zeros out at its input, as an all-pass."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from l1ctl.arrays import Array
from l1ctl.errors import DesignError
from l1ctl.lti.scaling import nonzero, state_units, unit_rows
from l1ctl.lti.stability import ComplexArray, describe_roots, snap_to_axis
from l1ctl.lti.system import LinearSystem

# Shares of ‖A‖ in balanced units: a smaller coupling is none, and no unit of time is slower.
_COUPLED, _LEAST_RATE = 1e-10, 1e-4
_ON_AXIS = 1e-8  # a zero that is nearer to it, as a share of ‖Λ‖


@dataclass(frozen=True)
class AllPassFactors:
    """C (sI − A)⁻¹ B = M_o(s) B(s), where M_o(s) = C (sI − A)⁻¹ B_o has no unstable zeros.

    The system's own state is x = x_o + X ξ, for the states x_o of M_o(s) and ξ of B(s).
    """

    B_o: Array  # n×m
    all_pass: LinearSystem  # B(s): m×m and stable, with B(0) = I and a state for each zero
    X: Array  # n×k, with C X = 0
    zeros: ComplexArray  # the k unstable ones. M_o(s) has their mirror images instead


def factor_all_pass(A: Array, B: Array, C: Array) -> AllPassFactors:
    """For a square or tall system of full column rank, whose unstable modes all show in y.

    The input U ξ, with ξ' = Λ ξ, holds y at zero along x = X ξ. With Λᵀ P + P Λ = UᵀU and
    G = P⁻¹Uᵀ, the all-pass is I − U (sI − Λ + G U)⁻¹ G, and B_o = B − X G. Both are then turned
    so that B(0) = I. Raises DesignError for a zero on the imaginary axis, which has no such factor.
    """
    X, U, Lambda = _unstable_zero_dynamics(A, B, C)
    P = scipy.linalg.solve_continuous_lyapunov(Lambda.T, U.T @ U)
    # In coordinates where P = I, the all-pass is balanced.
    R = np.linalg.cholesky((P + P.T) / 2).T
    inverse = np.linalg.inv(R)
    X, U, Lambda = X @ inverse, U @ inverse, R @ Lambda @ inverse
    poles = Lambda - U.T @ U
    at_rest = np.eye(len(U)) + U @ np.linalg.solve(poles, U.T)
    all_pass = LinearSystem(poles, U.T, -at_rest.T @ U, at_rest.T)
    zeros = np.linalg.eigvals(Lambda).astype(complex)
    return AllPassFactors((B - X @ U.T) @ at_rest, all_pass, X, zeros)


def _unstable_zero_dynamics(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """X, U and Λ with A X + B U = X Λ and C X = 0, for all the zeros right of the axis."""
    units = state_units(A, B, C)
    A, B, C = A * units / units[:, None], B / units[:, None], unit_rows(C * units)
    rate, gains = float(nonzero(np.linalg.norm(A, 2))), nonzero(np.linalg.norm(B, axis=0))
    A, B = A / rate, B / gains
    # Shrink to the largest subspace in which some input can keep the state, and y at zero.
    V = _null_space(C)
    while (kept := _null_space(_null_space(np.hstack([V, B]).T).T @ A @ V)).shape[1] < V.shape[1]:
        V = V @ kept
    if _null_space(np.hstack([V, B])).size:
        raise DesignError("some combination of the system's inputs never shows in its outputs.")
    Lambda, U = np.split(np.linalg.lstsq(np.hstack([V, -B]), A @ V)[0], [V.shape[1]])
    zeros = np.linalg.eigvals(Lambda).astype(complex)
    # A large feedback gain swells ‖A‖ and moves no zero, so Λ sets the scale.
    size = max(float(np.linalg.norm(Lambda)), _LEAST_RATE)
    zeros = snap_to_axis(zeros, _ON_AXIS * size) * rate
    if (on_axis := zeros[zeros.real == 0]).size:
        raise DesignError(
            f"the plant has a zero on the imaginary axis, at {describe_roots(on_axis)}, "
            "where no input moves its outputs. Measure another output, or add one to plant.C."
        )
    T, Q, count = scipy.linalg.schur(Lambda, sort="rhp") if len(Lambda) else (Lambda, Lambda, 0)
    X, U = units[:, None] * V @ Q[:, :count], rate * U @ Q[:, :count] / gains[:, None]
    return X, U, rate * T[:count, :count]


def _null_space(M: Array) -> Array:
    """Orthonormal columns, for an M whose entries are of order one at most."""
    _, sizes, Vt = np.linalg.svd(M)
    return np.asarray(Vt[np.count_nonzero(sizes > _COUPLED) :].T)
