"""The gains inside the law that decide how fast it moves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.law.controller import Controller
from l1ctl.lti.stability import spectral_radius
from l1ctl.memo import memoized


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
    """The fastest mode of the actuator's model, the baseline and the integral action."""
    parts = [] if c.K_i is None else [c.A_m]
    parts += (
        [c.baseline.A] if c.baseline and c.baseline.A.size and not c.baseline.is_sampled else []
    )
    parts += [c.all_pass.A] if c.all_pass else []
    return max([*map(spectral_radius, parts), c.actuator.fastest if c.actuator else 0.0])


@memoized
def fastest_filter_mode(c: Controller, omega: float) -> float:
    """Of D(s), and of its loop closed at the gain `omega`: the loop alone, if made for one ω̂."""
    closed = spectral_radius(c.D.A - omega * c.D.B @ c.D.C)
    return closed if c.needs_held_omega else max(closed, spectral_radius(c.D.A))


@memoized
def linear_rate(c: Controller, omega: float) -> float:
    """The fastest mode of the law with its estimates held, for gains up to `omega`."""
    CA = c.C_m @ c.A_m
    errors = np.block([[c.A_v, -observer_coupling(c)], [CA, -c.alpha * np.eye(len(CA))]])
    return max(*map(spectral_radius, (errors, c.Z.A)), fastest_filter_mode(c, omega), added_rate(c))


def regressor_sizes(c: Controller, x: float, u: float) -> tuple[float, float]:
    """‖u_z‖₂ and ‖x̂_g‖, for a steady state and input of the sizes x and u."""
    x_u = -np.linalg.solve(c.Z.A, c.Z.B) * u
    u_z = np.linalg.norm(c.Z.C @ x_u + c.Z.D * u)
    x_g = max(x + np.abs(c.T_z @ x_u).max(), np.abs(x_u).max(initial=0))
    return float(u_z), float(x_g)
