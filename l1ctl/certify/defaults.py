"""The sizes that a design expects in operation, and the projection sets that follow from them."""

import math

import numpy as np

from l1ctl.certify.families import observed_family
from l1ctl.certify.paper.bounds import PaperBounds
from l1ctl.certify.paper.norms import InteractorNorms, Norms
from l1ctl.certify.uncertainty.bounds import UncertaintyBounds
from l1ctl.design.result import Scales
from l1ctl.law.controller import Controller
from l1ctl.lti.measures import PEAK

# The default operating radius, in expected peak states.
OPERATING_MULTIPLE = 3.0
_ESTIMATE_RTOL = 0.1


def expected_scales(
    controller: Controller,
    uncertainty: UncertaintyBounds,
    norms: Norms,
    omega_low: float,
    rho_0: float,
) -> Scales:
    """The reference system's response to r and f, plus the free response from ‖x_0‖ = ρ_0."""
    p, n = controller.C_m.shape
    free = np.zeros(n + 1)
    if rho_0:
        system = observed_family(controller).at(omega_low)
        free = rho_0 * PEAK(system, [list(range(p, p + n))], _ESTIMATE_RTOL).lower[:, 0]
    r = _finite(float(uncertainty.r_max.max()), 1.0)
    x = norms.H_r * r + norms.G * _finite(uncertainty.b_0, 0.0) + float(free[:n].max())
    x = _finite(x, 0.0) or 1.0
    usual = _holding_input(controller, x)
    # The states do not all peak together, and a steep f would magnify that excess.
    f = _finite(float(uncertainty.magnitude(np.full(n, x / 2)).max()), usual)
    u = norms.C_r * r + norms.C_0 * f + float(free[n:].max())
    return Scales(x, _finite(u, 0.0) or usual / omega_low)


def default_sets(
    controller: Controller, Z: InteractorNorms, bounds: PaperBounds
) -> tuple[float, float]:
    """theta_max and sigma_max: d̄ and b̄, where these exist and are not zero.

    Otherwise f is taken to be as large as the input that would hold the state at the radius.
    """
    radius = bounds.radius
    f = _holding_input(controller, radius)
    theta_max = bounds.d_bar or max(Z.from_x_g, Z.Z * f / radius)
    sigma_max = bounds.b_bar or max(Z.from_x * radius, Z.Z * f)
    # With no interactor b̄ is only b_0, and σ̂ would saturate: it needs room for all of Z(s) f.
    whole = Z.Z * ((bounds.d or 0.0) * radius + (bounds.b_0 or 0.0))
    return theta_max, max(sigma_max, whole)


def _holding_input(controller: Controller, radius: float) -> float:
    return radius / float(np.linalg.norm(np.linalg.solve(controller.A_m, controller.B_m), np.inf))


def _finite(value: float, otherwise: float) -> float:
    return value if math.isfinite(value) else otherwise
