"""The sizes that a design expects in operation, and the projection sets that follow from them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.families import observed_family
from l1ctl.certify.norms import loop_norms
from l1ctl.certify.paper.reach import PaperReach, paper_reach
from l1ctl.certify.plants import PlantClass
from l1ctl.design.numbers import two_digits
from l1ctl.design.result import Scales
from l1ctl.law.controller import Controller
from l1ctl.lti.network import Block
from l1ctl.lti.norms.l1norm import l1_norm
from l1ctl.lti.norms.measures import PEAK
from l1ctl.lti.system import LinearSystem
from l1ctl.memo import memoized
from l1ctl.spec.model import AdaptationSettings, Effects

# The default operating radius, in expected peak states.
OPERATING_MULTIPLE = 3.0
_ROOM = 10.0  # of sigma_max, where the paper gives none, over what σ̂ is expected to carry
_ESTIMATE_RTOL = 0.1
_LARGEST = 1e100  # of an expected size, whose square scales the gains


@dataclass(frozen=True)
class DesignSizes:
    scales: Scales
    operating_radius: float
    theta_max: float
    sigma_max: float
    chosen: Mapping[str, float]  # those that the spec left open, by dotted key


def size_design(
    plants: PlantClass, given: AdaptationSettings, hardware: Effects, adapt: Collection[str]
) -> DesignSizes:
    """Return the expected sizes of the signals, and the user's sets or else the defaults."""
    scales = expected_scales(plants)
    radius = given.operating_radius or OPERATING_MULTIPLE * scales.x
    reach = paper_reach(plants, given.gamma_bar, radius)
    if not plants.controller.has_reference_system or "theta" not in adapt:
        # σ̂ carries f, what an error in the gain makes of the command, and the sensors' noise.
        carried = reach.Z.Z * plants.omega_range[1] * scales.u
        carried += _noise_in_estimate(plants.controller, hardware)
        defaults = {"theta_max": 0.0, "sigma_max": two_digits(_ROOM * carried)}
    else:
        defaults = dict(zip(("theta_max", "sigma_max"), paper_sets(reach), strict=True))
        defaults |= {"operating_radius": radius} if reach.bounds.rho_r is None else {}
    chosen = {key: value for key, value in defaults.items() if getattr(given, key) is None}
    sets = vars(given) | chosen
    chosen = {f"controller.{key}": value for key, value in chosen.items()}
    return DesignSizes(scales, radius, sets["theta_max"], sets["sigma_max"], chosen)


def _noise_in_estimate(c: Controller, hardware: Effects) -> float:
    """The estimator differentiates y up to the frequency α, so a fast one magnifies its noise."""
    return float(c.alpha * (abs(c.W) @ (hardware.noise + hardware.quantization / 2)).max())


@memoized
@np.errstate(over="ignore")
def expected_scales(plants: PlantClass) -> Scales:
    """The reference system's response to r and f, plus the free response from ‖x_0‖ = ρ_0."""
    controller, uncertainty, rho_0 = plants.controller, plants.uncertainty, plants.rho_0
    if controller.nominal_loop:
        return _scales_under_baseline(plants, controller.nominal_loop)
    if controller.is_direct or not controller.has_reference_system:
        return _scales_under_baseline(plants, _desired_loop(controller))
    norms, omega_low = loop_norms(controller, plants.omega_range), plants.omega_range[0]
    p, n = controller.C_m.shape
    free = np.zeros(n + 1)
    if rho_0:
        system = observed_family(controller).at(omega_low)
        free = rho_0 * PEAK(system, [list(range(p, p + n))], _ESTIMATE_RTOL).lower[:, 0]
    r = _finite(float(uncertainty.r_max.max()), 1.0)
    x = norms.H_r * r + norms.G * _finite(uncertainty.b_0, 0.0) + float(free[:n].max())
    x = min(_finite(x, 0.0) or 1.0, _LARGEST)
    usual = _holding_input(controller, x)
    # The states do not all peak together, and a steep f would magnify that excess.
    f = _finite(float(uncertainty.magnitude(np.full(n, x / 2)).max()), usual)
    u = norms.C_r * r + norms.C_0 * f + float(free[n:].max())
    return Scales(x, min(_finite(u, 0.0) or usual / omega_low, _LARGEST))


def _desired_loop(c: Controller) -> Block:
    """As an add-on's nominal loop, but with the load cancelled by the command."""
    (n, m), m_r = c.B_m.shape, c.K_g.shape[1]
    through = np.hstack([c.K_g, np.eye(m)])
    D = np.vstack([np.zeros((n, m_r + m)), through])
    system = LinearSystem(c.A_m, c.B_m @ through, np.vstack([np.eye(n), -c.K]), D)
    return Block(system, {"r": m_r, "load": m}, {"x": n, "u_baseline": m})


def _scales_under_baseline(plants: PlantClass, loop: Block) -> Scales:
    """The nominal loop's response to r, to f and to the start, with no help from adaptation."""
    uncertainty, n = plants.uncertainty, len(plants.controller.A_m)

    def gains(output: str) -> Array:
        forced = (l1_norm(loop.part([k], [output]), _ESTIMATE_RTOL).lower for k in ("r", "load"))
        G = loop.part([], [output])
        started = LinearSystem(G.A, np.eye(len(G.A), n), G.C, np.zeros((len(G.C), n)))
        free = PEAK(started, [range(n)], _ESTIMATE_RTOL).lower.max() if plants.rho_0 else 0.0
        return np.array([*forced, free])

    to_x = gains("x")
    sizes = [
        _finite(float(uncertainty.r_max.max()), 1.0),
        _finite(uncertainty.b_0, 0.0),
        plants.rho_0,
    ]
    x = min(_finite(float(to_x @ sizes), 0.0) or 1.0, _LARGEST)
    usual = x / (float(to_x[1]) or 1.0)
    sizes[1] = _finite(float(uncertainty.magnitude(np.full(n, x / 2)).max()), usual)
    return Scales(x, min(_finite(float(gains("u_baseline") @ sizes), 0.0) or usual, _LARGEST))


def paper_sets(reach: PaperReach) -> tuple[float, float]:
    """Return theta_max and sigma_max: d̄ and b̄, where these exist and are not zero.

    Otherwise f is taken to be as large as the input that would hold the state at the radius.
    """
    Z, bounds, radius = reach.Z, reach.bounds, reach.bounds.radius
    f = _holding_input(reach.plants.controller, radius)
    theta_max = bounds.d_bar or max(Z.from_x_g, Z.Z * f / radius)
    sigma_max = bounds.b_bar or max(Z.from_x * radius, Z.Z * f)
    # With no interactor b̄ is only b_0, and σ̂ would saturate: it needs room for all of Z(s) f.
    whole = Z.Z * ((bounds.d or 0.0) * radius + (bounds.b_0 or 0.0))
    return theta_max, max(sigma_max, whole)


def _holding_input(controller: Controller, radius: float) -> float:
    return radius / float(np.linalg.norm(np.linalg.solve(controller.A_m, controller.B_m), np.inf))


def _finite(value: float, otherwise: float) -> float:
    return value if math.isfinite(value) else otherwise
