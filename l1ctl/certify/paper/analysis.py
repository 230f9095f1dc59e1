"""The four conditions of "The paper's certificate" in docs/theory/ideal-loop.md."""

import math

from l1ctl.certify.paper.bounds import PaperBounds, offset_in_use, with_adaptation, with_envelopes
from l1ctl.certify.paper.radius import STATEMENT, Hypothesis
from l1ctl.certify.paper.reach import PaperReach, or_none
from l1ctl.law.projection import Adaptation
from l1ctl.memo import memoized

_ALPHA = "2α > α_φ"
_GAMMA = "Γ > Γ_min"
_PROJECTION = "max(d̄/theta_max, b̄/sigma_max) ≤ 1"


class PaperAnalysis:
    """The constants that follow from the projection sets, and the conditions free of Γ."""

    def __init__(self, reach: PaperReach, theta_max: float, sigma_max: float) -> None:
        self.reach, self.theta_max, self.sigma_max = reach, theta_max, sigma_max
        self.controller, self.unknown = reach.plants.controller, reach.unknown
        self.bounds = self._with_gamma_min(reach.bounds)
        self.l1_norm = (
            reach.problem.condition(self.bounds.rho_r)
            if reach.problem
            else Hypothesis(None, or_none(reach.norms.G), None, STATEMENT, self.unknown)
        )
        self.alpha, self.projection = self._alpha(), self._projection()

    def gamma(self, gamma: float) -> Hypothesis:
        """Judge the condition on the least of the three gains."""
        least = self.bounds.gamma_min
        if least is None:
            return Hypothesis(None, gamma, None, _GAMMA, self._why_no_gamma())
        remedy = f"raise controller.gamma to {_rounded_up(least)}"
        return Hypothesis(gamma > least, gamma, least, _GAMMA, None if gamma > least else remedy)

    def _with_gamma_min(self, bounds: PaperBounds) -> PaperBounds:
        if bounds.rho_r is None or bounds.b is None or not (bounds.alpha_y or 0) > 0:
            return bounds
        omega_range = self.reach.plants.omega_range
        sets = Adaptation((1.0, 1.0, 1.0), omega_range, self.theta_max, self.sigma_max)
        bounds = with_adaptation(bounds, self.controller, self.reach.Z, sets)
        if bounds.gamma_min is None:
            return bounds
        return with_envelopes(bounds, self.controller, self.reach.norms, omega_range)

    def _alpha(self) -> Hypothesis:
        left, right = 2 * self.controller.alpha, self.bounds.alpha_phi
        if right is None:
            return Hypothesis(None, left, None, _ALPHA, self._why_no_d())
        remedy = f"raise controller.alpha to {_rounded_up(right / 2)}, with Q and P_y as they are"
        if self.reach.Z.D_z:
            remedy += "; more if the larger ρ_r that follows raises ∂f/∂x"
        return Hypothesis(left > right, left, right, _ALPHA, None if left > right else remedy)

    def _projection(self) -> Hypothesis:
        d_bar, b_bar = self.bounds.d_bar, self.bounds.b_bar
        if d_bar is None or b_bar is None:
            return Hypothesis(None, None, 1.0, _PROJECTION, self._why_no_d())
        b_bar = b_bar if self.sigma_max else offset_in_use(self.bounds, 0.0)
        sets = (("theta_max", d_bar, self.theta_max), ("sigma_max", b_bar, self.sigma_max))
        small = [
            f"controller.{key} to {_rounded_up(need)}" for key, need, has in sets if need > has
        ]
        left = max(need / has if has else math.inf if need else 0.0 for _, need, has in sets)
        remedy = f"raise {' and '.join(small)}" if small else None
        return Hypothesis(not small, or_none(left), 1.0, _PROJECTION, remedy)

    def _why_no_d(self) -> str:
        return self.unknown or f"∂f/∂x has no bound within ‖x‖ ≤ {self.bounds.radius:.4g}"

    def _why_no_gamma(self) -> str:
        if self.unknown:
            return self.unknown
        if self.bounds.rho_r is None:
            return "Γ_min exists only once the L1 condition holds"
        if self.bounds.b is None:
            return f"∂f/∂t has no bound within ‖x‖ ≤ {self.bounds.radius:.4g}"
        if not self.alpha.holds:
            return "Γ_min exists only once the condition on α holds"
        return "Γ_min overflows: raise gamma_bar, or lower theta_max and sigma_max"


# Shared by all the specs that differ only in Γ or in the run.
paper_analysis = memoized(PaperAnalysis)


def _rounded_up(value: float) -> str:
    """Return four digits that lie strictly above `value`, so that the remedy works as printed."""
    return f"{value * 1.001:.4g}"
