"""The paper's constants, with the "Corrections and gaps" of docs/theory/ideal-loop.md."""

import math
from dataclasses import dataclass, replace

import numpy as np

from l1ctl.certify.families import initial_energy, inverse_root, loop_family, slowest_decay
from l1ctl.certify.norms import InteractorNorms, Norms, loop_norms, row_norm, start_peaks
from l1ctl.law.controller import Controller
from l1ctl.law.projection import Adaptation
from l1ctl.law.rates import adaptation_rate

_ENVELOPE_RTOL = 1e-2


@dataclass(frozen=True)
class PaperBounds:
    """The paper's letters, in ∞-norms. None stands where a value does not exist."""

    # Of the design alone.
    kappa_m: float
    kappa_u: float  # the peak of u from ξ(0), for ‖x_0‖ = 1; zero where y_0 is known
    kappa_y: float
    kappa_v: float
    kappa_x: float
    rho_0: float
    rho_int: float
    gamma_bar: float
    # Of the uncertainty, at `radius`: ρ_x, or the operating radius where there is no ρ_r.
    radius: float
    r_max: float | None = None
    b_0: float | None = None
    d: float | None = None
    d_f: float | None = None  # the part of d that is the spec's f
    d_feedback: float | None = None  # and the part that is (K − ω K_baseline) x
    b: float | None = None
    rho_ext: float | None = None
    d_bar: float | None = None
    b_bar: float | None = None
    alpha_phi: float | None = None
    alpha_y: float | None = None
    # Where the L1 condition holds.
    rho_r: float | None = None
    rho_r_max: float | None = None  # None too where no upper end was met
    L: float | None = None
    rho_rx: float | None = None
    rho_ru: float | None = None
    rho_x: float | None = None
    rho_u: float | None = None
    rho_dx: float | None = None
    rho_du: float | None = None
    rho_dy: float | None = None
    gamma_x0: float | None = None
    gamma_u0: float | None = None
    gamma_x: float | None = None
    gamma_u: float | None = None
    # Where α_y > 0 as well.
    lambda_1: float | None = None
    Lambda: float | None = None
    l_theta: float | None = None
    l_sigma: float | None = None
    theta_0: float | None = None
    theta_1: float | None = None
    gamma_min: float | None = None
    # ‖ỹ(t)‖ ≤ κ_y e^{−λ_1 t/2} ‖x_0‖ + gamma_y/√Γ, at most estimation_error at the spec's Γ.
    gamma_y: float | None = None
    estimation_error: float | None = None
    # ‖x − x_ref‖ ≤ upsilon_dx e^{−λ_0 t} ‖x_0‖ + gamma_dx/√Γ, and likewise y − y_ref.
    lambda_0: float | None = None
    upsilon_dx: float | None = None
    upsilon_dy: float | None = None
    gamma_dx: float | None = None
    gamma_dy: float | None = None


def error_gains(controller: Controller) -> tuple[float, float]:
    """Return λmin(P_y)^−½ and λmin(P_v)^−½: how large ỹ and ṽ can be where V = 1."""
    of_y, of_v = (np.linalg.norm(inverse_root(P), 2) for P in (controller.P_y, controller.P_v))
    return float(of_y), float(of_v)


def design_bounds(
    controller: Controller,
    norms: Norms,
    omega_range: tuple[float, float],
    rho_0: float,
    gamma_bar: float,
) -> PaperBounds:
    """Return the constants that need no knowledge of f. `radius` is left for the caller."""
    n = len(controller.A_m)
    peaks = start_peaks(controller, omega_range)
    kappa_m, kappa_u = float(peaks[:n].max()), float(peaks[n:].max())
    energy = math.sqrt(n * np.linalg.norm(initial_energy(controller), 2))
    kappa_y, kappa_v = (energy * gain for gain in error_gains(controller))
    kappa_x = norms.H_1 * kappa_y + norms.H_2 * kappa_v
    rho_int = (kappa_m + kappa_x) * rho_0
    return PaperBounds(
        kappa_m, kappa_u, kappa_y, kappa_v, kappa_x, rho_0, rho_int, gamma_bar, radius=math.nan
    )


def alpha_phi(controller: Controller, d_bar: float) -> float:
    """Return α_φ = m d̄² ‖√P_y C_m B̄‖₂² / ε_q."""
    return len(controller.W) * d_bar * d_bar * adaptation_rate(controller) / controller.epsilon_q


