"""The linear gains in the sharp certificate, row by row over the n + m signals (x, u)."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.loop import (
    error_family,
    forced_family,
    initial_energy,
    observed_family,
    observer_rate,
    slowest_decay,
)
from l1ctl.certify.norms import start_peaks
from l1ctl.design.controller import Controller
from l1ctl.lti.family import GainFamily
from l1ctl.lti.measures import ENERGY, EUCLIDEAN, L1, PEAK, Measure
from l1ctl.lti.worst_case import worst_case

SHARP_RTOL = 2e-3
# The weights μ that are tried, as fractions of the fastest one that is allowed.
_RATES = (1.0, 0.5, 0.15)
_MOST_STATES_FOR_VERTICES = 12

# A measure of each output row over each group of inputs, the worst over ω.
Worst = Callable[[GainFamily, Measure, list[list[int]], tuple[float, float]], Array]


def proved(
    family: GainFamily, measure: Measure, groups: list[list[int]], omega_range: tuple[float, float]
) -> Array:
    """The `Worst` that certificates use."""
    return worst_case(family, measure, groups, omega_range, SHARP_RTOL).upper


@dataclass(frozen=True)
class Route:
    """One proof that x_0, ỹ and ṽ move each of (x, u) by at most start·ρ_0 + gain·√W_μ."""

    rate: float  # μ
    start: Array
    gain: Array


def forced_gains(
    controller: Controller, omega_range: tuple[float, float], worst: Worst = proved
) -> tuple[Array, Array]:
    """The L1 norm of each entry from r, (n + m)×m_r, and from f, (n + m)×m."""
    m, m_r = controller.K_g.shape
    norms = worst(forced_family(controller), L1, [[k] for k in range(m_r + m)], omega_range)
    return norms[:, :m_r], norms[:, m_r:]


def energy_routes(
    controller: Controller, omega_range: tuple[float, float], worst: Worst = proved
) -> tuple[Route, ...]:
    """The routes by Cauchy–Schwarz, from V + (2α − μ) ∫ e^{−μ(t−τ)} ỹᵀP_y ỹ dτ ≤ W_μ."""
    family = observed_family(controller)
    p, n = controller.C_m.shape
    outputs = list(range(p))
    start = worst(family, PEAK, [list(range(p, p + n))], omega_range)[:, 0]
    direct = np.linalg.norm(family.D[:, outputs], axis=1)
    # Short of 2α and of twice the slowest mode, where the gain grows without bound.
    slowest = slowest_decay(family, omega_range)
    fastest = min(observer_rate(controller), controller.alpha, 1.6 * slowest)
    routes = []
    for rate in (fastest * fraction for fraction in _RATES):
        energy = worst(family.shifted(rate / 2), ENERGY, [outputs], omega_range)[:, 0]
        gain = np.hypot(direct, energy / np.sqrt(2 * controller.alpha - rate))
        routes.append(Route(rate, start, gain))
    return tuple(routes)


def pointwise_route(controller: Controller, omega_range: tuple[float, float]) -> Route:
    """The route from V ≤ W_μ alone. It ends on sup W_μ, so it does not decay with time."""
    family = error_family(controller)
    gain = proved(family, EUCLIDEAN, [list(range(family.B.shape[1]))], omega_range)[:, 0]
    return Route(lyapunov_rate(controller), start_peaks(controller, omega_range), gain)


def lyapunov_rate(controller: Controller) -> float:
    """The fastest μ for which V ≤ W_μ."""
    return min(observer_rate(controller), 2 * controller.alpha)


def largest_initial_energy(controller: Controller) -> float:
    """An upper bound on x_0ᵀ P̄ x_0 over ‖x_0‖ ≤ 1: exact where the vertices are few."""
    P = initial_energy(controller)
    n = len(P)
    if n > _MOST_STATES_FOR_VERTICES:
        return float(min(np.abs(P).sum(), n * np.linalg.norm(P, 2)))
    vertices = np.array(list(itertools.product([1.0], *[[1.0, -1.0]] * (n - 1))))
    return max(float(((vertices @ P) * vertices).sum(axis=1).max()), 0.0)
