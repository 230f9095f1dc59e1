"""An invariant box for (x, u): "The sharp certificate" in docs/theory/ideal-loop.md."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.fixed_point import least_box
from l1ctl.certify.plants import PlantClass
from l1ctl.certify.sharp.gains import SharpGains, sharp_gains
from l1ctl.certify.uncertainty.bounds import UncertaintyBounds, product
from l1ctl.law.projection import Adaptation
from l1ctl.memo import memoized

_SLACK = 1e-3
_CONTRACTIONS = 30
_DECADES = 8  # a remedy tries this many powers of ten above Γ


@dataclass(frozen=True)
class Sharp:
    """Bounds on absolute values for all t ≥ 0, one an entry. None where not certified."""

    certified: bool
    reason: str | None  # why not, with the remedy
    x_max: Array | None = None
    u_max: Array | None = None  # the adaptive controller's output
    u_applied_max: Array | None = None  # the whole input, with the baseline
    dx_max: Array | None = None  # x − x_ref
    du_max: Array | None = None
    dx_final: Array | None = None  # x − x_ref as t → ∞
    x_ref_max: Array | None = None
    u_ref_max: Array | None = None
    y_tilde_max: Array | None = None  # ŷ − y
    sigma_needed: float | None = None  # the least sigma_max that holds Z(s) f on the box


@dataclass(frozen=True)
class Budget:
    """The bound (4) on V(t) in a box: W_μ(t) = start·e^{−μt} + (spread + drift/μ)(1 − e^{−μt})."""

    start: float  # V_0
    spread: float  # Ū, from how far the estimates can be from the true parameters
    drift: float  # 2eᵀl/Γ_σ, from how fast the true σ moves
    F: Array  # |f| on the box
    sigma: float  # ‖Z(s) f‖ on the box

    def final(self, rate: float) -> float:
        return self.spread + self.drift / rate

    def peak(self, rate: float) -> float:
        return max(self.start, self.final(rate))

    def root_at(self, rate: float, t: Array) -> Array:
        """Return √W_μ(t)."""
        return np.sqrt(self.start * np.exp(-rate * t) - self.final(rate) * np.expm1(-rate * t))


class SharpProblem:
    """A controller's gains against one class of plants, for any Γ and projection sets."""

    def __init__(self, gains: SharpGains, uncertainty: UncertaintyBounds, rho_0: float) -> None:
        self.gains, self.uncertainty, self.rho_0 = gains, uncertainty, rho_0
        self.n = len(gains.controller.A_m)
        self.commanded = product(gains.from_r, uncertainty.r_max)

    @cached_property
    def reference_box(self) -> Array | None:
        """An invariant box for (x_ref, u_ref). Without one there is none for (x, u)."""

        def image(box: Array) -> Array:
            return self.forced(self.uncertainty.magnitude(box[: self.n]))

        return least_box(image, self.commanded, _SLACK)

    def forced(self, F: Array) -> Array:
        """Return what r and an uncertainty with |f| ≤ F contribute to (x, u)."""
        return self.commanded + product(self.gains.from_f, F)

    def free(self, peaks: Callable[[], Array]) -> Array:
        """Return what x_0 contributes to (x, u), given the peaks for ‖x_0‖ ≤ 1."""
        return peaks() * self.rho_0 if self.rho_0 else np.zeros(len(self.commanded))

    def budget(self, box: Array, sets: Adaptation, headroom: float = 1.0) -> Budget:
        """Return W_μ on the box, with sigma_max raised to headroom·‖Z(s) f‖ where it is less."""
        c, x = self.gains.controller, box[: self.n]
        F = self.uncertainty.magnitude(x)
        sigma, sigma_rate = (product(norms, F) for norms in self.gains.interactor)
        direct = np.abs(c.Z.D)
        if direct.any():
            pushed = sets.omega_range[1] * box[self.n :] + F
            speed = np.abs(c.A_m) @ x + product(np.abs(c.B_m), pushed)
            f_rate = self.uncertainty.change(x)(speed) + self.uncertainty.time_rate(x)
            sigma_rate = sigma_rate + product(direct, f_rate)
        needed = float(sigma.max())
        sets = replace(sets, sigma_max=max(sets.sigma_max, headroom * needed))
        gamma_omega, gamma_theta, gamma_sigma = sets.gamma
        omega_start = max(abs(sets.omega_start - end) for end in sets.omega_range)
        sigma_start, sigma_error = product(direct, F), sets.sigma.outer + sigma
        start = omega_start**2 / gamma_omega + float(sigma_start @ sigma_start) / gamma_sigma
        return Budget(
            start=self.gains.initial_energy * self.rho_0 * self.rho_0 + start,
            spread=(sets.omega.radius + sets.omega.outer) ** 2 / gamma_omega
            + len(F) * sets.theta.outer * sets.theta.outer / gamma_theta
            + float(sigma_error @ sigma_error) / gamma_sigma,
            drift=2 * float(sigma_error @ sigma_rate) / gamma_sigma,
            F=F,
            sigma=needed,
        )

    def deviation(self, budget: Budget) -> Array:
        """Bound what x_0 and the estimation errors add to (x, u), by each row's best route."""
        by_route = [
            self.free(route.start) + route.gain * math.sqrt(budget.peak(route.rate))
            for route in self.gains.routes
        ]
        return np.min(by_route, axis=0)

    def implied(self, box: Array, sets: Adaptation, headroom: float = 1.0) -> Array:
        """Return the bounds (7) on (x, u), which hold for as long as they stay in the box."""
        budget = self.budget(box, sets, headroom)
        return self.forced(budget.F) + self.deviation(budget)

    def box(self, sets: Adaptation, headroom: float = 1.0) -> Array | None:
        """Return a box for (x, u) whose implied bounds fall strictly inside it, if one is found."""
        if self.reference_box is None:
            return None
        return least_box(lambda box: self.implied(box, sets, headroom), self.reference_box, _SLACK)

    def distance(self, box: Array, F: Array, deviation: Array) -> Array:
        """Bound (x − x_ref, u − u_ref). Each iterate is a valid bound, no larger than the last."""
        assert self.reference_box is not None
        change = self.uncertainty.change(box[: self.n])
        gap = F + self.uncertainty.magnitude(self.reference_box[: self.n])
        for _ in range(_CONTRACTIONS):
            distance = self.gains.from_f @ gap + deviation
            gap, last = np.minimum(gap, change(distance[: self.n])), gap
            if np.all(gap >= last * (1 - _SLACK)):
                break
        return distance