def with_tracking(bounds: PaperBounds, controller: Controller, norms: Norms) -> PaperBounds:
    """Add the bounds on the reference system and on the distance from it, given ρ_r and L."""
    k = bounds
    assert k.rho_r is not None and k.L is not None and k.b_0 is not None and k.r_max is not None
    of_y, of_v = error_gains(controller)
    room = 1 - norms.G * k.L
    gamma_x0 = (k.kappa_x + k.kappa_m) / room
    gamma_x = (norms.H_1 * of_y + norms.H_2 * of_v) / room
    from_start = norms.C_1 * k.kappa_y + norms.C_2 * k.kappa_v + k.kappa_u
    gamma_u0 = norms.C_0 * k.L * gamma_x0 + from_start
    rho_rx = k.rho_r - k.rho_int / room
    rho_ru = norms.C_0 * (k.L * rho_rx + k.b_0) + norms.C_r * k.r_max
    rho_dx, rho_du = (gain * k.rho_0 + k.gamma_bar for gain in (gamma_x0, gamma_u0))
    return replace(
        bounds,
        rho_rx=rho_rx,
        rho_ru=rho_ru,
        rho_x=k.rho_r + k.gamma_bar,
        rho_u=rho_ru + rho_du,
        rho_dx=rho_dx,
        rho_du=rho_du,
        rho_dy=row_norm(controller.C_m) * rho_dx,
        gamma_x0=gamma_x0,
        gamma_u0=gamma_u0,
        gamma_x=gamma_x,
        gamma_u=norms.C_0 * k.L * gamma_x + norms.C_1 * of_y + norms.C_2 * of_v,
    )


def offset_in_use(bounds: PaperBounds, sigma_max: float) -> float:
    """Return b̄, or a stand-in for zero, since splitting Z(s) f into θ ‖x_g‖ + σ needs b̄ > 0."""
    return bounds.b_bar or sigma_max or (bounds.d_bar or 0.0) * bounds.radius


def with_adaptation(
    bounds: PaperBounds, controller: Controller, Z: InteractorNorms, sets: Adaptation
) -> PaperBounds:
    """Add θ_1 and Γ_min, given α_y > 0. A set smaller than d̄ or b̄ counts as enlarged to it."""
    k, c = bounds, controller
    assert k.d is not None and k.b is not None and k.b_0 is not None and k.alpha_y is not None
    assert k.d_bar is not None and k.rho_u is not None
    assert k.gamma_x is not None and k.gamma_u is not None
    m, omega_high = c.B_m.shape[1], sets.omega_range[1]
    d_bar, b_bar = k.d_bar, offset_in_use(k, sets.sigma_max)
    sets = replace(sets, theta_max=max(sets.theta_max, d_bar), sigma_max=max(sets.sigma_max, b_bar))

    # These are the letters of "The rates of θ and σ".
    F = k.d * k.radius + k.b_0
    w = omega_high * k.rho_u + F
    X = row_norm(c.A_m) * k.radius + row_norm(c.B_m) * w
    R = Z.C_z_S * F + (Z.D_z * (k.d * X + k.b) if Z.D_z else 0.0)
    Lambda = (R + d_bar * max(X + Z.T_z_S * w, Z.S * k.rho_u)) / b_bar if b_bar else 0.0

    share = min(1.0, Z.Z * F / b_bar) if b_bar else 0.0
    theta_error = max(2 * d_bar, sets.theta.outer + share * d_bar)
    sigma_error = max(2 * b_bar, sets.sigma.outer + share * b_bar)
    Q_v = np.linalg.eigvalsh(c.Q)[0] - c.epsilon_q
    lambda_1 = float(min(Q_v / np.linalg.norm(c.P_v, 2), k.alpha_y))
    extent = math.hypot(omega_high, *[sets.theta.outer, sets.sigma.outer] * m)
    theta_0 = 4 * extent * extent
    theta_1 = theta_0 + 2 * m * (theta_error * d_bar + sigma_error * b_bar) * Lambda / lambda_1
    demand = max(k.gamma_x, k.gamma_u) / k.gamma_bar
    gamma_min = theta_1 * demand * demand
    if not math.isfinite(gamma_min):
        return bounds
    gamma_dx = k.gamma_x * math.sqrt(theta_1)
    return replace(
        bounds,
        lambda_1=lambda_1,
        Lambda=Lambda,
        l_theta=d_bar * Lambda,
        l_sigma=b_bar * Lambda,
        theta_0=theta_0,
        theta_1=theta_1,
        gamma_min=gamma_min,
        gamma_y=error_gains(c)[0] * math.sqrt(theta_1),
        gamma_dx=gamma_dx,
        gamma_dy=row_norm(c.C_m) * gamma_dx,
    )


def with_envelopes(
    bounds: PaperBounds, controller: Controller, norms: Norms, omega_range: tuple[float, float]
) -> PaperBounds:
    """Add υ_dx and υ_dy, at a rate λ_0 that uses up at most half of the room in ‖G‖ L < 1."""
    k = bounds
    assert k.lambda_1 is not None and k.L is not None
    rate = min(k.lambda_1, slowest_decay(loop_family(controller), omega_range)) / 2
    for lambda_0 in (rate, rate / 4, rate / 32, 0.0):
        shifted = (
            loop_norms(controller, omega_range, _ENVELOPE_RTOL, lambda_0) if lambda_0 else norms
        )
        if 2 * shifted.G * k.L <= 1 + norms.G * k.L:
            break
    peak = start_peaks(controller, omega_range, _ENVELOPE_RTOL, lambda_0)[: len(controller.A_m)]
    start = float(peak.max()) + shifted.H_1 * k.kappa_y + shifted.H_2 * k.kappa_v
    upsilon = start / (1 - shifted.G * k.L)
    return replace(
        bounds, lambda_0=lambda_0, upsilon_dx=upsilon, upsilon_dy=row_norm(controller.C_m) * upsilon
    )
