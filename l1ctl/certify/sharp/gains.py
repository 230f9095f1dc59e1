"""The gains in step 3 of "The sharp certificate", in docs/theory/ideal-loop.md."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.families import (
    error_family,
    forced_family,
    initial_energy,
    inverse_root,
    observed_family,
    observer_rate,
    slowest_decay,
)
from l1ctl.certify.norms import start_peaks, state_rate
from l1ctl.law.controller import Controller
from l1ctl.lti.norms.family import GainFamily
from l1ctl.lti.norms.l1norm import entry_norms
from l1ctl.lti.norms.measures import ENERGY, EUCLIDEAN, L1, PEAK, Groups, Measure
from l1ctl.lti.norms.worst_case import worst_case
from l1ctl.memo import memoized

_RTOL = 2e-3
# The weights μ that are tried, as fractions of the fastest one that is allowed.
_RATES = (1.0, 0.5, 0.15)
_MOST_STATES_FOR_VERTICES = 12


@dataclass(frozen=True)
class Route:
    """One proof that x_0, ỹ and ṽ move each of (x, u) by at most start·ρ_0 + gain·√W_μ."""

    rate: float  # μ
    start: Callable[[], Array]  # the costliest gain, which is not asked for where ρ_0 = 0
    gain: Array


class SharpGains:
    """All that depends on the controller alone. The routes are computed only when asked for."""

    def __init__(self, controller: Controller, omega_range: tuple[float, float]) -> None:
        self.controller, self.omega_range = controller, omega_range
        self._free_peaks: dict[float, Array] = {}
        m, m_r = controller.K_g.shape
        norms = self.worst(forced_family(controller), L1, [[k] for k in range(m_r + m)])
        self.from_r, self.from_f = norms[:, :m_r], norms[:, m_r:]
        self.initial_energy = _largest_on_cube(initial_energy(controller))
        self.y_gain = np.linalg.norm(inverse_root(controller.P_y), axis=1)  # |ỹ| where V = 1
        # The fastest μ for which V ≤ W_μ.
        self.lyapunov_rate = min(observer_rate(controller), 2 * controller.alpha)

    def worst(self, family: GainFamily, measure: Measure, groups: Groups) -> Array:
        """Bound the measure of each output over each group of inputs, for every ω."""
        return worst_case(family, measure, groups, self.omega_range, _RTOL).upper

    @cached_property
    def interactor(self) -> tuple[Array, Array]:
        """The L1 norm of each entry of Z(s) and of C_z S(s)."""
        Z = self.controller.Z
        return entry_norms(Z).upper, entry_norms(state_rate(Z, Z.C)).upper

    @cached_property
    def routes(self) -> tuple[Route, ...]:
        """The energy routes, and the one from V ≤ W_μ alone."""
        family = error_family(self.controller)
        gain = self.worst(family, EUCLIDEAN, [range(family.B.shape[1])])[:, 0]
        start = partial(start_peaks, self.controller, self.omega_range)
        return *self.energy_routes, Route(self.lyapunov_rate, start, gain)

    @cached_property
    def energy_routes(self) -> tuple[Route, ...]:
        """The routes by Cauchy–Schwarz, from V + (2α − μ) ∫ e^{−μ(t−τ)} ỹᵀP_y ỹ dτ ≤ W_μ."""
        alpha, p = self.controller.alpha, len(self.controller.C_m)
        family, start = observed_family(self.controller), partial(self.free_peaks, 0.0)
        direct = np.linalg.norm(family.D[:, :p], axis=1)
        # μ stays below 2α and twice the slowest mode, at which the gain becomes infinite.
        fastest = min(self.lyapunov_rate, alpha, 1.6 * slowest_decay(family, self.omega_range))
        routes = []
        for rate in (fastest * fraction for fraction in _RATES):
            energy = self.worst(family.shifted(rate / 2), ENERGY, [range(p)])[:, 0]
            routes.append(Route(rate, start, np.hypot(direct, energy / np.sqrt(2 * alpha - rate))))
        return tuple(routes)

    def free_peaks(self, shift: float) -> Array:
        """Bound sup_t e^{shift·t} |Φ(t) x_0| over ‖x_0‖ ≤ 1."""
        if shift not in self._free_peaks:
            p, n = self.controller.C_m.shape
            family = observed_family(self.controller).shifted(shift)
            self._free_peaks[shift] = self.worst(family, PEAK, [range(p, p + n)])[:, 0]
        return self._free_peaks[shift]


sharp_gains = memoized(SharpGains)


def _largest_on_cube(P: Array) -> float:
    """Bound xᵀP x over ‖x‖ ≤ 1 for P ≥ 0. The bound is exact where the vertices are few."""
    n = len(P)
    if n > _MOST_STATES_FOR_VERTICES:
        return float(min(np.abs(P).sum(), n * np.linalg.norm(P, 2)))
    vertices = np.array(list(itertools.product([1.0], *[[1.0, -1.0]] * (n - 1))))
    return max(float(((vertices @ P) * vertices).sum(axis=1).max()), 0.0)
