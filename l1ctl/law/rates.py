"""The gains inside the law that decide how fast it moves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.law.controller import Controller


def observer_coupling(c: Controller) -> Array:
    """P_v⁻¹ A_mᵀ C_mᵀ P_y, through which the output error ỹ corrects v̂."""
    return np.linalg.solve(c.P_v, (c.C_m @ c.A_m).T @ c.P_y).astype(float)


def adaptation_rate(c: Controller) -> float:
    """λmax(B̄ᵀC_mᵀP_y C_m B̄), which multiplies Γ in the adaptation loop."""
    gain = c.C_m @ c.B_bar
    return float(np.linalg.norm(gain.T @ c.P_y @ gain, 2))


def ringing_squared(rate: Any, gamma: Sequence[Any], u_z_squared: Any, x_g_squared: Any) -> Any:
    """The square of the frequency at which the estimates oscillate, for numbers or symbols.

    `rate` is `adaptation_rate`, and the last two are ‖u_z‖₂² and ‖x̂_g‖².
    """
    return rate * (gamma[0] * u_z_squared + gamma[1] * x_g_squared + gamma[2])


def added_rate(c: Controller) -> float:
    """The fastest mode of the actuator's model, the baseline's observer and the integral trim."""
    parts = [] if c.K_i is None else [c.A_m]
    parts += [] if c.L is None else [c.A_m + c.B_m @ c.K - c.L @ c.C_m]
    modes = [float(np.abs(np.linalg.eigvals(A)).max()) for A in parts]
    return max([*modes, c.actuator.fastest if c.actuator else 0.0])
