"""Equation (3) of "The ideal loop as a linear system" in docs/theory/ideal-loop.md.

    ẋ = A_m x + B_m (ω u + f)
    ξ̇ = A_d ξ + B_d (K_g r − f − ω u) − (A_d + α I) B_f W ỹ + B_f W C_m A_m ṽ
    u = C_d ξ − C_d B_f W ỹ,    ξ(0) = B_f W ỹ(0)

These hold exactly along every run. A family is such a system for every ω, with the outputs (x, u).
"""

import numpy as np
from scipy.linalg import block_diag, eigh, solve_triangular

from l1ctl.arrays import Array
from l1ctl.law.controller import Controller
from l1ctl.law.rates import observer_coupling
from l1ctl.lti.norms.family import GainFamily
from l1ctl.lti.schur import eigenvalues


def loop_family(controller: Controller) -> GainFamily:
    """Return the family from (r, f, ỹ, ṽ): x = H_r r + G f − H_1 ỹ + H_2 ṽ, and likewise u."""
    c, D = controller, controller.D
    (n, m), p, m_r = c.B_m.shape, len(c.C_m), c.K_g.shape[1]
    injection = c.B_f @ c.W
    into_x = np.hstack([np.zeros((n, m_r)), c.B_m, np.zeros((n, p + n))])
    from_y = -D.A @ injection - c.alpha * injection
    into_filter = np.hstack([D.B @ c.K_g, -D.B, from_y, injection @ c.C_m @ c.A_m])
    direct = np.zeros((n + m, m_r + m + p + n))
    direct[n:, m_r + m : m_r + m + p] = -D.C @ injection
    C = block_diag(np.eye(n), D.C)
    return GainFamily(
        A=block_diag(c.A_m, D.A),
        B=np.vstack([into_x, into_filter]),
        C=C,
        D=direct,
        E=np.vstack([c.B_m, -D.B]),
        K=C[n:],
        L=direct[n:],
    )


def input_groups(controller: Controller) -> list[list[int]]:
    """Return the columns of `loop_family` that belong to r, f, ỹ and ṽ."""
    n, m = controller.B_m.shape
    edges = np.cumsum([0, controller.K_g.shape[1], m, len(controller.C_m), n])
    return [list(range(edges[k], edges[k + 1])) for k in range(4)]


def forced_family(controller: Controller) -> GainFamily:
    """Return the family from (r, f) alone: the reference system, with f taken as an input."""
    loop = loop_family(controller)
    r, f, _, _ = input_groups(controller)
    return _with_inputs(loop, loop.B[:, r + f], loop.D[:, r + f])


def error_family(controller: Controller) -> GainFamily:
    """Return the family from (ỹ, ṽ), scaled so that the unit ball is ỹᵀP_y ỹ + ṽᵀP_v ṽ ≤ 1."""
    loop = loop_family(controller)
    _, _, y, v = input_groups(controller)
    scale = block_diag(inverse_root(controller.P_y), inverse_root(controller.P_v))
    return _with_inputs(loop, loop.B[:, y + v] @ scale, loop.D[:, y + v] @ scale)


def start_family(controller: Controller) -> GainFamily:
    """Return the family whose impulse response is that to x(0) and ξ(0), with ỹ = ṽ = 0."""
    loop = loop_family(controller)
    y_start, _ = initial_errors(controller)
    n = len(controller.A_m)
    start = np.vstack([np.eye(n), controller.B_f @ controller.W @ y_start])
    return _with_inputs(loop, start, np.zeros((len(loop.C), n)))


def observed_family(controller: Controller) -> GainFamily:
    """Return the loop with ṽ as a state: dṽ/dt = A_v ṽ − P_v⁻¹ A_mᵀ C_mᵀ P_y ỹ.

    Its first p inputs are ỹ, scaled so that the unit ball is ỹᵀP_y ỹ ≤ 1. The other n are x_0
    as an impulse, which sets x(0), ξ(0) and ṽ(0).
    """
    c, loop = controller, loop_family(controller)
    n, m = c.B_m.shape
    _, _, y, v = input_groups(c)
    root_y = inverse_root(c.P_y)
    from_y = np.vstack([loop.B[:, y], -observer_coupling(c)]) @ root_y
    from_start = np.vstack([start_family(c).B, initial_errors(c)[1]])
    C = np.hstack([loop.C, np.zeros((n + m, n))])
    direct = np.hstack([loop.D[:, y] @ root_y, np.zeros((n + m, n))])
    return GainFamily(
        A=np.block([[loop.A, loop.B[:, v]], [np.zeros((n, len(loop.A))), c.A_v]]),
        B=np.hstack([from_y, from_start]),
        C=C,
        D=direct,
        E=np.vstack([loop.E, np.zeros((n, m))]),
        K=C[n:],
        L=direct[n:],
    )


def initial_errors(controller: Controller) -> tuple[Array, Array]:
    """Return the matrices that take x_0 to ỹ(0) and to ṽ(0)."""
    C = controller.C_m
    return np.zeros_like(C) if controller.y0_known else -C, controller.H @ C - np.eye(C.shape[1])


def initial_energy(controller: Controller) -> Array:
    """Return P̄, with ỹ(0)ᵀP_y ỹ(0) + ṽ(0)ᵀP_v ṽ(0) = x_0ᵀ P̄ x_0."""
    y_start, v_start = initial_errors(controller)
    return y_start.T @ controller.P_y @ y_start + v_start.T @ controller.P_v @ v_start


def inverse_root(P: Array) -> Array:
    """Return R with RᵀP R = I. Cholesky keeps small eigenvalues accurate in a badly scaled P."""
    return solve_triangular(np.linalg.cholesky(P).T, np.eye(len(P)))


def observer_rate(controller: Controller) -> float:
    """Return λmin(P_v⁻¹ Q), the least rate at which ṽᵀP_v ṽ decays while ỹ = 0."""
    return float(1 / eigh(controller.P_v, controller.Q, eigvals_only=True)[-1])


def slowest_decay(family: GainFamily, omega_range: tuple[float, float]) -> float:
    """Estimate the slowest mode's rate over ω. It chooses weights, and no bound rests on it."""
    gains = np.linspace(*omega_range, 5)
    return float(min(-eigenvalues(family.at(w).A).real.max() for w in gains))


def _with_inputs(family: GainFamily, B: Array, D: Array) -> GainFamily:
    return GainFamily(family.A, B, family.C, D, family.E, family.K, D[-len(family.K) :])
