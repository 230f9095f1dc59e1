"""The linear parts of the controller, in the paper's letters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from l1ctl.arrays import Array
from l1ctl.lti.system import LinearSystem


@dataclass(frozen=True)
class Controller:
    """Everything in the control law but the adaptation gains and the projection sets.

    The plant is ẋ = (A_m + B_m K) x + B_m (ω (u − K_baseline x) + f), y = C_m x, so the
    paper's uncertainty is f + (K − ω K_baseline) x.
    """

    A_m: Array  # n×n, Hurwitz
    B_m: Array  # n×m
    C_m: Array  # p×n
    K: Array  # m×n, zero where the plant is its own desired model
    K_baseline: Array  # m×n: K where a baseline applies it, else zero
    Z: LinearSystem  # m×m, with n_z ≥ 0 states
    T_z: Array  # n×n_z
    B_bar: Array  # n×m
    W: Array  # m×p, (C_m B̄)†
    H: Array  # n×p
    A_H: Array
    K_v: Array  # n×p
    A_v: Array
    P_v: Array
    P_y: Array
    Q: Array
    K_g: Array  # m×m_r
    alpha: float
    epsilon_q: float
    D: LinearSystem  # m×m, minimal and strictly proper
    B_f: Array  # D(s) Z⁻¹(s) = D.C (sI − D.A)⁻¹ B_f
    y0_known: bool
    # Relative residuals of the defining equations, by name.
    residuals: Mapping[str, float] = field(compare=False)
    # The defaults that were filled in, by dotted key, as a user would write them.
    chosen: Mapping[str, Any] = field(compare=False)
