"""The control law, stated once. The kernel, the exported C and python-control all run this.

    u   = C_d x_d                      ẋ_d = A_d x_d + B_d K_g r − B_f η̂
    u_z = C_z x_u + D_z u              ẋ_u = A_z x_u + B_z u
    x̂_v = v̂ + H y                      dv̂/dt = A_v x̂_v − K_v y − P_v⁻¹ A_mᵀ C_mᵀ P_y ỹ
    η̂   = ω̂ u_z + θ̂ ‖x̂_g‖ + σ̂         dŷ/dt = −α ỹ + C_m A_m x̂_v + C_m B̄ η̂

The estimates follow Γ Proj(·, −regressor · e_y), with e_y = B̄ᵀ C_mᵀ P_y ỹ. One filter holds
D(s)Z⁻¹(s)(r_z − η̂): since D Z⁻¹ r_z = D K_g r, the reference enters it through B_d.

Where the controller knows its actuator (see `real`), with Δ_z = Z(s) Δu, the predictor takes
η̂ + ω̂ Δ_z and ω̂ the regressor u_z + Δ_z. The filter keeps η̂: given Δ_z too, it would wind up.

Two things can go around the filter. With direct feedforward, u gains K_g r/ω̂(0). In an add-on, A_m
is the open plant's, and the baseline's command u_b is part of the input: u_z = Z(s)(u + u_b), and
the filter gets ω̂(0) u_b in place of K_g r. Either way it then only has the uncertainty to cancel.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.law.controller import Controller
from l1ctl.law.equations import Equations, Vector, clip
from l1ctl.law.origin import ORIGIN, origin_parts
from l1ctl.law.projection import Adaptation
from l1ctl.law.rates import observer_coupling
from l1ctl.law.real import real_constants, state_all_pass, state_hardware, state_integral

ESTIMATES = ("omega_hat", "theta_hat", "sigma_hat")


@dataclass(frozen=True)
class Law:
    """The controller's vectors. Each state has a rate among the equations."""

    states: tuple[Vector, ...]  # the estimates come last
    u: Vector
    baseline: Vector | None  # the baseline's command, where there is one
    u_z: Vector  # the regressor of ω̂
    x_g_norm: Vector


def law_constants(controller: Controller, adaptation: Adaptation) -> dict[str, Array]:
    """The matrices and vectors that `state_law` names."""
    c = controller
    CA, CB = c.C_m @ c.A_m, c.C_m @ c.B_bar
    sets = (adaptation.omega, adaptation.theta, adaptation.sigma)
    # A set too large to square is never reached, and one too small has no room for a layer.
    inner = [min(s.radius, 1e150) ** 2 for s in sets]
    layers = [min(s.outer, 1e150) ** 2 - square for s, square in zip(sets, inner, strict=True)]
    return {
        "A_d": c.D.A,
        "B_r": c.D.B @ c.K_g,
        **({"B_b": c.D.B * adaptation.omega_start} if c.is_add_on else {}),
        **({"D_r": c.K_g / adaptation.omega_start} if c.is_direct else {}),
        "B_f": c.B_f,
        "C_d": c.D.C,
        "A_z": c.Z.A,
        "B_z": c.Z.B,
        "C_z": c.Z.C,
        "D_z": c.Z.D,
        "H": c.H,
        "A_v": c.A_v,
        "K_v": c.K_v,
        "L_v": observer_coupling(c),
        "CA": CA,
        "CB": CB,
        "E_y": CB.T @ c.P_y,
        "alpha": np.array([c.alpha]),
        # The rest hold one entry for each of ω̂, θ̂ and σ̂.
        "gamma": np.array(adaptation.gamma),
        "centre": np.array([s.centre for s in sets]),
        "radius_squared": np.array(inner),
        "layer_slope": np.array([1 / layer if layer else 0 for layer in layers]),
        "lowest": np.array([s.centre - s.outer for s in sets]),
        "highest": np.array([s.centre + s.outer for s in sets]),
        **real_constants(c),
    }


def law_start(controller: Controller, adaptation: Adaptation, y: Array) -> dict[str, Array]:
    """The states that do not start at zero, given the first measurement."""
    start = {"omega_hat": np.array([adaptation.omega_start])}
    if controller.y0_known:
        start["y_hat"] = y
        if controller.baseline and controller.baseline.start.size:
            start["x_o"] = controller.baseline.start @ y
    return start


