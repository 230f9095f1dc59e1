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