@memoized
def sharp_problem(plants: PlantClass) -> SharpProblem:
    gains = sharp_gains(plants.controller, plants.omega_range)
    return SharpProblem(gains, plants.uncertainty, plants.rho_0)


def _higher_gamma(problem: SharpProblem, sets: Adaptation) -> str:
    """Return the end of a reason: a Γ that gives a box, or that no higher Γ does."""

    def holds(gamma: float) -> bool:
        raised = replace(sets, gamma=(gamma, gamma, gamma))
        box = problem.box(raised)
        return box is not None and problem.budget(box, raised).sigma <= sets.sigma_max

    least = math.floor(math.log10(min(sets.gamma))) + 1
    gammas = [10.0**power for power in range(least, least + _DECADES)]
    if not holds(gammas[-1]):
        return ", and a higher Γ alone does not change that"
    gamma = gammas[bisect.bisect(gammas, False, key=holds)]
    return f": raise controller.gamma to {gamma:g}, with theta_max and sigma_max as they are"


def certify_sharp(problem: SharpProblem, sets: Adaptation) -> Sharp:
    """Look for the box, and derive the other bounds from it."""
    gains, reference, n = problem.gains, problem.reference_box, problem.n
    if reference is None:
        reason = "the uncertainty is too large for this filter, even with perfect adaptation"
        return Sharp(False, reason)
    box = problem.box(sets)
    if box is None:
        reason = "the bound on the estimation errors outgrows every box"
        return Sharp(False, reason + _higher_gamma(problem, sets))
    budget = problem.budget(box, sets)
    if budget.sigma > sets.sigma_max:
        # The margin covers the rounding of the figure and the slack of the next search.
        remedy = f"raise controller.sigma_max to {1.05 * budget.sigma:.3g}"
        reason = f"Z(s) f can reach {budget.sigma:.4g}, outside the set for σ̂: {remedy}"
        return Sharp(False, reason, sigma_needed=budget.sigma)
    distance = problem.distance(box, budget.F, problem.deviation(budget))
    lasting = [route.gain * math.sqrt(budget.final(route.rate)) for route in gains.routes]
    return Sharp(
        certified=True,
        reason=None,
        x_max=box[:n],
        u_max=box[n:],
        u_applied_max=box[n:] + problem.uncertainty.baseline_gain @ box[:n],
        dx_max=distance[:n],
        du_max=distance[n:],
        dx_final=problem.distance(box, budget.F, np.min(lasting, axis=0))[:n],
        x_ref_max=reference[:n],
        u_ref_max=reference[n:],
        y_tilde_max=gains.y_gain * math.sqrt(budget.peak(gains.lyapunov_rate)),
        sigma_needed=budget.sigma,
    )
