"""The norms in "The paper's certificate" of docs/theory/ideal-loop.md, the worst over ω."""

from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.families import input_groups, loop_family, start_family
from l1ctl.law.controller import Controller
from l1ctl.lti.norms.l1norm import l1_norm
from l1ctl.lti.norms.measures import L1, PEAK
from l1ctl.lti.norms.worst_case import worst_case
from l1ctl.lti.system import LinearSystem
from l1ctl.memo import memoized

REPORTED_RTOL = 1e-6


@dataclass(frozen=True)
class Norms:
    """L1 norms, in the paper's letters. C_r is C_0(s) K_g."""

    G: float
    H_r: float
    C_0: float
    C_1: float
    C_2: float
    H_1: float
    H_2: float
    C_r: float


@memoized
def loop_norms(
    controller: Controller,
    omega_range: tuple[float, float],
    rtol: float = REPORTED_RTOL,
    shift: float = 0.0,
) -> Norms:
    """Return proved upper bounds on the norms, with each system taken at s − shift."""
    n, m = controller.B_m.shape
    family = loop_family(controller).shifted(shift)
    blocks = [list(range(n)), list(range(n, n + m))]
    upper = worst_case(family, L1, input_groups(controller), omega_range, rtol, blocks).upper
    H_r, G, H_1, H_2 = upper[:n].max(axis=0).tolist()
    C_r, C_0, C_1, C_2 = upper[n:].max(axis=0).tolist()
    return Norms(G, H_r, C_0, C_1, C_2, H_1, H_2, C_r)


@memoized
def start_peaks(
    controller: Controller,
    omega_range: tuple[float, float],
    rtol: float = REPORTED_RTOL,
    shift: float = 0.0,
) -> Array:
    """Bound sup_t e^{shift·t} |response to x(0) and ξ(0)| in each of (x, u), for ‖x_0‖ ≤ 1."""
    n, m = controller.B_m.shape
    columns = [list(range(n))]
    if not controller.y0_known:
        family = start_family(controller).shifted(shift)
        return worst_case(family, PEAK, columns, omega_range, rtol).upper[:, 0]
    # ξ(0) = 0 leaves e^{A_m t}, whatever ω is.
    free = LinearSystem(controller.A_m + shift * np.eye(n), np.eye(n), np.eye(n), np.zeros((n, n)))
    return np.concatenate([PEAK(free, columns, rtol).upper[:, 0], np.zeros(m)])


@dataclass(frozen=True)
class InteractorNorms:
    """What Z(s) contributes. S(s) = s (sI − A_z)⁻¹ B_z and T(s) = T_z (sI − A_z)⁻¹ B_z."""

    Z: float
    D_z: float
    T: float
    S: float
    C_z_S: float
    T_z_S: float
    T_g: float  # ‖[I, ω T_z]‖
    from_x: float  # ‖C_z T_z†‖
    from_x_g: float  # ‖C_z T_z† T_g‖

    def d_bar(self, d: float) -> float:
        """Return d̄, given the bound d on ∂f/∂x."""
        return self.from_x_g + (self.D_z * self.T_g * d if self.D_z else 0.0)

    def b_bar(self, radius: float, d: float, b_0: float) -> float:
        """Return b̄, with |Z(s) f| ≤ d̄ ‖x_g‖ + b̄ while ‖x‖ ≤ radius."""
        direct = self.D_z * (self.T * d * (d * radius + b_0) + b_0) if self.D_z else 0.0
        return self.from_x * radius + direct


@memoized
def interactor_norms(Z: LinearSystem, T_z: Array, omega_high: float) -> InteractorNorms:
    """Return the norms in d̄, b̄ and Λ. Those of T_g grow with ω, so the highest ω is the worst."""
    direct = row_norm(Z.D)
    if not len(Z.A):
        return InteractorNorms(direct, direct, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0)
    T_g = np.hstack([np.eye(len(T_z)), omega_high * T_z])
    lengths = np.linalg.norm(T_z, axis=0)
    from_x = (Z.C / lengths) @ np.linalg.pinv(T_z / lengths)
    return InteractorNorms(
        Z=l1_norm(Z).upper,
        D_z=direct,
        T=l1_norm(LinearSystem(Z.A, Z.B, T_z, np.zeros((len(T_z), len(Z.D))))).upper,
        S=l1_norm(state_rate(Z, np.eye(len(Z.A)))).upper,
        C_z_S=l1_norm(state_rate(Z, Z.C)).upper,
        T_z_S=l1_norm(state_rate(Z, T_z)).upper,
        T_g=row_norm(T_g),
        from_x=row_norm(from_x),
        from_x_g=row_norm(from_x @ T_g),
    )


def state_rate(Z: LinearSystem, output: Array) -> LinearSystem:
    """Return output · S(s), where S leads from Z's input to the rate of its state."""
    return LinearSystem(Z.A, Z.B, output @ Z.A, output @ Z.B)


def row_norm(matrix: Array) -> float:
    """Return the ∞-norm: the largest row sum."""
    return float(np.abs(matrix).sum(axis=1).max(initial=0.0))