def state_law(eq: Equations, signals: Mapping[str, Vector]) -> Law:
    """Add the law to `eq`, driven by a signal for each of `Controller.inputs`, and any origin."""
    y = signals["y"]
    (n, p), (m, n_z) = eq.shapes["H"], eq.shapes["C_z"]
    x_d, x_u = eq.input("x_d", eq.shapes["A_d"][0]), eq.input("x_u", n_z)
    v_hat, y_hat = eq.input("v_hat", n), eq.input("y_hat", p)
    estimates = [eq.input(name, size) for name, size in zip(ESTIMATES, (1, m, m), strict=True)]
    times, alpha = eq.times, eq.constant("alpha")[0]

    # A stage of a Runge–Kutta step can leave the sets, where the exact solution never goes.
    lowest, highest = eq.constant("lowest"), eq.constant("highest")
    omega, theta, sigma = (
        eq.define(f"{estimate.name}_kept", (clip(e, lowest[k], highest[k]) for e in estimate))
        for k, estimate in enumerate(estimates)
    )

    direct = [times("D_r", signals["r"])] if "D_r" in eq.shapes else []
    u = eq.define("u_law", times("C_d", x_d), *direct)
    delta_u, baseline, added = state_hardware(eq, signals, u)
    known = [baseline] if baseline and "B_b" in eq.shapes else []
    driving = eq.define("u_driving", u, *known) if known else u
    origin = origin_parts(eq, signals)
    u_z = eq.define("u_z", times("C_z", x_u), times("D_z", driving), (-e for e in origin["u_z"]))
    x_v = eq.define("x_v_hat", v_hat, times("H", y))
    x_g = [*x_v, *x_u]
    if ORIGIN in signals:
        x_g = list(eq.define("x_g", x_g, (-e for e in origin["x_g"])))
    x_g_norm = eq.define("x_g_norm", [sympy.Max(*map(abs, x_g), evaluate=False)])
    y_tilde = eq.define("y_tilde", y_hat, (-entry for entry in y))
    e_y = eq.define("e_y", times("E_y", y_tilde))
    widths = [1 + e for e in origin["widening"]]
    terms = (omega[0] * u_z[j] + theta[j] * x_g_norm[0] + widths[j] * sigma[j] for j in range(m))
    eta = eq.define("eta_hat", terms, origin["eta"])

    r, integral = state_integral(eq, y, signals["r"], delta_u)
    told = eta
    if delta_u:
        x_delta = eq.input("x_delta", n_z)
        missed, all_pass = state_all_pass(eq, driving, delta_u)
        eq.rate(x_delta, times("A_z", x_delta), times("B_z", missed))
        delta_z = eq.define("delta_z", times("C_z", x_delta), times("D_z", missed))
        told = eq.define("eta_told", eta, (omega[0] * entry for entry in delta_z))
        u_z, added = eq.define("u_z_told", u_z, delta_z), (*added, *all_pass, x_delta)

    if known and ORIGIN in signals:
        known = [eq.define("baseline_biased", *known, origin["bias"])]
    wanted = times("B_b", *known) if known else times("B_r", r)
    eq.rate(x_d, times("A_d", x_d), wanted, -times("B_f", eta))
    eq.rate(x_u, times("A_z", x_u), times("B_z", driving))
    eq.rate(v_hat, times("A_v", x_v), -times("K_v", y), -times("L_v", y_tilde))
    eq.rate(y_hat, (-alpha * e for e in y_tilde), times("CA", x_v), times("CB", told))

    pushes = (
        [-sum(u_z[j] * e_y[j] for j in range(m))],
        [-x_g_norm[0] * e for e in e_y],
        [-e / width for e, width in zip(e_y, widths, strict=True)],
    )
    for k, (estimate, kept) in enumerate(zip(estimates, (omega, theta, sigma), strict=True)):
        push = eq.define(f"{estimate.name}_push", pushes[k])
        eq.rate(estimate, (_projected(eq, k, *pair) for pair in zip(kept, push, strict=True)))
    return Law((x_d, x_u, v_hat, y_hat, *added, *integral, *estimates), u, baseline, u_z, x_g_norm)


def _projected(eq: Equations, k: int, estimate: sympy.Expr, push: sympy.Expr) -> sympy.Expr:
    """Γ Proj(estimate, push): an outward push fades to nothing across the boundary layer."""
    offset = estimate - eq.constant("centre")[k]
    depth = (offset**2 - eq.constant("radius_squared")[k]) * eq.constant("layer_slope")[k]
    fade = sympy.Piecewise((sympy.Max(depth, 0, evaluate=False), offset * push > 0), (0, True))
    return eq.constant("gamma")[k] * push * (1 - fade)
